package meterseal.esam;

import javacard.framework.APDU;
import javacard.framework.ISO7816;
import javacard.framework.JCSystem;
import javacard.framework.Util;
import javacard.security.AESKey;

/**
 * Changes the ESAM's keys. Each block is staged, and nothing takes effect until the change is complete: locally with
 * the master block that ends a whole set (table 7.48), remotely with the key information (table 7-56).
 */
final class KeyUpdate {
    /** A key block, and within its plain text, after the length byte: usage and id, version, key. */
    static final short BLOCK = 32;
    static final short NAME = 1;
    static final short VERSION = 3;
    static final short KEY = 4;
    static final short CONTENT_LENGTH = 19;

    private static final short P1P2_STAGE = 0x01FF;
    private static final short P1P2_COMMIT = 0x0100;
    /** Every role that a key card carries. */
    private static final short LOCAL_SET = (short) ((1 << KeyFile.CONTROL + 1) - 1 & ~(1 << KeyFile.REMOTE_AUTH));

    // Key information, table 6-9: state, mode, which key, version.
    private static final short INFORMATION = 4;
    private static final short INFORMATION_KEY = Io.DATA + 2;
    private static final short INFORMATION_VERSION = Io.DATA + 3;
    /** The role that each key id names. Id 0 occurs only in the four zeros that clear the control key's version. */
    private static final byte[] REMOTE_ROLES = {
        KeyFile.CONTROL, KeyFile.PARAMETER, KeyFile.CONTROL, KeyFile.REMOTE_AUTH, KeyFile.MASTER, KeyFile.FILE_WRITE,
        KeyFile.FILE_READ,
    };

    private final byte[] lastBlock = JCSystem.makeTransientByteArray(BLOCK, JCSystem.CLEAR_ON_DESELECT);
    private final Identity identity;
    private final Session session;
    private final KeyFile keys;
    private final LineProtection line;
    private final Files files;
    private final Guard guard;

    KeyUpdate(Identity identity, Session session, KeyFile keys, LineProtection line, Files files, Guard guard) {
        this.files = files;
        this.guard = guard;
        this.identity = identity;
        this.session = session;
        this.keys = keys;
        this.line = line;
    }

    /** 84 D4. */
    void writeKey(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        short p1p2 = Util.getShort(buffer, ISO7816.OFFSET_P1);
        Sw.require(identity.isEsam(), Sw.ACCESS);
        Sw.require(p1p2 == P1P2_STAGE || p1p2 == P1P2_COMMIT, Sw.P1P2);
        Io.receive(apdu, BLOCK);
        Util.arrayCopyNonAtomic(buffer, Io.DATA, lastBlock, (short) 0, BLOCK);
        try {
            stage(buffer, p1p2 == P1P2_COMMIT);
        } finally {
            Util.arrayFillNonAtomic(buffer, Io.DATA, BLOCK, (byte) 0);
        }
        if (p1p2 == P1P2_COMMIT) {
            commitLocal();
        }
    }

    private void stage(byte[] buffer, boolean last) {
        AESKey master = keys.get(KeyFile.MASTER);
        guard.takeTry();
        short length = line.decrypt(master, buffer, Io.DATA, BLOCK);
        byte role = KeyFile.role(Util.getShort(buffer, (short) (Io.DATA + NAME)));
        Sw.require(length == CONTENT_LENGTH & role >= 0, Sw.MAC);
        guard.giveTryBack();
        byte version = buffer[Io.DATA + VERSION];
        short staged = session.get(Session.STAGED_KEYS);
        Sw.require(staged == 0 || version == session.get(Session.STAGED_VERSION), Sw.KEY_SET);
        Sw.require((short) (staged & bit(role)) == 0, Sw.KEY_SET);
        staged |= bit(role);
        if (last) {
            Sw.require(role == KeyFile.MASTER && staged == LOCAL_SET, Sw.KEY_SET);
            requireNewer(KeyFile.MASTER, version);
            guard.requireNeverLoaded(version);
        }
        // A set may bring again a key that was changed remotely, but never an older one.
        if (version != keys.version(role)) {
            requireNewer(role, version);
        }
        keys.next(role).setKey(buffer, (short) (Io.DATA + KEY));
        session.set(Session.STAGED_KEYS, staged);
        session.set(Session.STAGED_VERSION, version);
    }

    private void commitLocal() {
        byte version = (byte) session.get(Session.STAGED_VERSION);
        JCSystem.beginTransaction();
        for (byte role = 0; role < KeyFile.ROLES; role++) {
            if ((short) (LOCAL_SET & bit(role)) != 0) {
                keys.advance(role, version);
            }
        }
        if (version == KeyFile.TEST_VERSION) {
            keys.restore();
        }
        if (guard.noteLoad(version)) {
            short balance = files.start(files.ofType(Files.TYPE_WALLET));
            Util.setShort(files.contents, Util.setShort(files.contents, balance, (short) 0), (short) 0);
        }
        JCSystem.commitTransaction();
        finish();
    }

    /** The write of the remote key information, whose MAC covers the one staged block too. */
    void commitRemote(AESKey key, byte[] buffer, byte[] file, short offset) {
        Sw.require(session.is(Session.STAGED_KEYS), Sw.CONDITIONS);
        line.verify(key, buffer, lastBlock, BLOCK, LineProtection.UNBOUND);
        byte id = buffer[INFORMATION_KEY];
        byte version = buffer[INFORMATION_VERSION];
        Sw.require(id > 0 && id < (short) REMOTE_ROLES.length || Bytes.isZero(buffer, Io.DATA, INFORMATION), Sw.KEY);
        byte role = REMOTE_ROLES[id];
        Sw.require(session.get(Session.STAGED_KEYS) == bit(role), Sw.KEY_SET);
        Sw.require(session.get(Session.STAGED_VERSION) == version, Sw.KEY_SET);
        requireNewer(role, version);
        // After a restore anyone can make this MAC, and so could bring recorded blocks back one by one.
        Sw.require(!guard.isRestored(keys.version(KeyFile.WALLET)), Sw.KEY_VERSION);
        JCSystem.beginTransaction();
        keys.advance(role, version);
        Util.arrayCopy(buffer, Io.DATA, file, offset, INFORMATION);
        JCSystem.commitTransaction();
        finish();
    }

    /** Note h of table 6-10. Version 0 is the way back to the test keys. */
    private void requireNewer(byte role, byte version) {
        Sw.require(version == KeyFile.TEST_VERSION || Bytes.unsigned(version) > Bytes.unsigned(keys.version(role)),
                Sw.KEY_VERSION);
    }

    /** Nothing that was begun under the old keys goes on under the new. */
    private void finish() {
        session.dropStaged();
        line.forgetKeys();
    }

    private static short bit(byte role) {
        return (short) (1 << role);
    }
}
