package meterseal.simulator;

import java.util.Arrays;
import javacard.security.AESKey;
import javacard.security.ECPrivateKey;
import javacard.security.ECPublicKey;
import javacard.security.Key;

/** Turns what a slot holds, a byte array or a key, into bytes and back. No bytes at all mean zeros, or no key. */
final class Slots {
    private static final int SCALAR = 32;
    private static final int POINT = 65;

    private Slots() {
    }

    /** An array's trailing zeros are left out, so a later applet may have a longer one in the same slot. */
    static byte[] read(Object slot) {
        if (slot instanceof byte[]) {
            byte[] array = (byte[]) slot;
            int end = array.length;
            while (end > 0 && array[end - 1] == 0) {
                end--;
            }
            return Arrays.copyOf(array, end);
        }
        if (slot == null || !((Key) slot).isInitialized()) {
            return new byte[0];
        }
        byte[] value = new byte[POINT];
        int length;
        if (slot instanceof AESKey) {
            length = ((AESKey) slot).getKey(value, (short) 0);
        } else if (slot instanceof ECPublicKey) {
            length = ((ECPublicKey) slot).getW(value, (short) 0);
        } else {
            length = ((ECPrivateKey) slot).getS(value, (short) 0);
        }
        byte[] padded = new byte[size(slot)];
        System.arraycopy(value, 0, padded, padded.length - length, length);
        return padded;
    }

    static void write(Object slot, byte[] value) {
        if (slot instanceof byte[] && value.length <= size(slot)) {
            Arrays.fill((byte[]) slot, (byte) 0);
            System.arraycopy(value, 0, slot, 0, value.length);
        } else if (value.length == 0) {
            // Clearing an EC key would drop its curve too, which the applet set once, at install.
            if (slot instanceof AESKey) {
                ((Key) slot).clearKey();
            }
        } else if (slot == null || value.length != size(slot)) {
            throw new IllegalArgumentException("a slot cannot take " + value.length + " bytes");
        } else if (slot instanceof AESKey) {
            ((AESKey) slot).setKey(value, (short) 0);
        } else if (slot instanceof ECPublicKey) {
            ((ECPublicKey) slot).setW(value, (short) 0, (short) POINT);
        } else {
            ((ECPrivateKey) slot).setS(value, (short) 0, (short) SCALAR);
        }
    }

    static int size(Object slot) {
        if (slot instanceof byte[]) {
            return ((byte[]) slot).length;
        }
        return slot instanceof ECPublicKey ? POINT : ((Key) slot).getSize() / Byte.SIZE;
    }
}
