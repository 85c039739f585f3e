package meterseal.eseal;

import javacard.framework.APDU;
import javacard.framework.Util;
import javacard.security.ECKey;
import javacard.security.KeyBuilder;

/** The curve P-256 (FIPS 186-4 D.1.2.3). Cards neither know it by name, nor all check that a point is on it. */
final class P256 {
    static final short SCALAR = 32;
    static final short POINT = 65;
    static final byte UNCOMPRESSED = 4;

    static final byte[] G = {
        UNCOMPRESSED,
        (byte) 0x6B, (byte) 0x17, (byte) 0xD1, (byte) 0xF2, (byte) 0xE1, (byte) 0x2C, (byte) 0x42, (byte) 0x47,
        (byte) 0xF8, (byte) 0xBC, (byte) 0xE6, (byte) 0xE5, (byte) 0x63, (byte) 0xA4, (byte) 0x40, (byte) 0xF2,
        (byte) 0x77, (byte) 0x03, (byte) 0x7D, (byte) 0x81, (byte) 0x2D, (byte) 0xEB, (byte) 0x33, (byte) 0xA0,
        (byte) 0xF4, (byte) 0xA1, (byte) 0x39, (byte) 0x45, (byte) 0xD8, (byte) 0x98, (byte) 0xC2, (byte) 0x96,
        (byte) 0x4F, (byte) 0xE3, (byte) 0x42, (byte) 0xE2, (byte) 0xFE, (byte) 0x1A, (byte) 0x7F, (byte) 0x9B,
        (byte) 0x8E, (byte) 0xE7, (byte) 0xEB, (byte) 0x4A, (byte) 0x7C, (byte) 0x0F, (byte) 0x9E, (byte) 0x16,
        (byte) 0x2B, (byte) 0xCE, (byte) 0x33, (byte) 0x57, (byte) 0x6B, (byte) 0x31, (byte) 0x5E, (byte) 0xCE,
        (byte) 0xCB, (byte) 0xB6, (byte) 0x40, (byte) 0x68, (byte) 0x37, (byte) 0xBF, (byte) 0x51, (byte) 0xF5,
    };
    private static final byte[] P = {
        (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0x01,
        (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0x00,
        (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF,
        (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF,
    };
    private static final byte[] A = {
        (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0x01,
        (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0x00,
        (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF,
        (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFC,
    };
    private static final byte[] B = {
        (byte) 0x5A, (byte) 0xC6, (byte) 0x35, (byte) 0xD8, (byte) 0xAA, (byte) 0x3A, (byte) 0x93, (byte) 0xE7,
        (byte) 0xB3, (byte) 0xEB, (byte) 0xBD, (byte) 0x55, (byte) 0x76, (byte) 0x98, (byte) 0x86, (byte) 0xBC,
        (byte) 0x65, (byte) 0x1D, (byte) 0x06, (byte) 0xB0, (byte) 0xCC, (byte) 0x53, (byte) 0xB0, (byte) 0xF6,
        (byte) 0x3B, (byte) 0xCE, (byte) 0x3C, (byte) 0x3E, (byte) 0x27, (byte) 0xD2, (byte) 0x60, (byte) 0x4B,
    };
    private static final byte[] N = {
        (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0x00, (byte) 0x00, (byte) 0x00, (byte) 0x00,
        (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF, (byte) 0xFF,
        (byte) 0xBC, (byte) 0xE6, (byte) 0xFA, (byte) 0xAD, (byte) 0xA7, (byte) 0x17, (byte) 0x9E, (byte) 0x84,
        (byte) 0xF3, (byte) 0xB9, (byte) 0xCA, (byte) 0xC2, (byte) 0xFC, (byte) 0x63, (byte) 0x25, (byte) 0x51,
    };

    private P256() {
    }

    static ECKey newKey(byte type) {
        ECKey key = (ECKey) KeyBuilder.buildKey(type, KeyBuilder.LENGTH_EC_FP_256, false);
        key.setFieldFP(P, (short) 0, SCALAR);
        key.setA(A, (short) 0, SCALAR);
        key.setB(B, (short) 0, SCALAR);
        key.setG(G, (short) 0, POINT);
        key.setR(N, (short) 0, SCALAR);
        key.setK((short) 1);
        return key;
    }

    /** Whether 0 &lt; scalar &lt; n. */
    static boolean isPrivateKey(byte[] scalar, short offset) {
        byte bits = 0;
        for (short i = 0; i < SCALAR; i++) {
            bits |= scalar[(short) (offset + i)];
        }
        return bits != 0 & Bytes.less(scalar, offset, N, (short) 0, SCALAR);
    }

    /** Whether y * y = (x * x + a) * x + b. Slow, and used once in a card's life. Needs 64 bytes of RAM to work in. */
    static boolean isPoint(byte[] point, short offset, byte[] work) {
        short x = (short) (offset + 1);
        short y = (short) (x + SCALAR);
        if (point[offset] != UNCOMPRESSED || !Bytes.less(point, x, P, (short) 0, SCALAR)
                || !Bytes.less(point, y, P, (short) 0, SCALAR)) {
            return false;
        }
        short first = 0;
        short second = SCALAR;
        multiply(work, first, point, x, point, x);
        add(work, first, A, (short) 0);
        multiply(work, second, work, first, point, x);
        add(work, second, B, (short) 0);
        multiply(work, first, point, y, point, y);
        return Util.arrayCompare(work, first, work, second, SCALAR) == 0;
    }

    /** to = a * b mod p, by doubling and adding. */
    private static void multiply(byte[] to, short at, byte[] a, short aOffset, byte[] b, short bOffset) {
        Util.arrayFillNonAtomic(to, at, SCALAR, (byte) 0);
        for (short i = 0; i < SCALAR; i++) {
            APDU.waitExtension();
            for (short bit = 0x80; bit != 0; bit >>= 1) {
                add(to, at, to, at);
                if ((short) (a[(short) (aOffset + i)] & bit) != 0) {
                    add(to, at, b, bOffset);
                }
            }
        }
    }

    /** to = to + b mod p. */
    private static void add(byte[] to, short at, byte[] b, short bOffset) {
        if (accumulate(to, at, b, bOffset, (short) 1) != 0 || !Bytes.less(to, at, P, (short) 0, SCALAR)) {
            accumulate(to, at, P, (short) 0, (short) -1);
        }
    }

    private static short accumulate(byte[] to, short at, byte[] b, short bOffset, short sign) {
        short carry = 0;
        for (short i = SCALAR - 1; i >= 0; i--) {
            carry += (short) ((to[(short) (at + i)] & 0xFF) + (short) (sign * (b[(short) (bOffset + i)] & 0xFF)));
            to[(short) (at + i)] = (byte) carry;
            carry >>= 8;
        }
        return carry;
    }
}
