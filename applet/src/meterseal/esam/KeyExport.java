package meterseal.esam;

import javacard.framework.APDU;
import javacard.framework.ISO7816;
import javacard.framework.JCSystem;
import javacard.framework.Util;
import javacard.security.AESKey;
import javacardx.crypto.Cipher;

/**
 * A key load or key restore card's side of table 7.48. Every block is computed for the meter that 80 1A named, and is
 * wrapped under the master key that this meter has now, so reading the card reveals no key.
 */
final class KeyExport {
    /** File 3, 7.2.4.5: a frame around four blocks. */
    static final short FILE_SIZE = 134;

    private static final byte[] FILE_ROLES = {KeyFile.WRITE_BACK, KeyFile.FILE_READ, KeyFile.CARD_AUTH, KeyFile.MASTER};
    private static final short FRAME_HEADER = 4;
    private static final byte FRAME_START = 0x68;
    private static final byte FRAME_END = 0x16;
    private static final byte P1_PREPARE = 0x1E;
    private static final short P1P2_EXPORT = 0x0002;
    private static final short EXPORT_LENGTH = 3;

    private final byte[] factor = JCSystem.makeTransientByteArray(LineProtection.HALF, JCSystem.CLEAR_ON_DESELECT);
    private final Identity identity;
    private final Session session;
    private final KeyFile keys;
    private final LineProtection line;
    private final UseCounter counter;
    private final Guard guard;

    KeyExport(Identity identity, Session session, KeyFile keys, LineProtection line, UseCounter counter, Guard guard) {
        this.guard = guard;
        this.identity = identity;
        this.session = session;
        this.keys = keys;
        this.line = line;
        this.counter = counter;
    }

    /** The role that goes with each P2 of 80 1A, or -1. */
    private static byte role(short p2) {
        switch (p2) {
            case 1:
                return KeyFile.WALLET;
            case 2:
                return KeyFile.FILE_WRITE;
            case 6:
                return KeyFile.PARAMETER;
            case 7:
                return KeyFile.CONTROL;
            default:
                return -1;
        }
    }

    /** 80 1A: names the meter, and the key that E6 will give. */
    void prepare(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        session.unset(Session.PREPARED);
        Sw.require(identity.isKeyCard(), Sw.ACCESS);
        Sw.require(buffer[ISO7816.OFFSET_P1] == P1_PREPARE && role(buffer[ISO7816.OFFSET_P2]) >= 0, Sw.P1P2);
        Io.receive(apdu, LineProtection.HALF);
        Sw.require(LineProtection.isMeterFactor(buffer, Io.DATA), Sw.DATA);
        counter.requireAvailable(buffer, Io.DATA);
        Util.arrayCopyNonAtomic(buffer, Io.DATA, factor, (short) 0, LineProtection.HALF);
        session.set(Session.PREPARED, buffer[ISO7816.OFFSET_P2]);
    }

    /** 80 E6: the data is usage, id and 00, and must name the key that was prepared. */
    void export(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        Sw.require(identity.isKeyCard(), Sw.ACCESS);
        Io.requireP1P2(buffer, P1P2_EXPORT);
        Io.receive(apdu, EXPORT_LENGTH);
        Sw.require(session.is(Session.PREPARED), Sw.CONDITIONS);
        byte role = role(session.get(Session.PREPARED));
        Sw.require(Util.getShort(buffer, Io.DATA) == KeyFile.name(role) && buffer[Io.DATA + 2] == 0, Sw.KEY);
        computeBlock(role, buffer, (short) 0);
        Io.send(apdu, KeyUpdate.BLOCK);
    }

    /** Puts all of file 3 into the buffer. */
    void computeFile(byte[] buffer) {
        Sw.require(session.is(Session.PREPARED), Sw.CONDITIONS);
        short end = FRAME_HEADER;
        for (short i = 0; i < (short) FILE_ROLES.length; i++) {
            computeBlock(FILE_ROLES[i], buffer, end);
            end += KeyUpdate.BLOCK;
        }
        buffer[0] = FRAME_START;
        buffer[1] = identity.profile();
        Util.setShort(buffer, (short) 2, (short) (end - FRAME_HEADER));
        buffer[end] = Bytes.sum(buffer, (short) 1, (short) (end - 1));
        buffer[(short) (end + 1)] = FRAME_END;
    }

    private void computeBlock(byte role, byte[] to, short offset) {
        AESKey master = keys.get(KeyFile.MASTER);
        AESKey key = keys.next(role);
        Sw.require(key.isInitialized(), Sw.KEY);
        counter.take(factor, (short) 0);

        byte version = keys.nextVersion();
        if (role == KeyFile.MASTER) {
            key = forMeter(key, version);
        } else if (role != KeyFile.WRITE_BACK && role != KeyFile.FILE_READ && role != KeyFile.CARD_AUTH) {
            key = line.diversifyForMeter(key, version, factor, (short) 0);
        }
        Util.arrayFillNonAtomic(to, offset, KeyUpdate.BLOCK, (byte) 0);
        to[offset] = KeyUpdate.CONTENT_LENGTH;
        Util.setShort(to, (short) (offset + KeyUpdate.NAME), KeyFile.name(role));
        to[(short) (offset + KeyUpdate.VERSION)] = version;
        key.getKey(to, (short) (offset + KeyUpdate.KEY));
        to[(short) (offset + 1 + KeyUpdate.CONTENT_LENGTH)] = LineProtection.PAD;
        // A guarded card has the root of the meters' transport keys.
        master = guard.isOn() ? line.diversify(master, factor, (short) 0)
                : forMeter(master, keys.version(KeyFile.MASTER));
        line.cbc(master, Cipher.MODE_ENCRYPT, to, offset, KeyUpdate.BLOCK);
    }

    /** A master key is the transport key as it is, or in production the meter's own. */
    private AESKey forMeter(AESKey master, byte version) {
        return version == KeyFile.TEST_VERSION ? master : line.diversify(master, factor, (short) 0);
    }
}
