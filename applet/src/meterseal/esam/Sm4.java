package meterseal.esam;

import javacard.framework.JCSystem;
import javacard.framework.Util;
import javacard.security.AESKey;

/**
 * SM4 (GB/T 32907-2016) in CBC mode with a zero IV. No Java Card that we know of offers it, so it is computed here,
 * from table look-ups and with no protection against side channels. Each 32-bit word is a pair of shorts.
 */
final class Sm4 {
    private static final short BLOCK = LineProtection.BLOCK;
    private static final short HALVES = 8;
    private static final short ROUND_KEY_HALVES = 64;
    private static final short[] FK = {
        (short) 0xA3B1, (short) 0xBAC6, 0x56AA, 0x3350, 0x677D, (short) 0x9197, (short) 0xB270, 0x22DC,
    };
    private static final byte[] SBOX = {
        (byte) 0xD6, (byte) 0x90, (byte) 0xE9, (byte) 0xFE, (byte) 0xCC, (byte) 0xE1, (byte) 0x3D, (byte) 0xB7,
        (byte) 0x16, (byte) 0xB6, (byte) 0x14, (byte) 0xC2, (byte) 0x28, (byte) 0xFB, (byte) 0x2C, (byte) 0x05,
        (byte) 0x2B, (byte) 0x67, (byte) 0x9A, (byte) 0x76, (byte) 0x2A, (byte) 0xBE, (byte) 0x04, (byte) 0xC3,
        (byte) 0xAA, (byte) 0x44, (byte) 0x13, (byte) 0x26, (byte) 0x49, (byte) 0x86, (byte) 0x06, (byte) 0x99,
        (byte) 0x9C, (byte) 0x42, (byte) 0x50, (byte) 0xF4, (byte) 0x91, (byte) 0xEF, (byte) 0x98, (byte) 0x7A,
        (byte) 0x33, (byte) 0x54, (byte) 0x0B, (byte) 0x43, (byte) 0xED, (byte) 0xCF, (byte) 0xAC, (byte) 0x62,
        (byte) 0xE4, (byte) 0xB3, (byte) 0x1C, (byte) 0xA9, (byte) 0xC9, (byte) 0x08, (byte) 0xE8, (byte) 0x95,
        (byte) 0x80, (byte) 0xDF, (byte) 0x94, (byte) 0xFA, (byte) 0x75, (byte) 0x8F, (byte) 0x3F, (byte) 0xA6,
        (byte) 0x47, (byte) 0x07, (byte) 0xA7, (byte) 0xFC, (byte) 0xF3, (byte) 0x73, (byte) 0x17, (byte) 0xBA,
        (byte) 0x83, (byte) 0x59, (byte) 0x3C, (byte) 0x19, (byte) 0xE6, (byte) 0x85, (byte) 0x4F, (byte) 0xA8,
        (byte) 0x68, (byte) 0x6B, (byte) 0x81, (byte) 0xB2, (byte) 0x71, (byte) 0x64, (byte) 0xDA, (byte) 0x8B,
        (byte) 0xF8, (byte) 0xEB, (byte) 0x0F, (byte) 0x4B, (byte) 0x70, (byte) 0x56, (byte) 0x9D, (byte) 0x35,
        (byte) 0x1E, (byte) 0x24, (byte) 0x0E, (byte) 0x5E, (byte) 0x63, (byte) 0x58, (byte) 0xD1, (byte) 0xA2,
        (byte) 0x25, (byte) 0x22, (byte) 0x7C, (byte) 0x3B, (byte) 0x01, (byte) 0x21, (byte) 0x78, (byte) 0x87,
        (byte) 0xD4, (byte) 0x00, (byte) 0x46, (byte) 0x57, (byte) 0x9F, (byte) 0xD3, (byte) 0x27, (byte) 0x52,
        (byte) 0x4C, (byte) 0x36, (byte) 0x02, (byte) 0xE7, (byte) 0xA0, (byte) 0xC4, (byte) 0xC8, (byte) 0x9E,
        (byte) 0xEA, (byte) 0xBF, (byte) 0x8A, (byte) 0xD2, (byte) 0x40, (byte) 0xC7, (byte) 0x38, (byte) 0xB5,
        (byte) 0xA3, (byte) 0xF7, (byte) 0xF2, (byte) 0xCE, (byte) 0xF9, (byte) 0x61, (byte) 0x15, (byte) 0xA1,
        (byte) 0xE0, (byte) 0xAE, (byte) 0x5D, (byte) 0xA4, (byte) 0x9B, (byte) 0x34, (byte) 0x1A, (byte) 0x55,
        (byte) 0xAD, (byte) 0x93, (byte) 0x32, (byte) 0x30, (byte) 0xF5, (byte) 0x8C, (byte) 0xB1, (byte) 0xE3,
        (byte) 0x1D, (byte) 0xF6, (byte) 0xE2, (byte) 0x2E, (byte) 0x82, (byte) 0x66, (byte) 0xCA, (byte) 0x60,
        (byte) 0xC0, (byte) 0x29, (byte) 0x23, (byte) 0xAB, (byte) 0x0D, (byte) 0x53, (byte) 0x4E, (byte) 0x6F,
        (byte) 0xD5, (byte) 0xDB, (byte) 0x37, (byte) 0x45, (byte) 0xDE, (byte) 0xFD, (byte) 0x8E, (byte) 0x2F,
        (byte) 0x03, (byte) 0xFF, (byte) 0x6A, (byte) 0x72, (byte) 0x6D, (byte) 0x6C, (byte) 0x5B, (byte) 0x51,
        (byte) 0x8D, (byte) 0x1B, (byte) 0xAF, (byte) 0x92, (byte) 0xBB, (byte) 0xDD, (byte) 0xBC, (byte) 0x7F,
        (byte) 0x11, (byte) 0xD9, (byte) 0x5C, (byte) 0x41, (byte) 0x1F, (byte) 0x10, (byte) 0x5A, (byte) 0xD8,
        (byte) 0x0A, (byte) 0xC1, (byte) 0x31, (byte) 0x88, (byte) 0xA5, (byte) 0xCD, (byte) 0x7B, (byte) 0xBD,
        (byte) 0x2D, (byte) 0x74, (byte) 0xD0, (byte) 0x12, (byte) 0xB8, (byte) 0xE5, (byte) 0xB4, (byte) 0xB0,
        (byte) 0x89, (byte) 0x69, (byte) 0x97, (byte) 0x4A, (byte) 0x0C, (byte) 0x96, (byte) 0x77, (byte) 0x7E,
        (byte) 0x65, (byte) 0xB9, (byte) 0xF1, (byte) 0x09, (byte) 0xC5, (byte) 0x6E, (byte) 0xC6, (byte) 0x84,
        (byte) 0x18, (byte) 0xF0, (byte) 0x7D, (byte) 0xEC, (byte) 0x3A, (byte) 0xDC, (byte) 0x4D, (byte) 0x20,
        (byte) 0x79, (byte) 0xEE, (byte) 0x5F, (byte) 0x3E, (byte) 0xD7, (byte) 0xCB, (byte) 0x39, (byte) 0x48,
    };

