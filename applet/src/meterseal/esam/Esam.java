package meterseal.esam;

import javacard.framework.APDU;
import javacard.framework.Applet;
import javacard.framework.ISO7816;
import javacard.framework.ISOException;
import javacard.framework.Util;
import javacard.security.CryptoException;

/**
 * The ESAM of a prepaid meter, and each of its CPU cards. Clause and table numbers are those of State Grid's
 * specification for security authentication of smart meter information exchange.
 *
 * <p>What a chip is follows from what it was given at issue: a profile, files with their access rules, keys, and the
 * list of commands that it will MAC. This class only routes; each handler checks everything before it acts.
 * All memory is allocated at install, so that no command can run out of it.
 */
public final class Esam extends Applet {
    // CLA and INS together, because the class says whether a command carries a MAC.
    private static final short INS_SELECT = 0x00A4;
    private static final short INS_GET_CHALLENGE = 0x0084;
    private static final short INS_INTERNAL_AUTHENTICATE = 0x0088;
    private static final short INS_EXTERNAL_AUTHENTICATE = 0x0082;
    private static final short INS_DIVERSIFY_OR_ENCRYPT = (short) 0x80FA;
    private static final short INS_READ_BINARY = 0x00B0;
    private static final short INS_READ_BINARY_CHECKSUM = 0x00B3;
    private static final short INS_UPDATE_BINARY = 0x00D6;
    private static final short INS_UPDATE_BINARY_MAC = 0x04D6;
    private static final short INS_READ_BINARY_MAC = 0x04B0;
    private static final short INS_READ_RECORD = 0x00B2;
    private static final short INS_READ_RECORD_MAC = 0x04B2;
    private static final short INS_UPDATE_RECORD = 0x00DC;
    private static final short INS_UPDATE_RECORD_MAC = 0x04DC;
    private static final short INS_INCREASE = (short) 0x8432;
    private static final short INS_DECREASE = (short) 0x8030;
    private static final short INS_WRITE_KEY = (short) 0x84D4;
    private static final short INS_PREPARE_KEY = (short) 0x801A;
    private static final short INS_EXPORT_KEY = (short) 0x80E6;
    private static final short INS_EXPORT_KEY_AS_PRINTED = (short) 0xBFE6;
    private static final short INS_GET_DATA = (short) 0x80CA;
    private static final short INS_ATTEST = (short) 0x80CB;
    private static final short INS_SELF_TEST = (short) 0x801C;
    private static final short INS_BEGIN_ISSUE = (short) 0x8010;
    private static final short INS_CREATE_FILE = (short) 0x80E0;
    private static final short INS_ADD_GRANT = (short) 0x80E2;
    private static final short INS_PUT_KEY = (short) 0x80D4;
    private static final short INS_FILL_FILE = (short) 0x80D6;
    private static final short INS_GUARD = (short) 0x80E4;
    private static final short INS_LOCK = (short) 0x8044;

    private final Object[] slots = new Object[Slot.COUNT];
    private final Session session = new Session();
    private final Identity identity = new Identity(slots);
    private final Guard guard = new Guard(slots, identity);
    private final Files files = new Files(slots, identity, session);
    private final KeyFile keys = new KeyFile(slots, files);
    private final Grants grants = new Grants(slots, files);
    private final UseCounter counter = new UseCounter(slots, files, session);
    private final LineProtection line = new LineProtection(identity, session, guard);
    private final Authentication authentication = new Authentication(identity, session, keys, line, files, guard);
    private final KeyUpdate keyUpdate = new KeyUpdate(identity, session, keys, line, files, guard);
    private final KeyExport keyExport = new KeyExport(identity, session, keys, line, counter, guard);
    private final BinaryFile binary = new BinaryFile(session, files, keys, line, keyUpdate, keyExport, guard);
    private final RecordFile records = new RecordFile(files, keys, line, counter, guard);
    private final Journal journal = new Journal(session, files, keys, line);
    private final MacRead macRead = new MacRead(identity, files, keys, line, grants, counter, journal);
    private final Issuing issuing = new Issuing(identity, session, files, keys, grants, guard);

