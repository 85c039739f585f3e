package meterseal.esam;

import javacard.framework.APDU;
import javacard.framework.ISO7816;
import javacard.framework.Util;
import javacard.security.AESKey;

/**
 * What a chip can prove to the office. A user card: what its files hold, and which purchases have left it. An ESAM: its
 * wallet and key versions, together with a statement of its meter's.
 */
final class Journal {
    private static final byte[] RECEIPT = {'R', 'E', 'C', 'E', 'I', 'P', 'T', '!'};
    private static final short STATEMENT = 36;

    private final Session session;
    private final Files files;
    private final KeyFile keys;
    private final LineProtection line;

    Journal(Session session, Files files, KeyFile keys, LineProtection line) {
        this.session = session;
        this.files = files;
        this.keys = keys;
        this.line = line;
    }

    /** To be called before a MAC under the wallet key is made for the count at this place. Keeps the highest. */
    void noteGiven(short count) {
        short file = files.ofType(Files.TYPE_GIVEN);
        if (Bytes.less(files.contents, files.start(file), files.contents, count)) {
            Util.arrayCopy(files.contents, count, files.contents, files.start(file), Bytes.WORD);
        }
    }

    /**
     * 80 CB: data, and a MAC over the office's eight-byte challenge. It ends the chip's own challenge, so a write that
     * was held back on the line cannot follow the proof.
     */
    void attest(APDU apdu, boolean isEsam) {
        short length = isEsam ? attestMeter(apdu) : attestFile(apdu);
        session.unset(Session.CHALLENGE_LENGTH);
        Io.send(apdu, length);
    }

    /** The file in P1, from the offset in P2 to its end, or as much as a first part has. */
    private short attestFile(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        AESKey key = keys.get(KeyFile.VENDING);
        short file = files.withId(buffer[ISO7816.OFFSET_P1]);
        short offset = Bytes.unsigned(buffer[ISO7816.OFFSET_P2]);
        short length = (short) (files.size(file) - offset);
        files.requireReadable(file);
        files.requireWithin(file, offset, length);
        Io.receive(apdu, LineProtection.HALF);
        return line.attest(key, buffer, files.contents, (short) (files.start(file) + offset),
                length < Files.FIRST_PART ? length : Files.FIRST_PART);
    }

    private short attestMeter(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        Io.requireP1P2(buffer, (short) 0);
        Io.receive(apdu, (short) (LineProtection.HALF + STATEMENT));
        short start = Io.DATA + LineProtection.HALF;
        short wallet = files.start(files.ofType(Files.TYPE_WALLET));
        short end = Util.arrayCopyNonAtomic(files.contents, wallet, buffer, (short) (start + STATEMENT),
                (short) (2 * Bytes.WORD));
        end = keys.copyVersions(buffer, end);
        end = Util.arrayCopyNonAtomic(files.contents, files.meterNumber(), buffer, end, Files.METER_NUMBER_LENGTH);
        AESKey key = line.diversify(keys.get(KeyFile.MASTER), RECEIPT, (short) 0);
        return line.attest(key, buffer, buffer, start, (short) (end - start));
    }
}
