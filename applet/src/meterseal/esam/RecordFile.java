package meterseal.esam;

import javacard.framework.APDU;
import javacard.framework.ISO7816;
import javacard.framework.JCSystem;
import javacard.framework.Util;
import javacard.security.AESKey;

/** The commands on the two record files: the ESAM's wallet, and a tool card's counter. */
final class RecordFile {
    private static final short WORD = Bytes.WORD;
    private static final byte RECORD_BALANCE = 1;
    private static final byte RECORD_COUNT = 3;
    private static final byte P1_PLAIN = 0;
    private static final byte P1_CHECKSUM = 1;
    /** A place in the APDU buffer, past the data of any command here, to work out a new value in. */
    private static final short RESULT = 32;

    private final Files files;
    private final KeyFile keys;
    private final LineProtection line;
    private final UseCounter counter;
    private final Guard guard;

    RecordFile(Files files, KeyFile keys, LineProtection line, UseCounter counter, Guard guard) {
        this.guard = guard;
        this.files = files;
        this.keys = keys;
        this.line = line;
        this.counter = counter;
    }

    /** Where, within its file, the record that P1 names lies. */
    static short offset(Files files, short file, byte[] buffer) {
        byte record = buffer[ISO7816.OFFSET_P1];
        Sw.require(record == RECORD_BALANCE || record == RECORD_COUNT && files.type(file) == Files.TYPE_WALLET,
                Sw.RECORD);
        return record == RECORD_COUNT ? WORD : 0;
    }

    private short locate(short file, byte[] buffer) {
        return (short) (files.start(file) + offset(files, file, buffer));
    }

    /** 00 B2. */
    void read(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        short file = files.record(buffer);
        files.requireReadable(file);
        Io.send(apdu, Util.arrayCopyNonAtomic(files.contents, locate(file, buffer), buffer, (short) 0, WORD));
    }

    /** 84 32: amount, purchase count, MAC. The count must be the next one (7.1.3). */
    void increase(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        short file = wallet(buffer);
        Sw.require(buffer[ISO7816.OFFSET_P1] == RECORD_BALANCE, Sw.P1P2);
        Io.receive(apdu, (short) (2 * WORD + LineProtection.MAC));
        line.verify(keys.get(files.writeKey(file)), buffer);

        short balance = files.start(file);
        short count = (short) (Io.DATA + WORD);
        short newCount = RESULT + WORD;
        Util.arrayCopyNonAtomic(files.contents, balance, buffer, RESULT, (short) (2 * WORD));
        Sw.require(!Bytes.equal(buffer, newCount, buffer, count, WORD), Sw.COUNT_REPEATED);
        Sw.require(Bytes.add(buffer, newCount, Bytes.ONE, (short) 0), Sw.COUNT_WRONG);
        Sw.require(Bytes.equal(buffer, newCount, buffer, count, WORD), Sw.COUNT_WRONG);
        Sw.require(Bytes.add(buffer, RESULT, buffer, Io.DATA), Sw.OVERFLOW);

        guard.noteCredit(keys.version(files.writeKey(file)));
        JCSystem.beginTransaction();
        guard.openCount();
        Util.arrayCopy(buffer, RESULT, files.contents, balance, WORD);
        Util.arrayCopy(buffer, newCount, files.contents, (short) (balance + WORD), WORD);
        JCSystem.commitTransaction();
    }

    /** 80 30, with or without the checksum of 7.2.11.2. Anyone may debit. On a counter it closes the open use. */
    void decrease(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        short file = files.record(buffer);
        byte form = buffer[ISO7816.OFFSET_P1];
        Sw.require(form == P1_PLAIN || form == P1_CHECKSUM, Sw.P1P2);
        Io.receive(apdu, (short) (WORD + form));
        short end = Io.DATA + WORD;
        Sw.require(form == P1_PLAIN || buffer[end] == Bytes.sum(buffer, (short) 0, end), Sw.DATA);
        if (files.type(file) == Files.TYPE_COUNTER) {
            Sw.require(Bytes.equal(buffer, Io.DATA, Bytes.ONE, (short) 0, WORD), Sw.DATA);
            counter.close();
        } else if (!Bytes.isZero(buffer, Io.DATA, WORD)) {
            Util.arrayCopyNonAtomic(files.contents, files.start(file), buffer, RESULT, WORD);
            Sw.require(Bytes.subtract(buffer, RESULT, buffer, Io.DATA), Sw.FUNDS);
            Util.arrayCopy(buffer, RESULT, files.contents, files.start(file), WORD);
        }
    }

    /** 04 DC: sets the balance or the count outright (table 7.51), which only a meter under test keys allows. */
    void preset(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        short file = wallet(buffer);
        short record = locate(file, buffer);
        AESKey key = keys.get(files.writeKey(file));
        Sw.require(keys.version(files.writeKey(file)) == KeyFile.TEST_VERSION, Sw.ACCESS);
        Io.receive(apdu, (short) (WORD + LineProtection.MAC));
        line.verify(key, buffer);
        guard.noteCredit(KeyFile.TEST_VERSION);
        Util.arrayCopy(buffer, Io.DATA, files.contents, record, WORD);
    }

    /** 00 DC, the last step of table 7.48. The card has counted the use already, so this only closes it. */
    void updateCounter(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        short file = files.record(buffer);
        Sw.require(files.type(file) == Files.TYPE_COUNTER, Sw.ACCESS);
        short record = locate(file, buffer);
        Io.receive(apdu, WORD);
        Util.arrayCopyNonAtomic(files.contents, record, buffer, RESULT, WORD);
        Sw.require(Bytes.subtract(buffer, RESULT, buffer, Io.DATA), Sw.ACCESS);
        counter.close();
    }

    private short wallet(byte[] buffer) {
        short file = files.record(buffer);
        Sw.require(files.type(file) == Files.TYPE_WALLET && files.writeRule(file) == Files.WRITE_MAC, Sw.ACCESS);
        return file;
    }
}
