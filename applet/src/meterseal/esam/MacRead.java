package meterseal.esam;

import javacard.framework.APDU;
import javacard.framework.ISO7816;
import javacard.security.AESKey;

/**
 * 04 B0 and 04 B2: read data together with the MAC that another chip, or the master, will check.
 * The command brings the receiver's challenge, the header that the receiver will be sent, and perhaps a factor.
 */
final class MacRead {
    private static final short HEADER = Io.DATA + LineProtection.MAC;
    private static final short FACTOR = HEADER + LineProtection.HEADER;
    private static final short WITHOUT_FACTOR = FACTOR - Io.DATA;
    private static final short WITH_FACTOR = WITHOUT_FACTOR + LineProtection.HALF;
    /** Set in a grant's role: the MAC covers the count of the purchase in this file too. */
    private static final byte BOUND = (byte) 0x80;
    private static final byte PURCHASE_FILE = 2;

    private final Identity identity;
    private final Files files;
    private final KeyFile keys;
    private final LineProtection line;
    private final Grants grants;
    private final UseCounter counter;
    private final Journal journal;

    MacRead(Identity identity, Files files, KeyFile keys, LineProtection line, Grants grants, UseCounter counter,
            Journal journal) {
        this.identity = identity;
        this.files = files;
        this.keys = keys;
        this.line = line;
        this.grants = grants;
        this.counter = counter;
        this.journal = journal;
    }

    void readBinary(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        read(apdu, files.binary(buffer), Files.offset(buffer), false);
    }

    void readRecord(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        short file = files.record(buffer);
        read(apdu, file, RecordFile.offset(files, file, buffer), true);
    }

    private void read(APDU apdu, short file, short offset, boolean isRecord) {
        byte[] buffer = apdu.getBuffer();
        byte kind = kind(buffer, Io.receive(apdu));
        byte role = grants.require(kind, file, offset, buffer, HEADER);
        boolean bound = (role & BOUND) != 0;
        role &= ~BOUND;
        short count = LineProtection.UNBOUND;
        if (files.optional(Files.TYPE_GIVEN) != Files.NONE && (bound || role == KeyFile.WALLET)) {
            count = (short) (files.start(files.withId(PURCHASE_FILE)) + Bytes.WORD);
            // While the office writes, and after a void, the card holds no purchase.
            Sw.require(!Bytes.isZero(files.contents, count, Bytes.WORD), Sw.ACCESS);
        }
        // The inner Lc counts the MAC, and in a remote read-back the factor too.
        short length = (short) (Bytes.unsigned(buffer[HEADER + ISO7816.OFFSET_LC]) - LineProtection.MAC);
        if (kind == Grants.FOR_MASTER) {
            length -= LineProtection.HALF;
        }
        files.requireWithin(file, offset, length);
        Sw.require(!isRecord || length == Bytes.WORD, Sw.LENGTH);
        AESKey key = key(kind, role, buffer);
        short start = (short) (files.start(file) + offset);
        if (count != LineProtection.UNBOUND && !bound) {
            journal.noteGiven(count);
        }
        Io.send(apdu, line.sign(key, buffer, files.contents, start, length, bound ? count : LineProtection.UNBOUND));
    }

    private byte kind(byte[] buffer, short length) {
        if (length == WITHOUT_FACTOR) {
            return Grants.FOR_OWN_METER;
        }
        Sw.require(length == WITH_FACTOR, Sw.LENGTH);
        if (!LineProtection.isMeterFactor(buffer, FACTOR)) {
            return Grants.FOR_CARD;
        }
        return identity.isEsam() ? Grants.FOR_MASTER : Grants.FOR_ANY_METER;
    }

    private AESKey key(byte kind, byte role, byte[] buffer) {
        AESKey key = keys.get(role);
        if (kind == Grants.FOR_OWN_METER) {
            return key;
        }
        if (kind == Grants.FOR_ANY_METER) {
            counter.take(buffer, FACTOR);
            return line.diversifyForMeter(key, keys.version(role), buffer, FACTOR);
        }
        if (kind == Grants.FOR_MASTER && keys.version(role) != KeyFile.TEST_VERSION) {
            // Every ESAM holds the same root, so without this one meter could vouch for another's balance.
            files.requireOwnFactor(buffer, FACTOR);
        }
        return line.diversify(key, buffer, FACTOR);
    }
}
