package meterseal.eseal;

import javacard.framework.JCSystem;
import javacard.framework.Util;
import javacard.security.ECPublicKey;
import javacard.security.KeyBuilder;

/**
 * Whose signature firmware needs: the root's, until the root has certified a signer, and from then on the newest
 * signer's alone. So a stolen signer can be replaced, and whatever release it installed no longer blocks the next.
 *
 * <p>There is room for two signers. A new one is written to the place that is not in use, and one byte switches.
 */
final class Signers {
    private static final byte[] MAY_SIGN = {'S', 'I', 'G', 'N'};
    private static final byte ROOT = 0;
    private static final byte FIRST = 1;
    private static final byte SECOND = 2;
    /** Behind the three generations, of which the root's stays zero. */
    private static final short IN_FORCE = 3 * Certificate.WORD;

    private final byte[] state = new byte[IN_FORCE + 1];
    private final ECPublicKey first = (ECPublicKey) Algorithms.p256Key(KeyBuilder.TYPE_EC_FP_PUBLIC);
    private final ECPublicKey second = (ECPublicKey) Algorithms.p256Key(KeyBuilder.TYPE_EC_FP_PUBLIC);
    private final Certificate certificate;
    private final Keys keys;
    private final Firmware firmware;
    private final AuditLog log;

    Signers(Object[] slots, Certificate certificate, Keys keys, Firmware firmware, AuditLog log) {
        slots[Slot.SIGNER_STATE] = state;
        slots[Slot.FIRST_SIGNER] = first;
        slots[Slot.SECOND_SIGNER] = second;
        this.certificate = certificate;
        this.keys = keys;
        this.firmware = firmware;
        this.log = log;
    }

    boolean hasSigner() {
        return state[IN_FORCE] != ROOT;
    }

    /** Whether the parsed firmware certificate has the signature that is needed now. */
    boolean approve() {
        return certificate.isSignedBy(key(state[IN_FORCE]), keys);
    }

    short copyGeneration(byte[] to, short offset) {
        return Util.arrayCopyNonAtomic(state, generation(state[IN_FORCE]), to, offset, Certificate.WORD);
    }

    /** Puts the parsed certificate's signer in force, if the root signed it and it is newer than the present one. */
    short adopt(byte[] buffer) {
        byte[] der = certificate.bytes;
        short offered = certificate.field(Certificate.GENERATION);
        Sw.require(certificate.isSignedBy(keys.authorityKey, keys), Sw.SIGNATURE);
        Sw.require(Bytes.equal(der, certificate.field(Certificate.POWER), MAY_SIGN, (short) 0, Certificate.WORD),
                Sw.NO_SIGNER);
        if (isInForce(buffer)) {
            return Sw.ALREADY_INSTALLED;
        }
        Sw.require(Bytes.less(state, generation(state[IN_FORCE]), der, offered, Certificate.WORD), Sw.REVOKED);
        // Checked again, as in PSO: one glitch is then not enough.
        Sw.require(certificate.isSignedBy(keys.authorityKey, keys), Sw.SIGNATURE);

        byte next = state[IN_FORCE] == FIRST ? SECOND : FIRST;
        certificate.copyKey(key(next));
        Util.arrayCopyNonAtomic(der, offered, state, generation(next), Certificate.WORD);
        log.prepare(log.installs, buffer, AuditLog.SIGNER, Sw.OK, AuditLog.STAGED);
        JCSystem.beginTransaction();
        state[IN_FORCE] = next;
        firmware.restartReleases();
        log.installs.commit(buffer);
        JCSystem.commitTransaction();
        return Sw.OK;
    }

    /** The same generation, with the same key. */
    private boolean isInForce(byte[] work) {
        if (!hasSigner()) {
            return false;
        }
        key(state[IN_FORCE]).getW(work, (short) 0);
        return Bytes.equal(work, (short) 0, certificate.bytes, certificate.at(Certificate.PUBLIC_KEY), P256.POINT)
                && Bytes.equal(state, generation(state[IN_FORCE]), certificate.bytes,
                        certificate.field(Certificate.GENERATION), Certificate.WORD);
    }

    private ECPublicKey key(byte place) {
        if (place == ROOT) {
            return keys.authorityKey;
        }
        return place == FIRST ? first : second;
    }

    private static short generation(byte place) {
        return (short) (place * Certificate.WORD);
    }
}
