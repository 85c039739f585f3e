package meterseal.eseal;

/** Compares the meter's time, BCD YYMMDDhhmmss in the years 2000 to 2099, with the times of a certificate. */
final class Time {
    static final short LENGTH = 6;

    private static final byte UTC_TIME = 0x17;
    private static final byte GENERALIZED_TIME = 0x18;
    private static final byte CENTURY = 0x20;
    /** RFC 5280 4.1.2.5.1: a two-digit year from 50 up is in the 1900s. */
    private static final short PIVOT = 0x50;
    private static final byte[] LOWEST = {0x00, 0x01, 0x01, 0x00, 0x00, 0x00};
    private static final byte[] HIGHEST = {(byte) 0x99, 0x12, 0x31, 0x23, 0x59, 0x59};

    private Time() {
    }

    /** The length of a DER time with this tag, or a length that none has. */
    static short textLength(byte tag) {
        if (tag == UTC_TIME) {
            return 2 * LENGTH + 1;
        }
        return tag == GENERALIZED_TIME ? (short) (2 * LENGTH + 3) : 0x100;
    }

    static boolean isText(byte[] text, short offset, short length) {
        short last = (short) (offset + length - 1);
        for (short i = offset; i < last; i++) {
            if (text[i] < '0' || text[i] > '9') {
                return false;
            }
        }
        return text[last] == 'Z';
    }

    static boolean isValid(byte[] time, short offset) {
        for (short i = 0; i < LENGTH; i++) {
            short value = (short) (time[(short) (offset + i)] & 0xFF);
            if ((short) (value & 0x0F) > 9 || value < LOWEST[i] || value > (short) (HIGHEST[i] & 0xFF)) {
                return false;
            }
        }
        return true;
    }

    /** Negative, zero or positive as the meter's time is before, at or after the DER time whose tag is at `tag`. */
    static short compare(byte[] time, short offset, byte[] der, short tag) {
        short text = (short) (tag + 2);
        short century;
        if (der[tag] == GENERALIZED_TIME) {
            century = pair(der, text);
            text += 2;
        } else {
            century = pair(der, text) < PIVOT ? CENTURY : (short) 0x19;
        }
        short difference = (short) (CENTURY - century);
        for (short i = 0; i < LENGTH && difference == 0; i++) {
            difference = (short) ((time[(short) (offset + i)] & 0xFF) - pair(der, (short) (text + 2 * i)));
        }
        return difference;
    }

    private static short pair(byte[] digits, short offset) {
        return (short) ((digits[offset] & 0x0F) << 4 | digits[(short) (offset + 1)] & 0x0F);
    }
}
