package meterseal.eseal;

import javacard.framework.ISOException;
import javacard.security.CryptoException;
import javacard.security.ECKey;
import javacard.security.KeyAgreement;
import javacard.security.MessageDigest;
import javacard.security.Signature;

/** What the applet needs of a card. Each has its own status word, or a failed install would say nothing. */
final class Algorithms {
    private Algorithms() {
    }

    static MessageDigest sha256() {
        try {
            return MessageDigest.getInstance(MessageDigest.ALG_SHA_256, false);
        } catch (CryptoException missing) {
            ISOException.throwIt(Sw.NO_SHA_256);
            return null;
        }
    }

    static ECKey p256Key(byte type) {
        try {
            return P256.newKey(type);
        } catch (CryptoException missing) {
            ISOException.throwIt(Sw.NO_P256);
            return null;
        }
    }

    static Signature ecdsa() {
        try {
            return Signature.getInstance(Signature.ALG_ECDSA_SHA_256, false);
        } catch (CryptoException missing) {
            ISOException.throwIt(Sw.NO_ECDSA);
            return null;
        }
    }

    static KeyAgreement ecdh() {
        try {
            return KeyAgreement.getInstance(KeyAgreement.ALG_EC_SVDP_DH_PLAIN, false);
        } catch (CryptoException missing) {
            ISOException.throwIt(Sw.NO_ECDH);
            return null;
        }
    }
}
