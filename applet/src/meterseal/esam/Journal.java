package meterseal.esam;

import javacard.framework.APDU;
import javacard.framework.ISO7816;
import javacard.framework.Util;
import javacard.security.AESKey;

/**
 * What a user card can prove to the office: what a file holds, and which purchases have left the card.
 * The office takes a sale back only on that proof.
 */
final class Journal {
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

    /** To be called before the MAC of the purchase at this place is made. Keeps the highest count. */
    void noteGiven(short purchase) {
        short file = files.optional(Files.TYPE_GIVEN);
        short count = (short) (purchase + Bytes.WORD);
        if (file != Files.NONE && Bytes.less(files.contents, files.start(file), files.contents, count)) {
            Util.arrayCopy(files.contents, count, files.contents, files.start(file), Bytes.WORD);
        }
    }

    /**
     * 80 CB: the start of the file in P1, as long as P2 says, and a MAC over the office's eight-byte challenge.
     * It ends the card's own challenge, so a write that was held back on the line cannot follow the proof.
     */
    void attest(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        AESKey key = keys.get(KeyFile.VENDING);
        short file = files.withId(buffer[ISO7816.OFFSET_P1]);
        short length = Bytes.unsigned(buffer[ISO7816.OFFSET_P2]);
        files.requireReadable(file);
        files.requireWithin(file, (short) 0, length);
        Sw.require(length <= Files.FIRST_PART, Sw.LENGTH);
        Io.receive(apdu, LineProtection.HALF);
        session.unset(Session.CHALLENGE_LENGTH);
        Io.send(apdu, line.attest(key, buffer, files.contents, files.start(file), length));
    }
}
