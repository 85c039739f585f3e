package meterseal.simulator;

import javacard.framework.APDU;
import javacard.framework.ISO7816;
import javacard.framework.Util;
import javacard.security.AESKey;
import javacard.security.ECPrivateKey;
import javacard.security.ECPublicKey;
import javacard.security.KeyPair;

/** What rewritten applets call in place of writing and receiving: each tells the card first, and then acts. */
public final class Hooks {
    private Hooks() {
    }

    private static Memory memory() {
        return CardRuntime.current().memory;
    }

    public static short setIncomingAndReceive(APDU apdu) {
        apdu.setIncomingAndReceive(); // for its checks of the APDU's state
        return CardRuntime.current().inbox.deliver(apdu.getBuffer(), ISO7816.OFFSET_CDATA);
    }

    public static short receiveBytes(APDU apdu, short offset) {
        apdu.receiveBytes(offset);
        return CardRuntime.current().inbox.deliver(apdu.getBuffer(), offset);
    }

    public static void storeByte(Object array, int index, int value) {
        memory().beforeWrite(array, index, 1, true);
        if (array instanceof byte[]) {
            ((byte[]) array)[index] = (byte) value;
        } else {
            ((boolean[]) array)[index] = value != 0;
        }
    }

    public static void storeShort(Object array, int index, int value) {
        memory().beforeWrite(array, index, 1, true);
        ((short[]) array)[index] = (short) value;
    }

    public static short arrayCopy(byte[] from, short fromOffset, byte[] to, short toOffset, short length) {
        memory().beforeWrite(to, toOffset, length, true);
        return Util.arrayCopy(from, fromOffset, to, toOffset, length);
    }

    public static short arrayCopyNonAtomic(byte[] from, short fromOffset, byte[] to, short toOffset, short length) {
        if (memory().isTorn(to, length)) {
            Util.arrayCopyNonAtomic(from, fromOffset, to, toOffset, (short) (length / 2));
        }
        memory().beforeWrite(to, toOffset, length, false);
        return Util.arrayCopyNonAtomic(from, fromOffset, to, toOffset, length);
    }

    public static short arrayFillNonAtomic(byte[] array, short offset, short length, byte value) {
        if (memory().isTorn(array, length)) {
            Util.arrayFillNonAtomic(array, offset, (short) (length / 2), value);
        }
        memory().beforeWrite(array, offset, length, false);
        return Util.arrayFillNonAtomic(array, offset, length, value);
    }

    public static short setShort(byte[] array, short offset, short value) {
        memory().beforeWrite(array, offset, 2, true);
        return Util.setShort(array, offset, value);
    }

    public static void setKey(AESKey key, byte[] value, short offset) {
        memory().beforeWrite(key);
        key.setKey(value, offset);
    }

    public static void clearKey(AESKey key) {
        memory().beforeWrite(key);
        key.clearKey();
    }

    public static void setS(ECPrivateKey key, byte[] value, short offset, short length) {
        memory().beforeWrite(key);
        key.setS(value, offset, length);
    }

    public static void setW(ECPublicKey key, byte[] value, short offset, short length) {
        memory().beforeWrite(key);
        key.setW(value, offset, length);
    }

    public static void genKeyPair(KeyPair pair) {
        memory().beforeWrite(pair.getPrivate());
        memory().beforeWrite(pair.getPublic());
        memory().tally.add(Tally.Of.KEY_PAIRS, 1);
        pair.genKeyPair();
        // A scalar that starts with a zero byte is stored short, and is then read with a stale last byte.
        Slots.write(pair.getPrivate(), Slots.read(pair.getPrivate()));
    }
}
