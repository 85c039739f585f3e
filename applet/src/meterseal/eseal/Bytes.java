package meterseal.eseal;

/** Comparing and counting, on unsigned big-endian numbers of any length. */
final class Bytes {
    private Bytes() {
    }

    /** Takes the same time wherever the two differ. */
    static boolean equal(byte[] a, short aOffset, byte[] b, short bOffset, short length) {
        byte difference = 0;
        for (short i = 0; i < length; i++) {
            difference |= (byte) (a[(short) (aOffset + i)] ^ b[(short) (bOffset + i)]);
        }
        return difference == 0;
    }

    /** Util.arrayCompare would compare the bytes as signed. */
    static boolean less(byte[] a, short aOffset, byte[] b, short bOffset, short length) {
        short borrow = 0;
        for (short i = (short) (length - 1); i >= 0; i--) {
            borrow += (short) ((a[(short) (aOffset + i)] & 0xFF) - (b[(short) (bOffset + i)] & 0xFF));
            borrow >>= 8;
        }
        return borrow != 0;
    }

    static void increment(byte[] a, short offset, short length) {
        for (short i = (short) (offset + length - 1); i >= offset; i--) {
            if (++a[i] != 0) {
                return;
            }
        }
    }
}
