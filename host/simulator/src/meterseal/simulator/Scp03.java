package meterseal.simulator;

import java.nio.ByteBuffer;
import java.util.Arrays;
import javacard.security.AESKey;
import javacard.security.KeyBuilder;
import javacard.security.Signature;
import javax.crypto.Cipher;

/** SCP03 with i = 60: a random challenge, and encryption and R-MAC on request (GlobalPlatform Amendment D). */
final class Scp03 extends SecureChannel {
    private static final int BLOCK = 16;
    private static final int OPTIONS = 0x60;
    private static final int C_DECRYPTION = 0x02;
    private static final int R_MAC = 0x10;
    private static final int R_ENCRYPTION = 0x20;

    private static final int CARD_CRYPTOGRAM = 0;
    private static final int HOST_CRYPTOGRAM = 1;
    private static final int DERIVE_ENC = 4;
    private static final int DERIVE_MAC = 6;
    private static final int DERIVE_RMAC = 7;
    private static final int LABEL_ZEROS = 11;

    private final byte[] card = random(CHALLENGE);
    private final byte[] host;
    private final byte[] encKey;
    private final byte[] macKey;
    private final byte[] replyKey;
    private byte[] chain = new byte[BLOCK];
    private int counter;

    Scp03(byte[] enc, byte[] mac, byte[] hostChallenge) {
        host = hostChallenge;
        encKey = derive(enc, DERIVE_ENC, enc.length);
        macKey = derive(mac, DERIVE_MAC, mac.length);
        replyKey = derive(mac, DERIVE_RMAC, mac.length);
    }

    @Override
    byte[] introduce() {
        return Bytes.join(Bytes.of(KEY_VERSION, 3, OPTIONS), card, derive(macKey, CARD_CRYPTOGRAM, MAC));
    }

    @Override
    byte[] hostCryptogram() {
        return derive(macKey, HOST_CRYPTOGRAM, MAC);
    }

    @Override
    boolean offers(int securityLevel) {
        return (securityLevel & ~(C_DECRYPTION | R_MAC)) == C_MAC
                || securityLevel == (C_MAC | C_DECRYPTION | R_MAC | R_ENCRYPTION);
    }

    @Override
    byte[] nextMac(byte[] command) {
        chain = cmac(macKey, Bytes.join(chain, command));
        return Arrays.copyOf(chain, MAC);
    }

    @Override
    byte[] decrypt(byte[] data) {
        counter++;
        if ((level & C_DECRYPTION) == 0 || data.length == 0) {
            return data;
        }
        Status.require(data.length % BLOCK == 0, Status.SECURITY);
        byte[] padded = cbc("AES", Cipher.DECRYPT_MODE, encKey, iv(0), data);
        int end = padded.length - 1;
        while (end > padded.length - BLOCK && padded[end] == 0) {
            end--;
        }
        Status.require(padded[end] == (byte) 0x80, Status.SECURITY);
        return Arrays.copyOf(padded, end);
    }

    @Override
    byte[] wrap(byte[] data) {
        boolean hidden = (level & R_ENCRYPTION) != 0 && data.length > 0;
        byte[] body = hidden ? cbc("AES", Cipher.ENCRYPT_MODE, encKey, iv(0x80), Bytes.pad(data, BLOCK)) : data;
        if ((level & R_MAC) == 0) {
            return body;
        }
        return Bytes.join(body, Arrays.copyOf(cmac(replyKey, Bytes.join(chain, body, Bytes.word(Status.OK))), MAC));
    }

    private byte[] iv(int first) {
        byte[] block = ByteBuffer.allocate(BLOCK).put((byte) first).putInt(BLOCK - Integer.BYTES, counter).array();
        return cbc("AES", Cipher.ENCRYPT_MODE, encKey, new byte[BLOCK], block);
    }

    /** NIST SP 800-108 in counter mode. */
    private byte[] derive(byte[] key, int constant, int length) {
        byte[] label = Bytes.join(new byte[LABEL_ZEROS], Bytes.of(constant, 0), Bytes.word(length * Byte.SIZE));
        byte[] stream = new byte[0];
        for (int round = 1; stream.length < length; round++) {
            stream = Bytes.join(stream, cmac(key, Bytes.join(label, Bytes.of(round), host, card)));
        }
        return Arrays.copyOf(stream, length);
    }

    /** Java has no CMAC, and jCardSim has. */
    private static byte[] cmac(byte[] key, byte[] data) {
        AESKey aes = (AESKey) KeyBuilder.buildKey(KeyBuilder.TYPE_AES, (short) (key.length * Byte.SIZE), false);
        aes.setKey(key, (short) 0);
        Signature signature = Signature.getInstance(Signature.ALG_AES_CMAC_128, false);
        signature.init(aes, Signature.MODE_SIGN);
        byte[] mac = new byte[BLOCK];
        signature.sign(data, (short) 0, (short) data.length, mac, (short) 0);
        return mac;
    }
}
