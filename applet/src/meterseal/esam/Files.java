package meterseal.esam;

import javacard.framework.APDU;
import javacard.framework.ISO7816;
import javacard.framework.Util;

/**
 * The file system: the MF, one optional DF, and the elementary files of whichever of the two is the application's.
 *
 * <p>A file is named by the offset of its entry in the directory. Contents lie one after another in one array.
 */
final class Files {
    static final short MF = 0x3F00;
    static final short DF = (short) 0xDF01;
    static final short NONE = -1;

    static final byte TYPE_BINARY = 1;
    /** A binary file too long for one command. It has two banks, so that it is replaced whole or not at all. */
    static final byte TYPE_BANKED = 2;
    static final byte TYPE_WALLET = 3;
    static final byte TYPE_COUNTER = 4;
    /** A key card's file 3, which is computed for each meter and stored nowhere. */
    static final byte TYPE_KEY_BLOCKS = 5;
    static final byte TYPE_KEYS = 6;
    /** The highest purchase count whose MAC a user card has given out. The card writes it by itself. */
    static final byte TYPE_GIVEN = 7;

    // Write rules. With any other value, zero among them, the file cannot be written.
    static final byte WRITE_FREE = 1;
    static final byte WRITE_MAC = 2;
    static final byte WRITE_MAC_AUTHENTICATED = 3;
    static final byte WRITE_ENCRYPTED = 4;
    static final byte WRITE_ENCRYPTED_WITH_LENGTH = 5;
    static final byte WRITE_KEY_INFORMATION = 6;

    /** In an ESAM's file 2, the settings lie before the meter number (table 6-5). */
    static final byte PARAMETERS = 2;
    static final short METER_NUMBER = 30;
    static final short METER_NUMBER_LENGTH = 6;

    /** The length of an entry as CREATE FILE brings it. */
    static final short DESCRIPTOR = 7;
    /** Where a banked file is cut in two: its 258 bytes move as 240 and 18. */
    static final short FIRST_PART = 240;

    private static final byte READ_FREE = 1;
    private static final short ID = 0;
    private static final short TYPE = 1;
    private static final short SIZE = 2;
    private static final short READ_RULE = 4;
    private static final short WRITE_RULE = 5;
    private static final short WRITE_KEY = 6;
    private static final short START = 7;
    private static final short BANK = 9;
    private static final short ENTRY = 10;
    private static final short MOST_FILES = 16;
    private static final short CAPACITY = 2048;
    private static final short LONGEST_FILE = 480;
    private static final byte LAST_ID = 30;

    final byte[] contents = new byte[CAPACITY];
    private final byte[] directory = new byte[MOST_FILES * ENTRY];
    private final Identity identity;
    private final Session session;

    Files(Object[] slots, Identity identity, Session session) {
        slots[Slot.DIRECTORY] = directory;
        slots[Slot.CONTENTS] = contents;
        this.identity = identity;
        this.session = session;
    }

    byte id(short file) {
        return directory[(short) (file + ID)];
    }

    byte type(short file) {
        return directory[(short) (file + TYPE)];
    }

    short size(short file) {
        return Util.getShort(directory, (short) (file + SIZE));
    }

    byte writeRule(short file) {
        return directory[(short) (file + WRITE_RULE)];
    }

    byte writeKey(short file) {
        return directory[(short) (file + WRITE_KEY)];
    }

    /** Where the file's present contents start. */
    short start(short file) {
        return bank(file, directory[(short) (file + BANK)]);
    }

    short spareBank(short file) {
        return bank(file, (byte) (directory[(short) (file + BANK)] ^ 1));
    }

    void switchBank(short file) {
        directory[(short) (file + BANK)] ^= 1;
    }

    private short bank(short file, byte bank) {
        return (short) (Util.getShort(directory, (short) (file + START)) + (short) (bank * size(file)));
    }

    /** Where an ESAM's meter number lies. */
    short meterNumber() {
        return (short) (start(withId(PARAMETERS)) + METER_NUMBER);
    }

    void requireOwnFactor(byte[] factor, short offset) {
        Sw.require(LineProtection.isMeterFactor(factor, offset)
                && Bytes.equal(factor, (short) (offset + 2), contents, meterNumber(), METER_NUMBER_LENGTH), Sw.ACCESS);
    }

    boolean inApplication() {
        return identity.directory() == (session.is(Session.IN_DF) ? DF : MF);
    }

    void requireReadable(short file) {
        Sw.require(directory[(short) (file + READ_RULE)] == READ_FREE && type(file) != TYPE_KEYS, Sw.ACCESS);
    }

    void requireWithin(short file, short offset, short length) {
        Sw.require(offset < size(file), Sw.OFFSET);
        Sw.require(length > 0 && length <= (short) (size(file) - offset), Sw.LENGTH);
    }

    /** The first file whose entry has this value in this field, or NONE. */
    private short search(short field, byte value) {
        for (short file = 0; file < (short) directory.length && type(file) != 0; file += ENTRY) {
            if (directory[(short) (file + field)] == value) {
                return file;
            }
        }
        return NONE;
    }

