package meterseal.simulator;

import java.security.GeneralSecurityException;
import java.security.MessageDigest;
import java.security.SecureRandom;
import java.util.Arrays;
import javax.crypto.Cipher;
import javax.crypto.spec.IvParameterSpec;
import javax.crypto.spec.SecretKeySpec;

/** The card's end of one GlobalPlatform secure channel session. Every command in it must carry a C-MAC. */
abstract class SecureChannel {
    static final int HEADER = 5;
    static final int MAC = 8;
    static final int CHALLENGE = 8;
    static final int KEY_VERSION = 0xFF;
    static final int C_MAC = 0x01;

    private static final int DIVERSIFICATION_DATA = 10;
    private static final SecureRandom RANDOM = new SecureRandom();

    /** Zero until the host has authenticated. */
    int level;

    /** The reply to INITIALIZE UPDATE, from the key information on. */
    abstract byte[] introduce();

    abstract byte[] hostCryptogram();

    abstract boolean offers(int securityLevel);

    /** The MAC that is due on the next command. It moves the chain on. */
    abstract byte[] nextMac(byte[] command);

    byte[] decrypt(byte[] data) {
        return data;
    }

    /** Protects the data of a reply that ends in 9000. */
    byte[] wrap(byte[] data) {
        return data;
    }

    final byte[] initializeUpdate() {
        return Bytes.join(new byte[DIVERSIFICATION_DATA], introduce());
    }

    final void externalAuthenticate(byte[] command) {
        Status.require(level == 0, Status.CONDITIONS);
        Status.require(MessageDigest.isEqual(checkMac(command), hostCryptogram()), Status.AUTHENTICATION_FAILED);
        Status.require(offers(command[2]) && command[3] == 0, Status.P1P2);
        level = command[2];
    }

    /** A command's plain data. */
    final byte[] unwrap(byte[] command) {
        Status.require(level != 0, Status.SECURITY);
        return decrypt(checkMac(command));
    }

    private byte[] checkMac(byte[] command) {
        int end = command.length - MAC;
        Status.require(command[0] == (byte) 0x84 && end >= HEADER, Status.SECURITY);
        byte[] given = Arrays.copyOfRange(command, end, command.length);
        Status.require(MessageDigest.isEqual(given, nextMac(Arrays.copyOf(command, end))), Status.SECURITY);
        return Arrays.copyOfRange(command, HEADER, end);
    }

    static byte[] random(int length) {
        byte[] bytes = new byte[length];
        RANDOM.nextBytes(bytes);
        return bytes;
    }

    static byte[] cbc(String algorithm, int mode, byte[] key, byte[] iv, byte[] data) {
        try {
            Cipher cipher = Cipher.getInstance(algorithm + "/CBC/NoPadding");
            cipher.init(mode, new SecretKeySpec(key, algorithm), new IvParameterSpec(iv));
            return cipher.doFinal(data);
        } catch (GeneralSecurityException unusable) {
            throw new IllegalStateException(unusable);
        }
    }

    static byte[] tail(byte[] data, int length) {
        return Arrays.copyOfRange(data, data.length - length, data.length);
    }
}
