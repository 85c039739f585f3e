package meterseal.eseal;

import javacard.framework.APDU;
import javacard.framework.ISO7816;
import javacard.framework.Util;

/** What anyone may read: status, certificates, the card's public key, and the audit log with its signature. */
final class Report {
    private static final short VERSION = 0x0101;

    // P1 of GET DATA. P2 is the piece of a certificate, or the entry of a chain.
    private static final byte STATUS = 0;
    private static final byte INSTALLED_CERTIFICATE = 1;
    private static final byte OWN_CERTIFICATE = 2;
    private static final byte OWN_PUBLIC_KEY = 3;
    private static final byte INSTALL_ENTRY = 4;
    private static final byte EVENT_ENTRY = 5;
    private static final byte ISSUER_CERTIFICATE = 6;
    private static final byte SIGNER_GENERATION = 7;

    private static final byte FLAG_INSTALLED = 1;
    private static final byte FLAG_CONFIRMED = 2;
    private static final byte FLAG_FELL_BACK = 4;
    private static final byte FIRST_KEY_FLAG = 3;
    private static final byte FLAG_ISSUER = 0x20;
    private static final byte FLAG_SIGNER = 0x40;
    private static final byte MOST_PIECES = 3;

    private final Personalisation personalisation;
    private final Keys keys;
    private final Signers signers;
    private final Firmware firmware;
    private final AuditLog log;

    Report(Personalisation personalisation, Keys keys, Signers signers, Firmware firmware, AuditLog log) {
        this.personalisation = personalisation;
        this.keys = keys;
        this.signers = signers;
        this.firmware = firmware;
        this.log = log;
    }

    void getData(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        Io.send(apdu, read(buffer[ISO7816.OFFSET_P1], buffer[ISO7816.OFFSET_P2], buffer));
    }

    private short read(byte object, byte index, byte[] to) {
        switch (object) {
            case STATUS:
                Sw.require(index == 0, Sw.P1P2);
                return status(to);
            case INSTALLED_CERTIFICATE:
                Sw.require(firmware.installed() != Firmware.NONE, Sw.NOTHING_INSTALLED);
                return piece(firmware.banks, (short) (firmware.installed() + Firmware.CERTIFICATE), index, to);
            case OWN_CERTIFICATE:
                return piece(personalisation.ownCertificate, (short) 0, index, to);
            case ISSUER_CERTIFICATE:
                return piece(personalisation.issuerCertificate, (short) 0, index, to);
            case SIGNER_GENERATION:
                Sw.require(index == 0, Sw.P1P2);
                return signers.copyGeneration(to, (short) 0);
            case OWN_PUBLIC_KEY:
                Sw.require(index == 0, Sw.P1P2);
                keys.requireComplete();
                return keys.copyOwnPublicKey(to, (short) 0);
            case INSTALL_ENTRY:
                return log.installs.copyEntry(index, to);
            default:
                Sw.require(object == EVENT_ENTRY, Sw.P1P2);
                return log.events.copyEntry(index, to);
        }
    }

    private short status(byte[] to) {
        short installed = firmware.installed();
        byte flags = (byte) (keys.present() << FIRST_KEY_FLAG);
        if (personalisation.hasIssuer()) {
            flags |= FLAG_ISSUER;
        }
        if (signers.hasSigner()) {
            flags |= FLAG_SIGNER;
        }
        if (firmware.fellBack()) {
            flags |= FLAG_FELL_BACK;
        }
        if (installed != Firmware.NONE) {
            flags |= installed == firmware.confirmed() ? (byte) (FLAG_INSTALLED | FLAG_CONFIRMED) : FLAG_INSTALLED;
        }
        short end = Util.setShort(to, (short) 0, VERSION);
        end = Util.setShort(to, end, Util.makeShort(personalisation.lifeCycle(), flags));
        return firmware.copyIdentity(installed, to, keys.copyFingerprints(to, end));
    }

    /** One piece of a certificate that is stored behind two bytes of length. */
    private static short piece(byte[] stored, short offset, byte index, byte[] to) {
        Sw.require(index >= 0 && index < MOST_PIECES, Sw.NO_RECORD);
        short start = (short) (index * Staging.LONGEST_PIECE);
        short rest = (short) (Util.getShort(stored, offset) - start);
        Sw.require(rest > 0, Sw.NO_RECORD);
        return Util.arrayCopyNonAtomic(stored, (short) (offset + 2 + start), to, (short) 0,
                rest < Staging.LONGEST_PIECE ? rest : Staging.LONGEST_PIECE);
    }

    /** Signs the inspector's nonce with both heads and counts, so that an old export cannot hide later installs. */
    void signLog(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        Io.requireP1P2(buffer, (short) 0);
        Io.receive(apdu, Boot.NONCE);
        short summary = Util.arrayCopyNonAtomic(buffer, Io.DATA, buffer, (short) 1, Boot.NONCE);
        buffer[0] = Keys.SIGNS_LOG;
        short end = keys.sign(buffer, log.copySummary(buffer, summary));
        Io.send(apdu, Util.arrayCopyNonAtomic(buffer, summary, buffer, (short) 0, (short) (end - summary)));
    }
}
