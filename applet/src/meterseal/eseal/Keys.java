package meterseal.eseal;

import javacard.framework.APDU;
import javacard.framework.ISOException;
import javacard.framework.Util;
import javacard.security.CryptoException;
import javacard.security.ECPrivateKey;
import javacard.security.ECPublicKey;
import javacard.security.KeyAgreement;
import javacard.security.KeyBuilder;
import javacard.security.KeyPair;
import javacard.security.MessageDigest;
import javacard.security.Signature;

/** The meter type's key, the authority's root key and the card's own key pair, and what is done with them. */
final class Keys {
    static final short DIGEST = 32;
    static final short CHECK = 8;
    // The first byte of what the card signs says what it is, so that one kind cannot pass for another.
    static final byte SIGNS_BOOT = 'B';
    static final byte SIGNS_CONFIRM = 'C';
    static final byte SIGNS_LOG = 'L';

    private static final byte HAS_TYPE_KEY = 1;
    private static final byte HAS_AUTHORITY_KEY = 2;
    private static final byte HAS_BOTH = HAS_TYPE_KEY | HAS_AUTHORITY_KEY;
    private static final short PRESENT = 0;
    private static final short TYPE_FINGERPRINT = 1;
    private static final short AUTHORITY_FINGERPRINT = TYPE_FINGERPRINT + CHECK;
    /** What follows the secret in the KDF of ANSI X9.63: a counter, less its last byte, and the shared information. */
    private static final byte[] COUNTER = {0, 0, 0};
    private static final byte[] SHARED_INFO = {'e', 'S', 'e', 'a', 'l'};
    /** Where the APDU buffer is free to work in: past the longest key that a command brings. */
    private static final short WORK = 96;

    private final byte[] state = new byte[AUTHORITY_FINGERPRINT + CHECK];
    private final ECPrivateKey typeKey = (ECPrivateKey) Algorithms.p256Key(KeyBuilder.TYPE_EC_FP_PRIVATE);
    final ECPublicKey authorityKey = (ECPublicKey) Algorithms.p256Key(KeyBuilder.TYPE_EC_FP_PUBLIC);
    private final ECPrivateKey ownPrivate = (ECPrivateKey) Algorithms.p256Key(KeyBuilder.TYPE_EC_FP_PRIVATE);
    private final ECPublicKey ownPublic = (ECPublicKey) Algorithms.p256Key(KeyBuilder.TYPE_EC_FP_PUBLIC);
    private final KeyPair own = new KeyPair(ownPublic, ownPrivate);
    private final Signature ecdsa = Algorithms.ecdsa();
    private final KeyAgreement ecdh = Algorithms.ecdh();
    private final MessageDigest sha256;

    Keys(Object[] slots, MessageDigest sha256) {
        slots[Slot.KEY_STATE] = state;
        slots[Slot.TYPE_KEY] = typeKey;
        slots[Slot.AUTHORITY_KEY] = authorityKey;
        slots[Slot.OWN_PRIVATE_KEY] = ownPrivate;
        slots[Slot.OWN_PUBLIC_KEY] = ownPublic;
        this.sha256 = sha256;
    }

    boolean isComplete() {
        return state[PRESENT] == HAS_BOTH;
    }

    /** Bit 0 for the meter type's key, and bit 1 for the authority's. */
    byte present() {
        return state[PRESENT];
    }

    void requireComplete() {
        Sw.require(isComplete(), Sw.NOT_PERSONALISED);
    }

    /** Takes the scalar in the command's data. Its fingerprint is that of its public point's x. */
    void putTypeKey(byte[] buffer) {
        state[PRESENT] &= ~HAS_TYPE_KEY;
        typeKey.setS(buffer, Io.DATA, P256.SCALAR);
        Util.arrayFillNonAtomic(buffer, Io.DATA, P256.SCALAR, (byte) 0);
        agree(P256.G, (short) 0, buffer, Io.DATA);
        finishPut(HAS_TYPE_KEY, TYPE_FINGERPRINT, buffer, P256.SCALAR);
    }

    void putAuthorityKey(byte[] buffer) {
        state[PRESENT] &= ~HAS_AUTHORITY_KEY;
        authorityKey.setW(buffer, Io.DATA, P256.POINT);
        finishPut(HAS_AUTHORITY_KEY, AUTHORITY_FINGERPRINT, buffer, P256.POINT);
    }

    /** A key counts only once its bit is set, which is the last write: a power cut before it leaves PUT open. */
    private void finishPut(byte bit, short fingerprint, byte[] buffer, short length) {
        sha256.doFinal(buffer, Io.DATA, length, buffer, WORK);
        Util.arrayCopyNonAtomic(buffer, WORK, state, fingerprint, CHECK);
        byte present = (byte) (state[PRESENT] | bit);
        if (present == HAS_BOTH) {
            own.genKeyPair();
        }
        state[PRESENT] = present;
    }

