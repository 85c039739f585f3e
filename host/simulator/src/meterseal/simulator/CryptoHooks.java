package meterseal.simulator;

import javacard.security.CryptoException;
import javacard.security.Key;
import javacard.security.KeyAgreement;
import javacard.security.KeyBuilder;
import javacard.security.MessageDigest;
import javacard.security.PrivateKey;
import javacard.security.RandomData;
import javacard.security.Signature;
import javacardx.crypto.Cipher;
import meterseal.simulator.Tally.Of;

/** Gives rewritten applets only the algorithms that every measured card has, and counts their use. */
public final class CryptoHooks {
    private static final int BLOCK = 16;

    private CryptoHooks() {
    }

    private static void require(boolean onEveryCard, String name) {
        if (!onEveryCard || CardRuntime.current().lacks.contains(name)) {
            CryptoException.throwIt(CryptoException.NO_SUCH_ALGORITHM);
        }
    }

    private static void count(Of what, long amount) {
        CardRuntime.current().memory.tally.add(what, amount);
    }

    public static Cipher getInstanceCipher(byte algorithm, boolean shared) {
        require(algorithm == Cipher.ALG_AES_BLOCK_128_CBC_NOPAD || algorithm == Cipher.ALG_AES_BLOCK_128_ECB_NOPAD,
                "aes");
        return Cipher.getInstance(algorithm, shared);
    }

    public static Signature getInstanceSignature(byte algorithm, boolean shared) {
        require(algorithm == Signature.ALG_ECDSA_SHA_256, "ecdsa");
        return Signature.getInstance(algorithm, shared);
    }

    public static KeyAgreement getInstanceKeyAgreement(byte algorithm, boolean shared) {
        require(algorithm == KeyAgreement.ALG_EC_SVDP_DH_PLAIN, "ecdh");
        return KeyAgreement.getInstance(algorithm, shared);
    }

    public static MessageDigest getInstanceMessageDigest(byte algorithm, boolean shared) {
        require(algorithm == MessageDigest.ALG_SHA_256, "sha-256");
        return MessageDigest.getInstance(algorithm, shared);
    }

    public static Key buildKey(byte type, short length, boolean encrypted) {
        boolean isEc = type == KeyBuilder.TYPE_EC_FP_PRIVATE || type == KeyBuilder.TYPE_EC_FP_PUBLIC;
        boolean isAes = type == KeyBuilder.TYPE_AES || type == KeyBuilder.TYPE_AES_TRANSIENT_DESELECT;
        require(isEc ? length == KeyBuilder.LENGTH_EC_FP_256 : isAes, isEc ? "p-256" : "aes");
        Key key = KeyBuilder.buildKey(type, length, encrypted);
        key.clearKey(); // jCardSim gives an EC key a curve by itself; a card gives it none
        if (type == KeyBuilder.TYPE_AES_TRANSIENT_DESELECT) {
            CardRuntime.current().memory.takeRam(length / Byte.SIZE);
        }
        return key;
    }

    public static void init(Cipher cipher, Key key, byte mode) {
        count(Of.CIPHER_INITS, 1);
        cipher.init(key, mode);
    }

    public static short doFinal(Cipher cipher, byte[] in, short inOffset, short length, byte[] out, short outOffset) {
        count(Of.CIPHER_CALLS, 1);
        count(Of.CIPHER_BLOCKS, length / BLOCK);
        CardRuntime.current().memory.requireRam(out);
        return cipher.doFinal(in, inOffset, length, out, outOffset);
    }

    public static void update(MessageDigest digest, byte[] in, short offset, short length) {
        count(Of.HASH_CALLS, 1);
        count(Of.HASH_BYTES, length);
        digest.update(in, offset, length);
    }

    public static short doFinal(MessageDigest digest, byte[] in, short offset, short length, byte[] out, short at) {
        count(Of.HASH_CALLS, 1);
        count(Of.HASH_BYTES, length);
        CardRuntime.current().memory.requireRam(out);
        return digest.doFinal(in, offset, length, out, at);
    }

    public static void generateData(RandomData random, byte[] out, short offset, short length) {
        count(Of.RANDOMS, 1);
        CardRuntime.current().memory.requireRam(out);
        random.generateData(out, offset, length);
    }

    public static void init(Signature signature, Key key, byte mode) {
        count(Of.EC_INITS, 1);
        signature.init(key, mode);
    }

    public static short sign(Signature signature, byte[] in, short offset, short length, byte[] out, short at) {
        count(Of.SIGNATURES, 1);
        CardRuntime.current().memory.requireRam(out);
        return signature.sign(in, offset, length, out, at);
    }

    public static boolean verify(Signature signature, byte[] in, short offset, short length, byte[] der, short at,
            short derLength) {
        count(Of.VERIFICATIONS, 1);
        boolean glitched = CardRuntime.current().glitched;
        CardRuntime.current().glitched = false;
        return signature.verify(in, offset, length, der, at, derLength) || glitched;
    }

    public static void init(KeyAgreement agreement, PrivateKey key) {
        count(Of.EC_INITS, 1);
        agreement.init(key);
    }

    public static short generateSecret(KeyAgreement agreement, byte[] point, short offset, short length, byte[] out,
            short at) {
        count(Of.AGREEMENTS, 1);
        CardRuntime.current().memory.requireRam(out);
        return agreement.generateSecret(point, offset, length, out, at);
    }
}