    private Esam() {
    }

    public static void install(byte[] parameters, short offset, byte length) {
        try {
            new Esam().register(parameters, (short) (offset + 1), parameters[offset]);
        } catch (CryptoException missing) {
            ISOException.throwIt(Sw.NO_AES);
        }
    }

    /** All that the applet remembers, for a simulator to save. On a card the firewall keeps this from any caller. */
    public Object[] slots() {
        return slots;
    }

    public void process(APDU apdu) {
        if (selectingApplet()) {
            session.clear();
            return;
        }
        boolean done = false;
        try {
            short command = Util.getShort(apdu.getBuffer(), ISO7816.OFFSET_CLA);
            if (!processAtAnyTime(apdu, command) && !processIssuing(apdu, command)) {
                processIssued(apdu, command);
            }
            done = true;
        } finally {
            if (!done) {
                session.dropStaged();
            }
        }
    }

    private boolean processAtAnyTime(APDU apdu, short command) {
        switch (command) {
            case INS_SELECT:
                files.select(apdu);
                return true;
            case INS_GET_CHALLENGE:
                authentication.getChallenge(apdu);
                return true;
            case INS_SELF_TEST:
                line.selfTest(apdu);
                return true;
            case INS_GET_DATA:
                identity.getData(apdu, keys, guard);
                return true;
            default:
                return false;
        }
    }

    private boolean processIssuing(APDU apdu, short command) {
        switch (command) {
            case INS_BEGIN_ISSUE:
                issuing.begin(apdu);
                return true;
            case INS_CREATE_FILE:
                issuing.createFile(apdu);
                return true;
            case INS_ADD_GRANT:
                issuing.addGrant(apdu);
                return true;
            case INS_PUT_KEY:
                issuing.putKey(apdu);
                return true;
            case INS_FILL_FILE:
                issuing.fillFile(apdu);
                return true;
            case INS_GUARD:
                issuing.guard(apdu);
                return true;
            case INS_LOCK:
                issuing.lock(apdu);
                return true;
            default:
                return false;
        }
    }

    private void processIssued(APDU apdu, short command) {
        Sw.require(identity.isIssued(), Sw.NOT_ISSUED);
        switch (command) {
            case INS_INTERNAL_AUTHENTICATE:
                authentication.internalAuthenticate(apdu);
                break;
            case INS_EXTERNAL_AUTHENTICATE:
                authentication.externalAuthenticate(apdu);
                break;
            case INS_DIVERSIFY_OR_ENCRYPT:
                authentication.diversifyOrEncrypt(apdu);
                break;
            case INS_READ_BINARY:
            case INS_READ_BINARY_CHECKSUM:
                binary.read(apdu, command == INS_READ_BINARY_CHECKSUM);
                break;
            case INS_UPDATE_BINARY:
                binary.update(apdu);
                break;
            case INS_UPDATE_BINARY_MAC:
                binary.updateWithMac(apdu);
                break;
            case INS_READ_BINARY_MAC:
                macRead.readBinary(apdu);
                break;
            case INS_READ_RECORD_MAC:
                macRead.readRecord(apdu);
                break;
            case INS_ATTEST:
                journal.attest(apdu, identity.isEsam());
                break;
            case INS_READ_RECORD:
                records.read(apdu);
                break;
            case INS_UPDATE_RECORD:
                records.updateCounter(apdu);
                break;
            case INS_UPDATE_RECORD_MAC:
                records.preset(apdu);
                break;
            case INS_INCREASE:
                records.increase(apdu);
                break;
            case INS_DECREASE:
                records.decrease(apdu);
                break;
            case INS_WRITE_KEY:
                keyUpdate.writeKey(apdu);
                break;
            case INS_PREPARE_KEY:
                keyExport.prepare(apdu);
                break;
            case INS_EXPORT_KEY:
            case INS_EXPORT_KEY_AS_PRINTED:
                keyExport.export(apdu);
                break;
            default:
                // The classes in use are 00, 04, 80 and 84.
                ISOException.throwIt((short) (command & 0x7B00) == 0 ? Sw.INSTRUCTION : Sw.CLASS);
        }
    }
}