    short ofType(byte type) {
        return found(search(TYPE, type));
    }

    /** The same, or NONE. */
    short optional(byte type) {
        return search(TYPE, type);
    }

    short withId(byte id) {
        return found(search(ID, id));
    }

    private static short found(short file) {
        Sw.require(file != NONE, Sw.FILE);
        return file;
    }

    /** Makes a file of the current directory the current file. */
    private short open(byte id) {
        Sw.require(inApplication(), Sw.FILE);
        short file = withId(id);
        session.set(Session.CURRENT_FILE, (short) (id + 1));
        return file;
    }

    /** The file with this short identifier; zero names the current file (ISO/IEC 7816-4). */
    private short reference(byte id) {
        if (id != 0) {
            return open(id);
        }
        Sw.require(session.is(Session.CURRENT_FILE), Sw.FILE);
        return open((byte) (session.get(Session.CURRENT_FILE) - 1));
    }

    /** The file that P1 of a binary command names. */
    short binary(byte[] buffer) {
        byte p1 = buffer[ISO7816.OFFSET_P1];
        Sw.require(p1 >= 0 || (p1 & 0x60) == 0, Sw.P1P2);
        short file = reference(p1 < 0 ? (byte) (p1 & 0x1F) : 0);
        Sw.require(type(file) != TYPE_WALLET && type(file) != TYPE_COUNTER, Sw.FILE_TYPE);
        return file;
    }

    /** The offset that P1 and P2 of a binary command name. */
    static short offset(byte[] buffer) {
        short p1p2 = Util.getShort(buffer, ISO7816.OFFSET_P1);
        return p1p2 < 0 ? (short) (p1p2 & 0xFF) : p1p2;
    }

    /** The file that P2 of a record command names. */
    short record(byte[] buffer) {
        byte p2 = buffer[ISO7816.OFFSET_P2];
        Sw.require((p2 & 7) == 4, Sw.P1P2);
        short file = reference((byte) ((p2 >> 3) & 0x1F));
        Sw.require(type(file) == TYPE_WALLET || type(file) == TYPE_COUNTER, Sw.FILE_TYPE);
        return file;
    }

    /** SELECT by file identifier. Selecting a directory gives up the rights that were won in it. */
    void select(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        // A name that the card's runtime did not know.
        Sw.require(buffer[ISO7816.OFFSET_P1] != 4, Sw.FILE);
        Sw.require(buffer[ISO7816.OFFSET_P1] == 0 && (buffer[ISO7816.OFFSET_P2] & ~0x0C) == 0, Sw.P1P2);
        Io.receive(apdu, (short) 2);
        short id = Util.getShort(buffer, Io.DATA);
        if (id == MF || id == DF && identity.directory() == DF) {
            session.set(Session.IN_DF, id == DF ? (short) 1 : 0);
            session.unset(Session.CURRENT_FILE);
            session.unset(Session.WRITE_BACK_ALLOWED);
            session.dropStaged();
        } else {
            Sw.require(id >= 0 && id <= LAST_ID, Sw.FILE);
            open((byte) id);
        }
    }

    void erase() {
        Util.arrayFillNonAtomic(directory, (short) 0, (short) directory.length, (byte) 0);
        Util.arrayFillNonAtomic(contents, (short) 0, CAPACITY, (byte) 0);
    }

    void create(byte[] descriptor, short offset) {
        byte id = descriptor[(short) (offset + ID)];
        byte type = descriptor[(short) (offset + TYPE)];
        short size = Util.getShort(descriptor, (short) (offset + SIZE));
        Sw.require(id >= 0 && id <= LAST_ID && search(ID, id) == NONE, Sw.DATA);
        Sw.require((id == 0) == (type == TYPE_KEYS) && sizeFits(type, size), Sw.DATA);
        short file = 0;
        short start = 0;
        for (; file < (short) directory.length && type(file) != 0; file += ENTRY) {
            start += space(type(file), size(file));
        }
        Sw.require(file < (short) directory.length && space(type, size) <= (short) (CAPACITY - start), Sw.FULL);
        Util.setShort(directory, (short) (file + START), start);
        Util.arrayCopy(descriptor, offset, directory, file, DESCRIPTOR);
    }

    private static short space(byte type, short size) {
        return type == TYPE_BANKED ? (short) (2 * size) : size;
    }

    private static boolean sizeFits(byte type, short size) {
        switch (type) {
            case TYPE_BINARY:
                return size > 0 && size <= LONGEST_FILE;
            case TYPE_BANKED:
                return size > FIRST_PART && size <= LONGEST_FILE;
            case TYPE_WALLET:
                return size == 2 * Bytes.WORD;
            case TYPE_COUNTER:
            case TYPE_GIVEN:
                return size == Bytes.WORD;
            case TYPE_KEY_BLOCKS:
                return size == KeyExport.FILE_SIZE;
            default:
                return type == TYPE_KEYS && size == 0;
        }
    }
}
