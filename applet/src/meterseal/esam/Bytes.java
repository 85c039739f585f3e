package meterseal.esam;

/** Comparisons, and arithmetic on the unsigned big-endian numbers of four bytes that a card has no type for. */
final class Bytes {
    static final short WORD = 4;
    static final byte[] ONE = {0, 0, 0, 1};

    private Bytes() {
    }

    static short unsigned(byte value) {
        return (short) (value & 0xFF);
    }

    /** Takes the same time wherever the two differ. */
    static boolean equal(byte[] a, short aOffset, byte[] b, short bOffset, short length) {
        byte difference = 0;
        for (short i = 0; i < length; i++) {
            difference |= (byte) (a[(short) (aOffset + i)] ^ b[(short) (bOffset + i)]);
        }
        return difference == 0;
    }

    /** Whether the word a is below the word b. */
    static boolean less(byte[] a, short aOffset, byte[] b, short bOffset) {
        short i = 0;
        while (i < WORD - 1 && a[(short) (aOffset + i)] == b[(short) (bOffset + i)]) {
            i++;
        }
        return unsigned(a[(short) (aOffset + i)]) < unsigned(b[(short) (bOffset + i)]);
    }

    static boolean isZero(byte[] a, short offset, short length) {
        byte bits = 0;
        for (short i = 0; i < length; i++) {
            bits |= a[(short) (offset + i)];
        }
        return bits == 0;
    }

    /** The checksum of 6.2: the sum of the bytes, modulo 256. */
    static byte sum(byte[] a, short offset, short length) {
        byte sum = 0;
        for (short i = 0; i < length; i++) {
            sum += a[(short) (offset + i)];
        }
        return sum;
    }

    /** Adds b to a, and says whether the sum fits. */
    static boolean add(byte[] a, short aOffset, byte[] b, short bOffset) {
        return combine(a, aOffset, b, bOffset, (short) 1);
    }

    /** Takes b from a, and says whether a was large enough. */
    static boolean subtract(byte[] a, short aOffset, byte[] b, short bOffset) {
        return combine(a, aOffset, b, bOffset, (short) -1);
    }

    private static boolean combine(byte[] a, short aOffset, byte[] b, short bOffset, short sign) {
        short carry = 0;
        for (short i = WORD - 1; i >= 0; i--) {
            carry += (short) (unsigned(a[(short) (aOffset + i)]) + (short) (sign * unsigned(b[(short) (bOffset + i)])));
            a[(short) (aOffset + i)] = (byte) carry;
            carry >>= 8;
        }
        return carry == 0;
    }
}
