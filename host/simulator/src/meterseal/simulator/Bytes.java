package meterseal.simulator;

import java.io.ByteArrayOutputStream;
import java.util.Arrays;

/** Builds the card manager's byte strings. */
final class Bytes {
    private Bytes() {
    }

    static byte[] of(int... values) {
        byte[] bytes = new byte[values.length];
        for (int i = 0; i < values.length; i++) {
            bytes[i] = (byte) values[i];
        }
        return bytes;
    }

    static byte[] word(int value) {
        return of(value >> Byte.SIZE, value);
    }

    static byte[] join(byte[]... parts) {
        ByteArrayOutputStream all = new ByteArrayOutputStream();
        for (byte[] part : parts) {
            all.writeBytes(part);
        }
        return all.toByteArray();
    }

    /** A BER-TLV object with a tag of one or two bytes. */
    static byte[] tlv(int tag, byte[]... parts) {
        byte[] value = join(parts);
        int size = value.length;
        byte[] length = size < 0x80 ? of(size) : size <= 0xFF ? of(0x81, size) : join(of(0x82), word(size));
        return join(tag > 0xFF ? word(tag) : of(tag), length, value);
    }

    /** ISO/IEC 9797-1 padding method 2. */
    static byte[] pad(byte[] data, int block) {
        return Arrays.copyOf(join(data, of(0x80)), (data.length / block + 1) * block);
    }

    static boolean startsWith(byte[] whole, byte[] start) {
        return start.length <= whole.length && Arrays.equals(whole, 0, start.length, start, 0, start.length);
    }
}
