package meterseal.eseal;

import javacard.framework.APDU;
import javacard.framework.Applet;
import javacard.framework.ISO7816;
import javacard.framework.ISOException;
import javacard.framework.JCSystem;
import javacard.framework.Util;
import javacard.security.MessageDigest;

/**
 * The eSeal: lets a meter boot only firmware that the type-approval authority certified. Its commands are those of
 * table 6 in Myoung, Park and Eun, J-KICS 42(12), 2017, and a few more for the boot check and the audit log.
 *
 * <p>This class only routes; each handler checks everything before it acts. All memory is allocated at install, so
 * that no command can run out of it.
 */
public final class ESeal extends Applet {
    private static final short INS_SELECT = 0x00A4;
    private static final short INS_PUT = 0x0024;
    private static final short INS_TRANSFER = 0x00DA;
    private static final short INS_CERTIFICATE = 0x002A;
    private static final short INS_VERIFY = 0x0020;
    private static final short INS_APPEND = 0x00E2;
    private static final short INS_CONFIRM = (short) 0x8044;
    private static final short INS_GET_DATA = (short) 0x80CA;
    private static final short INS_SIGN_LOG = (short) 0x8088;
    private static final short INS_SELF_TEST = (short) 0x801C;
    private static final short CHAINING = 0x1000;

    private static final short P1P2_TRANSFER = 0x011A;
    private static final short P1P2_VERIFY_CERTIFICATE = 0x0000;
    private static final short P1P2_PSO = (short) 0x8000;
    private static final short P1P2_VERIFY_HASH = 0x0001;
    private static final short P1P2_BOOT_CHECK = 0x0002;

    private final Object[] slots = new Object[Slot.COUNT];
    private final MessageDigest sha256 = Algorithms.sha256();
    private final Staging staging = new Staging();
    private final Certificate certificate = new Certificate(staging.bytes);
    private final Keys keys = new Keys(slots, sha256);
    private final Firmware firmware = new Firmware(slots);
    private final AuditLog log = new AuditLog(slots, sha256, firmware, certificate);
    private final Signers signers = new Signers(slots, certificate, keys, firmware, log);
    private final Personalisation personalisation = new Personalisation(slots, staging, certificate, keys);
    private final Update update = new Update(staging, certificate, keys, signers, firmware, log);
    private final Boot boot = new Boot(keys, firmware, log);
    private final Report report = new Report(personalisation, keys, signers, firmware, log);

    private ESeal() {
    }

    public static void install(byte[] parameters, short offset, byte length) {
        new ESeal().register(parameters, (short) (offset + 1), parameters[offset]);
    }

    /** All that the applet remembers, for a simulator to save. On a card the firewall keeps this from any caller. */
    public Object[] slots() {
        return slots;
    }

    public void process(APDU apdu) {
        if (selectingApplet()) {
            staging.clear();
            return;
        }
        byte event = event(apdu.getBuffer());
        short status = ISO7816.SW_UNKNOWN;
        try {
            status = route(apdu);
        } catch (ISOException refusal) {
            status = refusal.getReason();
            if (event != 0 && Sw.isVerdict(status) && keys.isComplete()) {
                log.recordRefusal(apdu.getBuffer(), event, status, staging.isParsed());
            }
        } finally {
            if (status != Sw.OK && status != Sw.ALREADY_INSTALLED && status != Sw.ONLY_COUNTED) {
                staging.withdraw();
            }
        }
        Sw.require(status == Sw.OK, status);
    }

    /** What a refusal of this command is logged as, or zero. */
    private static byte event(byte[] buffer) {
        short p1p2 = Util.getShort(buffer, ISO7816.OFFSET_P1);
        switch ((short) (Util.getShort(buffer, ISO7816.OFFSET_CLA) & ~CHAINING)) {
            case INS_TRANSFER:
                return AuditLog.TRANSFER;
            case INS_CERTIFICATE:
                return p1p2 == P1P2_PSO ? AuditLog.INSTALL : AuditLog.VERIFY_CERTIFICATE;
            case INS_VERIFY:
                return p1p2 == P1P2_BOOT_CHECK ? AuditLog.BOOT_CHECK : AuditLog.VERIFY_HASH;
            case INS_CONFIRM:
                return AuditLog.CONFIRM;
            default:
                return 0;
        }
    }

    /** Returns 9000, or a status word that is no failure and so withdraws nothing. */
    private short route(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        short command = Util.getShort(buffer, ISO7816.OFFSET_CLA);
        short p1p2 = Util.getShort(buffer, ISO7816.OFFSET_P1);
        short piece = (short) (command & ~CHAINING);
        if (piece == INS_TRANSFER) {
            Sw.require(p1p2 == P1P2_TRANSFER, Sw.P1P2);
            keys.requireComplete();
            staging.transfer(apdu);
            return Sw.OK;
        }
        if (piece == INS_CERTIFICATE) {
            Sw.require(p1p2 == P1P2_VERIFY_CERTIFICATE || p1p2 == P1P2_PSO, Sw.P1P2);
            keys.requireComplete();
            return p1p2 == P1P2_PSO ? update.performSecurityOperation(apdu) : update.verifyCertificate(apdu);
        }
        staging.dropUnfinished();
        switch (command) {
            case INS_SELECT:
                select(apdu);
                return Sw.OK;
            case INS_PUT:
                personalisation.put(apdu);
                return Sw.OK;
            case INS_SELF_TEST:
                keys.selfTest(apdu);
                return Sw.OK;
            case INS_GET_DATA:
                report.getData(apdu);
                return Sw.OK;
            case INS_VERIFY:
                Sw.require(p1p2 == P1P2_VERIFY_HASH || p1p2 == P1P2_BOOT_CHECK, Sw.P1P2);
                keys.requireComplete();
                return p1p2 == P1P2_BOOT_CHECK ? boot.check(apdu) : update.verifyHash(apdu);
            case INS_CONFIRM:
                keys.requireComplete();
                boot.confirm(apdu);
                return Sw.OK;
            case INS_APPEND:
                keys.requireComplete();
                return log.append(apdu);
            case INS_SIGN_LOG:
                keys.requireComplete();
                report.signLog(apdu);
                return Sw.OK;
            default:
                ISOException.throwIt((short) (command & 0x7F00) == 0 ? Sw.INSTRUCTION : Sw.CLASS);
                return Sw.OK;
        }
    }

    /** The paper's SELECT has P1 = 00, which no card's runtime acts on. It arrives here when we are the default. */
    private void select(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        staging.clear();
        Sw.require(Util.getShort(buffer, ISO7816.OFFSET_P1) == 0 && buffer[ISO7816.OFFSET_LC] > 0, Sw.NOT_FOUND);
        byte length = (byte) Io.receive(apdu);
        Sw.require(JCSystem.getAID().equals(buffer, Io.DATA, length), Sw.NOT_FOUND);
    }
}
