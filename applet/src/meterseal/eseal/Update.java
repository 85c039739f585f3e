package meterseal.eseal;

import javacard.framework.APDU;
import javacard.framework.JCSystem;

/**
 * The three steps after TRANSFER: VERIFY certificate, VERIFY hash and PSO.
 *
 * <p>The firmware that is installed passes the same steps with "already installed" in place of 9000, and changes
 * nothing. So a meter that lost the reply to PSO can simply start again, and a changed image is still found out.
 *
 * <p>A signer's certificate comes by TRANSFER and VERIFY certificate too, so it needs no command that the paper lacks.
 */
final class Update {
    // The data of VERIFY hash and of the boot check.
    static final short IDENTIFIER = Io.DATA;
    static final short TIME = IDENTIFIER + Certificate.WORD;
    static final short DIGEST = TIME + Time.LENGTH;
    static final short HASH_LENGTH = DIGEST + Keys.DIGEST - Io.DATA;

    private final byte[] digest = JCSystem.makeTransientByteArray(Keys.DIGEST, JCSystem.CLEAR_ON_DESELECT);
    private final Staging staging;
    private final Certificate certificate;
    private final Keys keys;
    private final Signers signers;
    private final Firmware firmware;
    private final AuditLog log;

    Update(Staging staging, Certificate certificate, Keys keys, Signers signers, Firmware firmware, AuditLog log) {
        this.staging = staging;
        this.certificate = certificate;
        this.keys = keys;
        this.signers = signers;
        this.firmware = firmware;
        this.log = log;
    }

    short verifyCertificate(APDU apdu) {
        staging.require(Staging.STAGED);
        if (!staging.receiveRepeat(apdu)) {
            return Sw.OK;
        }
        byte[] buffer = apdu.getBuffer();
        byte profile = certificate.parse(staging.length());
        Sw.require(profile != Certificate.FOR_CARD, Sw.MALFORMED);
        staging.setParsed(true);
        if (profile == Certificate.FOR_DELEGATE) {
            short verdict = signers.adopt(buffer);
            staging.clear();
            return verdict;
        }
        Sw.require(signers.approve(), Sw.SIGNATURE);
        keys.unseal(certificate, buffer, digest);
        return conclude(buffer, AuditLog.VERIFY_CERTIFICATE, judgeRelease(), Staging.CERTIFICATE_VERIFIED);
    }

    short verifyHash(APDU apdu) {
        staging.require(Staging.CERTIFICATE_VERIFIED);
        Io.receive(apdu, HASH_LENGTH);
        byte[] buffer = apdu.getBuffer();
        return conclude(buffer, AuditLog.VERIFY_HASH, judgeHash(buffer), Staging.HASH_VERIFIED);
    }

    short performSecurityOperation(APDU apdu) {
        staging.require(Staging.HASH_VERIFIED);
        if (!staging.receiveRepeat(apdu)) {
            return Sw.OK;
        }
        byte[] buffer = apdu.getBuffer();
        // Checked again, as the paper asks: one glitch in VERIFY certificate is then not enough.
        short verdict = signers.approve() ? judgeRelease() : Sw.SIGNATURE;
        if (verdict != Sw.OK) {
            return conclude(buffer, AuditLog.INSTALL, verdict, Staging.EMPTY);
        }
        firmware.prepare(certificate, staging.length(), digest, buffer);
        log.prepare(log.installs, buffer, AuditLog.INSTALL, Sw.OK, AuditLog.STAGED);
        JCSystem.beginTransaction();
        firmware.install();
        log.installs.commit(buffer);
        JCSystem.commitTransaction();
        log.renewCaps();
        staging.clear();
        return Sw.OK;
    }

    private short conclude(byte[] buffer, byte event, short verdict, short nextStep) {
        Sw.require(verdict == Sw.OK || verdict == Sw.ALREADY_INSTALLED, verdict);
        log.recordPass(buffer, event, verdict);
        staging.advanceTo(nextStep);
        return verdict;
    }

    private short judgeRelease() {
        short installed = firmware.installed();
        short current = (short) (installed + Firmware.RELEASE);
        short offered = certificate.field(Certificate.RELEASE);
        if (!firmware.limitsRelease()
                || Bytes.less(firmware.banks, current, staging.bytes, offered, Certificate.WORD)) {
            return Sw.OK;
        }
        boolean same = Bytes.equal(firmware.banks, current, staging.bytes, offered, Certificate.WORD)
                && firmware.holds(installed, staging.bytes, certificate.field(Certificate.IDENTIFIER), digest,
                        (short) 0);
        return same ? Sw.ALREADY_INSTALLED : Sw.NOT_NEWER;
    }

    private short judgeHash(byte[] buffer) {
        if (!Bytes.equal(buffer, IDENTIFIER, staging.bytes, certificate.field(Certificate.IDENTIFIER),
                Certificate.WORD)) {
            return Sw.IDENTIFIER;
        }
        if (!Bytes.equal(buffer, DIGEST, digest, (short) 0, Keys.DIGEST)) {
            return Sw.DIGEST;
        }
        short release = judgeRelease();
        if (release != Sw.OK) {
            return release; // what is installed stays so, whatever the time
        }
        if (!Time.isValid(buffer, TIME)) {
            return Sw.BAD_TIME;
        }
        if (Time.compare(buffer, TIME, staging.bytes, certificate.at(Certificate.NOT_BEFORE)) < 0) {
            return Sw.NOT_YET_VALID;
        }
        return Time.compare(buffer, TIME, staging.bytes, certificate.at(Certificate.NOT_AFTER)) > 0
                ? Sw.EXPIRED : Sw.OK;
    }
}