    private final short[] roundKeys = JCSystem.makeTransientShortArray(ROUND_KEY_HALVES, JCSystem.CLEAR_ON_DESELECT);
    /** The last four words. Round i replaces word i mod 4, so nothing has to be moved. */
    private final short[] x = JCSystem.makeTransientShortArray(HALVES, JCSystem.CLEAR_ON_DESELECT);
    private final byte[] keyBytes = JCSystem.makeTransientByteArray(BLOCK, JCSystem.CLEAR_ON_DESELECT);

    /** Under the key that was last expanded. */
    void cbc(boolean encrypt, byte[] data, short offset, short length) {
        for (short done = 0; done < length; done += BLOCK) {
            // Decryption runs from the last block to the first, so each block's predecessor is still ciphertext.
            short at = (short) (offset + (encrypt ? done : (short) (length - BLOCK - done)));
            if (encrypt && at != offset) {
                chain(data, at);
            }
            crypt(encrypt, data, at);
            if (!encrypt && at != offset) {
                chain(data, at);
            }
        }
    }

    private static void chain(byte[] data, short at) {
        for (short i = at; i < (short) (at + BLOCK); i++) {
            data[i] ^= data[(short) (i - BLOCK)];
        }
    }

    void expand(AESKey key) {
        key.getKey(keyBytes, (short) 0);
        for (short i = 0; i < HALVES; i++) {
            x[i] = (short) (Util.getShort(keyBytes, (short) (2 * i)) ^ FK[i]);
        }
        Util.arrayFillNonAtomic(keyBytes, (short) 0, BLOCK, (byte) 0);
        for (short i = 0; i < ROUND_KEY_HALVES; i += 2) {
            short high = substitute(i, constant(i));
            short low = substitute((short) (i + 1), constant((short) (i + 1)));
            // B ^ (B <<< 13) ^ (B <<< 23)
            x[(short) (i & 7)] ^= (short) (high ^ (high << 13 | low >> 3 & 0x1FFF) ^ (low << 7 | high >> 9 & 0x7F));
            x[(short) (i + 1 & 7)] ^= (short) (low ^ (low << 13 | high >> 3 & 0x1FFF) ^ (high << 7 | low >> 9 & 0x7F));
            roundKeys[i] = x[(short) (i & 7)];
            roundKeys[(short) (i + 1)] = x[(short) (i + 1 & 7)];
        }
    }

    /** Half of CK, whose byte n is 7n mod 256. */
    private static short constant(short half) {
        return Util.makeShort((byte) (14 * half), (byte) (14 * half + 7));
    }

    private void crypt(boolean encrypt, byte[] data, short at) {
        for (short i = 0; i < HALVES; i++) {
            x[i] = Util.getShort(data, (short) (at + 2 * i));
        }
        for (short i = 0; i < ROUND_KEY_HALVES; i += 2) {
            short k = encrypt ? i : (short) (ROUND_KEY_HALVES - 2 - i);
            short high = substitute(i, roundKeys[k]);
            short low = substitute((short) (i + 1), roundKeys[(short) (k + 1)]);
            // B ^ (B <<< 2) ^ (B <<< 10) ^ (B <<< 18) ^ (B <<< 24). Rotating by 2 and by 18 swaps the same halves.
            short both = (short) ((high << 2 | low >> 14 & 3) ^ (low << 2 | high >> 14 & 3));
            x[(short) (i & 7)] ^=
                    (short) (high ^ both ^ (high << 10 | low >> 6 & 0x3FF) ^ (low << 8 | high >> 8 & 0xFF));
            x[(short) (i + 1 & 7)] ^=
                    (short) (low ^ both ^ (low << 10 | high >> 6 & 0x3FF) ^ (high << 8 | low >> 8 & 0xFF));
        }
        for (short i = 0; i < HALVES; i++) {
            Util.setShort(data, (short) (at + 2 * i), x[(short) (i ^ 6)]); // the words come out in reverse
        }
    }

    /** The S-boxes, over one half of the three other words and the round's key. */
    private short substitute(short i, short key) {
        short in = (short) (x[(short) (i + 2 & 7)] ^ x[(short) (i + 4 & 7)] ^ x[(short) (i + 6 & 7)] ^ key);
        return (short) (SBOX[(short) (in >> 8 & 0xFF)] << 8 | SBOX[(short) (in & 0xFF)] & 0xFF);
    }
}
