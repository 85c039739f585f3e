package meterseal.esam;

import javacard.framework.ISO7816;
import javacard.framework.Util;

/**
 * The fixed list of what a chip will MAC: which of its bytes, for which command, under which key, and when.
 * Without it, a customer's card would sign any command for its meter.
 */
final class Grants {
    /** One exact command, under the key as the card holds it. */
    static final byte FOR_OWN_METER = 1;
    /** One exact command, under the key of the meter that is named. Costs a use. */
    static final byte FOR_ANY_METER = 2;
    /** Any part of a file, to the same offset of one file of the card that is named. */
    static final byte FOR_CARD = 3;
    /** Any part of a file, for the master station (7.3.2.4). */
    static final byte FOR_MASTER = 4;

    static final short ENTRY = 12;

    private static final short KIND = 0;
    private static final short FILE = 1;
    private static final short OFFSET = 2;
    private static final short HEADER = 3;
    private static final short KEY = 8;
    // The grant holds while (byte WHEN of file 1) AND MASK equals VALUE.
    private static final short WHEN = 9;
    private static final short MASK = 10;
    private static final short VALUE = 11;
    private static final short MOST = 20;
    private static final byte FLAGS_FILE = 1;
    private static final byte[] READ_BACK_AS_PRINTED = {0x04, (byte) 0xD6, (byte) 0x83, 0};
    private static final short HEADER_TO_P1 = 3;

    private final byte[] list = new byte[MOST * ENTRY];
    private final Files files;

    Grants(Object[] slots, Files files) {
        slots[Slot.GRANTS] = list;
        this.files = files;
    }

    /** Returns the role of the key that may MAC this read for this header. */
    byte require(byte kind, short file, short offset, byte[] header, short at) {
        short grant = 0;
        while (list[(short) (grant + KIND)] != kind || list[(short) (grant + FILE)] != files.id(file)
                || !covers(grant, file, offset, header, at) || !holds(grant)) {
            grant += ENTRY;
            Sw.require(grant < (short) list.length, Sw.ACCESS);
        }
        return list[(short) (grant + KEY)];
    }

    private boolean covers(short grant, short file, short offset, byte[] header, short at) {
        byte kind = list[(short) (grant + KIND)];
        short granted = (short) (grant + HEADER);
        if (kind == FOR_OWN_METER || kind == FOR_ANY_METER) {
            return offset == Bytes.unsigned(list[(short) (grant + OFFSET)])
                    && Util.arrayCompare(header, at, list, granted, LineProtection.HEADER) == 0;
        }
        short target = Bytes.unsigned(header[(short) (at + ISO7816.OFFSET_P2)]);
        if (Util.arrayCompare(header, at, list, granted, HEADER_TO_P1) == 0) {
            // A record has no offset, so a master may give none.
            return target == offset || kind == FOR_MASTER && target == 0 && files.type(file) == Files.TYPE_WALLET;
        }
        return kind == FOR_MASTER
                && Util.arrayCompare(header, at, READ_BACK_AS_PRINTED, (short) 0, (short) (HEADER_TO_P1 + 1)) == 0;
    }

    private boolean holds(short grant) {
        short file = files.withId(FLAGS_FILE);
        short when = Bytes.unsigned(list[(short) (grant + WHEN)]);
        return when < files.size(file) && list[(short) (grant + VALUE)]
                == (byte) (files.contents[(short) (files.start(file) + when)] & list[(short) (grant + MASK)]);
    }

    void erase() {
        Util.arrayFillNonAtomic(list, (short) 0, (short) list.length, (byte) 0);
    }

    void add(byte[] entry, short offset) {
        byte kind = entry[(short) (offset + KIND)];
        Sw.require(kind >= FOR_OWN_METER && kind <= FOR_MASTER, Sw.DATA);
        short grant = 0;
        while (list[(short) (grant + KIND)] != 0) {
            grant += ENTRY;
            Sw.require(grant < (short) list.length, Sw.FULL);
        }
        Util.arrayCopy(entry, offset, list, grant, ENTRY);
    }
}