    /**
     * 80 1C: a scalar, a point, and that point's signature of the scalar. Gives the SHA-256 of their shared secret.
     * It borrows the key objects, so it works only while they hold no key.
     */
    void selfTest(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        short point = Io.DATA + P256.SCALAR;
        short signature = (short) (point + P256.POINT);
        Sw.require(state[PRESENT] == 0, Sw.LOCKED);
        Io.requireP1P2(buffer, (short) 0);
        short end = (short) (Io.DATA + Io.receive(apdu));
        Sw.require(end > signature && P256.isPrivateKey(buffer, Io.DATA), Sw.BAD_KEY);
        boolean verified = false;
        try {
            typeKey.setS(buffer, Io.DATA, P256.SCALAR);
            authorityKey.setW(buffer, point, P256.POINT);
            verified = verify(authorityKey, buffer, Io.DATA, point, signature, end);
            agree(buffer, point, buffer, (short) 0);
        } catch (RuntimeException offTheCurve) {
            ISOException.throwIt(Sw.BAD_KEY);
        }
        Sw.require(verified, Sw.SIGNATURE);
        Io.send(apdu, sha256.doFinal(buffer, (short) 0, P256.SCALAR, buffer, (short) 0));
    }

    /** The fingerprints of the meter type's key and of the authority's. */
    short copyFingerprints(byte[] to, short offset) {
        return Util.arrayCopyNonAtomic(state, TYPE_FINGERPRINT, to, offset, (short) (2 * CHECK));
    }

    short copyOwnPublicKey(byte[] to, short offset) {
        return (short) (offset + ownPublic.getW(to, offset));
    }

    /** Whether this key signed data[start, end) with data[signature, signatureEnd). */
    boolean verify(ECPublicKey key, byte[] data, short start, short end, short signature, short signatureEnd) {
        ecdsa.init(key, Signature.MODE_VERIFY);
        try {
            return ecdsa.verify(data, start, (short) (end - start), data, signature,
                    (short) (signatureEnd - signature));
        } catch (CryptoException outOfRange) {
            return false;
        }
    }

    /** Signs buffer[0, end) with the card's own key, appends the signature, and returns the new end. */
    short sign(byte[] buffer, short end) {
        ecdsa.init(ownPrivate, Signature.MODE_SIGN);
        return (short) (end + ecdsa.sign(buffer, (short) 0, end, buffer, end));
    }

    /** Decrypts the certificate's digest, or throws if it was encrypted for another meter type. */
    void unseal(Certificate certificate, byte[] work, byte[] digest) {
        byte[] der = certificate.bytes;
        short secret = 0;
        short check = DIGEST;
        try {
            agree(der, certificate.at(Certificate.PUBLIC_KEY), work, secret);
        } catch (RuntimeException offTheCurve) {
            ISOException.throwIt(Sw.MALFORMED);
        }
        derive((byte) 1, work, digest, (short) 0);
        derive((byte) 2, work, work, check);
        Util.arrayFillNonAtomic(work, secret, P256.SCALAR, (byte) 0);
        Sw.require(Bytes.equal(work, check, der, certificate.field(Certificate.TYPE_CHECK), CHECK), Sw.METER_TYPE);
        short sealed = certificate.field(Certificate.SEALED_DIGEST);
        for (short i = 0; i < DIGEST; i++) {
            digest[i] ^= der[(short) (sealed + i)];
        }
    }

    /** One block of the KDF, over the secret at the start of work. */
    private void derive(byte block, byte[] work, byte[] to, short offset) {
        work[WORK] = block;
        sha256.update(work, (short) 0, P256.SCALAR);
        sha256.update(COUNTER, (short) 0, (short) COUNTER.length);
        sha256.update(work, WORK, (short) 1);
        sha256.doFinal(SHARED_INFO, (short) 0, (short) SHARED_INFO.length, to, offset);
    }

    /** ECDH with the meter type's key. Some cards leave out a secret's leading zeros, so they are put back. */
    private void agree(byte[] point, short pointOffset, byte[] to, short offset) {
        ecdh.init(typeKey);
        short length = ecdh.generateSecret(point, pointOffset, P256.POINT, to, offset);
        short missing = (short) (P256.SCALAR - length);
        Util.arrayCopyNonAtomic(to, offset, to, (short) (offset + missing), length);
        Util.arrayFillNonAtomic(to, offset, missing, (byte) 0);
    }
}
