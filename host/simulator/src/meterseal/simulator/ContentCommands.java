package meterseal.simulator;

import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.Arrays;

/** INSTALL, LOAD, DELETE and GET STATUS in one secure channel session (GlobalPlatform 2.2.1, chapter 11). */
final class ContentCommands {
    private static final byte INS_DELETE = (byte) 0xE4;
    private static final byte INS_INSTALL = (byte) 0xE6;
    private static final byte INS_LOAD = (byte) 0xE8;
    private static final byte INS_GET_STATUS = (byte) 0xF2;

    private static final int FOR_LOAD = 0x02;
    private static final int FOR_INSTALL_AND_SELECTION = 0x0C;
    private static final int LAST_BLOCK = 0x80;
    private static final int WITH_RELATED = 0x80;
    private static final int OF_MANAGER = 0x80;
    private static final int OF_APPLETS = 0x40;
    private static final int OF_PACKAGES = 0x20;
    private static final int OF_PACKAGES_AND_MODULES = 0x10;
    private static final int TAGGED = 0x02;

    private static final int TAG_AID = 0x4F;
    private static final int SECURITY_DOMAIN = 0x80;
    private static final int DEFAULT_SELECTED = 0x04;
    private static final int OP_READY_OR_LOADED = 0x01;
    private static final int SELECTABLE = 0x07;
    private static final int SHA_1_BYTES = 20;
    private static final byte[] NO_RECEIPT = {0};

    private final Registry registry;
    private Load load;

    /** A load file on its way in. */
    private static final class Load {
        final ByteArrayOutputStream received = new ByteArrayOutputStream();
        Content content;
        byte[] hash;
        int blocks;
    }

    ContentCommands(Registry registry) {
        this.registry = registry;
    }

    byte[] process(byte instruction, int p1, int p2, byte[] data) {
        Load unfinished = load;
        load = null; // any other command, or a refused block, ends a load
        switch (instruction) {
            case INS_INSTALL:
                Status.require((p1 == FOR_LOAD || p1 == FOR_INSTALL_AND_SELECTION) && p2 == 0, Status.P1P2);
                return p1 == FOR_LOAD ? installForLoad(fields(data, 5)) : install(fields(data, 6));
            case INS_LOAD:
                return load(unfinished, p1, p2, data);
            case INS_DELETE:
                Status.require(p1 == 0 && (p2 & ~WITH_RELATED) == 0, Status.P1P2);
                registry.delete(aid(data), p2 == WITH_RELATED);
                return NO_RECEIPT;
            case INS_GET_STATUS:
                Status.require(p2 == TAGGED, Status.P1P2);
                return getStatus(p1, aid(data));
            default:
                throw new Status(Status.INSTRUCTION);
        }
    }

    /** The package, its security domain, its hash, parameters and a token. */
    private byte[] installForLoad(byte[][] fields) {
        Content content = registry.find(c -> Arrays.equals(fields[0], c.cap().aid()), Status.DATA);
        Status.require(fields[1].length == 0 || Arrays.equals(fields[1], CardManager.AID), Status.NOT_FOUND);
        Status.require(!content.loaded, Status.CONDITIONS);
        load = new Load();
        load.content = content;
        load.hash = fields[2];
        return NO_RECEIPT;
    }

    private byte[] load(Load open, int p1, int block, byte[] data) {
        Status.require(open != null, Status.CONDITIONS);
        Status.require((p1 & ~LAST_BLOCK) == 0 && block == open.blocks++, Status.P1P2);
        open.received.writeBytes(data);
        Status.require(open.received.size() <= registry.freeBytes(), Status.NO_MEMORY);
        if (p1 == LAST_BLOCK) {
            byte[] loadFile = open.received.toByteArray();
            Status.require(open.hash.length == 0 || hasHash(loadFile, open.hash), Status.DATA);
            registry.load(open.content, loadFile);
        } else {
            load = open;
        }
        return NO_RECEIPT;
    }

