package meterseal.esam;

import javacard.framework.APDU;
import javacard.framework.Util;
import javacard.security.AESKey;

/** READ BINARY and UPDATE BINARY, under each file's access rule. */
final class BinaryFile {
    private static final short LONGEST_REPLY = 256;

    private final Session session;
    private final Files files;
    private final KeyFile keys;
    private final LineProtection line;
    private final KeyUpdate keyUpdate;
    private final KeyExport keyExport;
    private final Guard guard;

    BinaryFile(Session session, Files files, KeyFile keys, LineProtection line, KeyUpdate update, KeyExport export,
            Guard guard) {
        this.guard = guard;
        this.session = session;
        this.files = files;
        this.keys = keys;
        this.line = line;
        keyUpdate = update;
        keyExport = export;
    }

    /** 00 B0, or 00 B3 of 7.2.11.2, whose Le counts a checksum too. An Le of 00 reads as far as a reply can go. */
    void read(APDU apdu, boolean withChecksum) {
        byte[] buffer = apdu.getBuffer();
        short file = files.binary(buffer);
        files.requireReadable(file);
        short offset = Files.offset(buffer);
        short extra = withChecksum ? (short) 1 : 0;
        short length = (short) (Io.p3(buffer) - extra);
        if (Io.p3(buffer) == 0) {
            short rest = (short) (files.size(file) - offset);
            length = rest < (short) (LONGEST_REPLY - extra) ? rest : (short) (LONGEST_REPLY - extra);
        }
        files.requireWithin(file, offset, length);
        if (files.type(file) == Files.TYPE_KEY_BLOCKS) {
            keyExport.computeFile(buffer);
            Util.arrayCopyNonAtomic(buffer, offset, buffer, (short) 0, length);
        } else {
            Util.arrayCopyNonAtomic(files.contents, (short) (files.start(file) + offset), buffer, (short) 0, length);
        }
        if (withChecksum) {
            buffer[length] = Bytes.sum(buffer, (short) 0, length);
        }
        Io.send(apdu, (short) (length + extra));
    }

    /** 00 D6. */
    void update(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        short file = files.binary(buffer);
        Sw.require(files.writeRule(file) == Files.WRITE_FREE, Sw.ACCESS);
        write(file, buffer, Io.DATA, Io.receive(apdu), false);
    }

    /** 04 D6: plain text or ciphertext, and a MAC. */
    void updateWithMac(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        short file = files.binary(buffer);
        byte rule = files.writeRule(file);
        Sw.require(rule >= Files.WRITE_MAC && rule <= Files.WRITE_KEY_INFORMATION, Sw.ACCESS);
        Sw.require(rule != Files.WRITE_MAC_AUTHENTICATED || session.is(Session.WRITE_BACK_ALLOWED), Sw.ACCESS);
        short length = (short) (Io.receive(apdu) - LineProtection.MAC);
        Sw.require(length > 0, Sw.LENGTH);
        AESKey key = keys.get(files.writeKey(file));
        if (rule == Files.WRITE_KEY_INFORMATION) {
            Sw.require(Files.offset(buffer) == 0, Sw.OFFSET);
            Sw.require(length == files.size(file), Sw.LENGTH);
            keyUpdate.commitRemote(key, buffer, files.contents, files.start(file));
            return;
        }
        boolean closesCount = false;
        if (files.writeKey(file) == KeyFile.FILE_WRITE) {
            closesCount = verifySettings(key, file, buffer, length);
        } else {
            line.verify(key, buffer);
        }
        if (rule == Files.WRITE_ENCRYPTED) {
            write(file, buffer, (short) (Io.DATA + 1), line.decrypt(key, buffer, Io.DATA, length), false);
        } else if (rule == Files.WRITE_ENCRYPTED_WITH_LENGTH) {
            write(file, buffer, Io.DATA, (short) (1 + line.decrypt(key, buffer, Io.DATA, length)), false);
        } else {
            write(file, buffer, Io.DATA, length, closesCount);
        }
    }

    /**
     * An ESAM takes a user card's MAC, which is bound to a purchase, only until someone else changes a setting.
     * Returns whether this write is such a change.
     */
    private boolean verifySettings(AESKey key, short file, byte[] buffer, short length) {
        short offset = Files.offset(buffer);
        boolean isBehindNumber = files.id(file) == Files.PARAMETERS
                && offset >= Files.METER_NUMBER + Files.METER_NUMBER_LENGTH;
        short wallet = files.optional(Files.TYPE_WALLET);
        short count = wallet == Files.NONE || guard.isCountClosed() && !isBehindNumber ? LineProtection.UNBOUND
                : (short) (files.start(wallet) + Bytes.WORD);
        boolean bound = line.verify(key, buffer, files.contents, (short) 0, count);
        Sw.require(!guard.isOn() || files.id(file) != Files.PARAMETERS || isBehindNumber
                || (short) (offset + length) <= Files.METER_NUMBER, Sw.ACCESS);
        return !bound && !isBehindNumber;
    }

    /** Writes atomically. The two parts of a banked file go to its spare bank, and take effect with the second. */
    private void write(short file, byte[] buffer, short from, short length, boolean closesCount) {
        short offset = Files.offset(buffer);
        files.requireWithin(file, offset, length);
        boolean banked = files.type(file) == Files.TYPE_BANKED;
        boolean isSecondPart = banked && offset == Files.FIRST_PART && (short) (offset + length) == files.size(file);
        Sw.require(!isSecondPart || session.get(Session.STAGED_FILE) == files.id(file), Sw.CONDITIONS);
        if (closesCount) {
            guard.closeCount();
        }
        if (banked && offset == 0 && length == Files.FIRST_PART) {
            Util.arrayCopyNonAtomic(buffer, from, files.contents, files.spareBank(file), length);
            session.set(Session.STAGED_FILE, files.id(file));
        } else if (isSecondPart) {
            session.unset(Session.STAGED_FILE);
            Util.arrayCopyNonAtomic(buffer, from, files.contents, (short) (files.spareBank(file) + offset), length);
            files.switchBank(file);
        } else {
            short to = (short) (files.start(file) + offset);
            if (Util.arrayCompare(buffer, from, files.contents, to, length) != 0) {
                Util.arrayCopy(buffer, from, files.contents, to, length);
            }
        }
    }
}
