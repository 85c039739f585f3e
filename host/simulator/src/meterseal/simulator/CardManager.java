package meterseal.simulator;

import java.util.Arrays;
import javacard.framework.ISO7816;

/** The issuer security domain: authenticates a loader, and lets only commands with a good MAC through. */
final class CardManager {
    static final byte[] AID = Bytes.of(0xA0, 0, 0, 1, 0x51, 0, 0, 0);

    private static final byte INS_INITIALIZE_UPDATE = 0x50;
    private static final byte INS_EXTERNAL_AUTHENTICATE = (byte) 0x82;
    private static final int SHORTEST_AID = 5;

    /** One of 02-15, 02-55 and 03. Null on a card that was given no keys. */
    String protocol;
    byte[] encKey;
    byte[] macKey;
    /** SCP02's count of the sessions that there have been. */
    int sequence;

    private final Registry registry;
    private final Memory memory;
    private SecureChannel channel;
    private ContentCommands commands;

    CardManager(Registry registry, Memory memory) {
        this.registry = registry;
        this.memory = memory;
    }

    static boolean isSelectByName(byte[] command) {
        return command[ISO7816.OFFSET_INS] == ISO7816.INS_SELECT && command[ISO7816.OFFSET_CLA] == 0
                && command[ISO7816.OFFSET_P1] == 4 && (command[ISO7816.OFFSET_P2] & ~0x0C) == 0;
    }

    /** A SELECT without a name means the card manager too. */
    static boolean isNamedBy(byte[] select) {
        byte[] name = data(select);
        return name.length == 0 || name.length >= SHORTEST_AID && Bytes.startsWith(AID, name);
    }

    void endSession() {
        channel = null;
        commands = null;
    }

    byte[] select() {
        endSession();
        byte[] longestCommand = Bytes.tlv(0xA5, Bytes.tlv(0x9F65, Bytes.of(0xFF)));
        return Bytes.join(Bytes.tlv(0x6F, Bytes.tlv(0x84, AID), longestCommand), Bytes.word(Status.OK));
    }

    byte[] process(byte[] command) {
        try {
            return Bytes.join(route(command), Bytes.word(Status.OK));
        } catch (Status refusal) {
            return Bytes.word(refusal.word);
        } catch (PowerCut cut) {
            return Bytes.word(ISO7816.SW_UNKNOWN); // which nobody hears
        }
    }

    private byte[] route(byte[] command) {
        byte instruction = command[ISO7816.OFFSET_INS];
        Status.require(instruction != ISO7816.INS_SELECT, Status.NO_APPLICATION);
        Status.require((command[ISO7816.OFFSET_CLA] & ~0x04) == (byte) 0x80, Status.CLASS);
        // The session goes on only if this command proves to belong to it.
        SecureChannel open = channel;
        channel = null;
        if (instruction == INS_INITIALIZE_UPDATE) {
            return initializeUpdate(command);
        }
        Status.require(open != null, Status.SECURITY);
        if (instruction == INS_EXTERNAL_AUTHENTICATE) {
            open.externalAuthenticate(command);
            if (open instanceof Scp02) {
                memory.beforeSystemWrite();
                sequence = sequence + 1 & 0xFFFF;
            }
            channel = open;
            commands = new ContentCommands(registry);
            return new byte[0];
        }
        byte[] data = open.unwrap(command);
        channel = open;
        int p1 = command[ISO7816.OFFSET_P1] & 0xFF;
        return open.wrap(commands.process(instruction, p1, command[ISO7816.OFFSET_P2] & 0xFF, data));
    }

    private byte[] initializeUpdate(byte[] command) {
        int version = command[ISO7816.OFFSET_P1] & 0xFF;
        byte[] challenge = data(command);
        Status.require(protocol != null && (version == 0 || version == SecureChannel.KEY_VERSION), Status.NOT_FOUND);
        Status.require(command[ISO7816.OFFSET_P2] == 0, Status.P1P2);
        Status.require(challenge.length == SecureChannel.CHALLENGE, Status.LENGTH);
        channel = protocol.equals("03")
                ? new Scp03(encKey, macKey, challenge)
                : new Scp02(encKey, macKey, sequence, protocol.equals("02-55"), challenge);
        return channel.initializeUpdate();
    }

    private static byte[] data(byte[] command) {
        return Arrays.copyOfRange(command, Math.min(SecureChannel.HEADER, command.length), command.length);
    }
}
