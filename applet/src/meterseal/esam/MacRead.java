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
    // The meter number in the ESAM's parameter file, table 6-5.
    private static final byte PARAMETER_FILE = 2;
    private static final short METER_NUMBER = 30;
    private static final short METER_NUMBER_LENGTH = 6;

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
        // The inner Lc counts the MAC, and in a remote read-back the factor too.
        short length = (short) (Bytes.unsigned(buffer[HEADER + ISO7816.OFFSET_LC]) - LineProtection.MAC);
        if (kind == Grants.FOR_MASTER) {
            length -= LineProtection.HALF;
        }
        files.requireWithin(file, offset, length);
        Sw.require(!isRecord || length == Bytes.WORD, Sw.LENGTH);
        AESKey key = key(kind, role, buffer);
        short start = (short) (files.start(file) + offset);
        if (role == KeyFile.WALLET) {
            journal.noteGiven(start);
        }
        Io.send(apdu, line.sign(key, buffer, files.contents, start, length));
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
            short number = (short) (files.start(files.withId(PARAMETER_FILE)) + METER_NUMBER);
            Sw.require(Bytes.equal(buffer, (short) (FACTOR + 2), files.contents, number, METER_NUMBER_LENGTH),
                    Sw.ACCESS);
        }
        return line.diversify(key, buffer, FACTOR);
    }
}