    /** The package, the applet's class, its instance, privileges, parameters and a token. */
    private byte[] install(byte[][] fields) {
        Content content = registry.find(c -> c.loaded && Arrays.equals(fields[0], c.cap().aid())
                && Arrays.equals(fields[1], c.appletAid), Status.NOT_FOUND);
        byte[] privileges = fields[3];
        Status.require(Arrays.equals(fields[2], content.appletAid), Status.DATA);
        Status.require(privileges.length == 1 || privileges.length == 3, Status.DATA);
        Status.require((privileges[0] & ~DEFAULT_SELECTED) == 0, Status.DATA);
        Status.require(Bytes.startsWith(fields[4], Bytes.of(0xC9)), Status.DATA);
        registry.install(content, privileges[0] == DEFAULT_SELECTED);
        return NO_RECEIPT;
    }

    private byte[] getStatus(int subset, byte[] prefix) {
        Status.require(subset == OF_MANAGER || subset == OF_APPLETS || subset == OF_PACKAGES
                || subset == OF_PACKAGES_AND_MODULES, Status.P1P2);
        if (subset == OF_MANAGER) {
            return entry(CardManager.AID, OP_READY_OR_LOADED, privileges(Registry.CARD_MANAGER, SECURITY_DOMAIN));
        }
        byte[] found = new byte[0];
        for (Content content : registry.contents.values()) {
            byte[] packageAid = content.cap().aid();
            if (subset == OF_APPLETS && content.applet != null && Bytes.startsWith(content.appletAid, prefix)) {
                byte[] details = Bytes.join(privileges(content.name, 0), Bytes.tlv(0xC4, packageAid));
                found = Bytes.join(found, entry(content.appletAid, SELECTABLE, details));
            } else if (subset != OF_APPLETS && content.loaded && Bytes.startsWith(packageAid, prefix)) {
                byte[] modules = subset == OF_PACKAGES ? new byte[0] : Bytes.tlv(0x84, content.appletAid);
                byte[] details = Bytes.join(Bytes.tlv(0xCE, content.cap().version()), modules);
                found = Bytes.join(found, entry(packageAid, OP_READY_OR_LOADED, details));
            }
        }
        Status.require(found.length > 0, Status.NOT_FOUND);
        return found;
    }

    private byte[] privileges(String name, int others) {
        return Bytes.tlv(0xC5, Bytes.of(others | (registry.defaultName().equals(name) ? DEFAULT_SELECTED : 0), 0, 0));
    }

    private static byte[] entry(byte[] aid, int lifeCycle, byte[] details) {
        return Bytes.tlv(0xE3, Bytes.tlv(TAG_AID, aid), Bytes.tlv(0x9F70, Bytes.of(lifeCycle)), details);
    }

    private static byte[] aid(byte[] data) {
        Status.require(data.length > 0 && data[0] == TAG_AID, Status.DATA);
        return fields(Arrays.copyOfRange(data, 1, data.length), 1)[0];
    }

    /** Exactly this many values, each behind one byte of length. */
    private static byte[][] fields(byte[] data, int count) {
        ByteBuffer rest = ByteBuffer.wrap(data);
        byte[][] fields = new byte[count][];
        for (int i = 0; i < count; i++) {
            Status.require(rest.hasRemaining(), Status.DATA);
            fields[i] = new byte[rest.get() & 0xFF];
            Status.require(fields[i].length <= rest.remaining(), Status.DATA);
            rest.get(fields[i]);
        }
        Status.require(!rest.hasRemaining(), Status.DATA);
        return fields;
    }

    /** The hash leaves out C4 and its length, which is 82 and two bytes for any package that a card could take. */
    private static boolean hasHash(byte[] loadFile, byte[] hash) {
        byte[] code = Arrays.copyOfRange(loadFile, Math.min(4, loadFile.length), loadFile.length);
        try {
            MessageDigest digest = MessageDigest.getInstance(hash.length == SHA_1_BYTES ? "SHA-1" : "SHA-256");
            return Arrays.equals(hash, digest.digest(code));
        } catch (NoSuchAlgorithmException impossible) {
            throw new IllegalStateException(impossible);
        }
    }
}
