package meterseal.eseal;

import javacard.framework.APDU;
import javacard.framework.JCSystem;
import javacard.framework.Util;

/** The boot loader's question, and the new firmware's word that it runs. */
final class Boot {
    static final short NONCE = 16;

    private static final byte INSTALLED = 1;
    private static final byte FALLBACK = 2;
    /** The signed message is a prefix, the verdict, and the command's data. */
    private static final short PREFIX = 2;
    private static final short CONFIRM_LENGTH = Certificate.WORD + Keys.DIGEST;

    private final Keys keys;
    private final Firmware firmware;
    private final AuditLog log;

    Boot(Keys keys, Firmware firmware, AuditLog log) {
        this.keys = keys;
        this.firmware = firmware;
        this.log = log;
    }

    /**
     * The data of VERIFY hash, and a nonce. The time is ignored, because a flat battery resets the clock. The answer
     * is signed, or a swapped card would boot anything. Passing with the installed firmware writes nothing.
     */
    short check(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        short length = Update.HASH_LENGTH + NONCE;
        Io.receive(apdu, length);
        short installed = firmware.installed();
        short confirmed = firmware.confirmed();
        Sw.require(installed != Firmware.NONE, Sw.NOTHING_INSTALLED);
        byte verdict = INSTALLED;
        if (!firmware.holds(installed, buffer, Update.IDENTIFIER, buffer, Update.DIGEST)) {
            Sw.require(firmware.holds(confirmed, buffer, Update.IDENTIFIER, buffer, Update.DIGEST), Sw.DIGEST);
            verdict = FALLBACK;
            logFallback(buffer, confirmed);
        }
        short end = Util.arrayCopyNonAtomic(buffer, Io.DATA, buffer, PREFIX, length);
        buffer[0] = Keys.SIGNS_BOOT;
        buffer[1] = verdict;
        short signature = (short) (keys.sign(buffer, end) - end);
        buffer[0] = verdict;
        Io.send(apdu, Util.arrayCopyNonAtomic(buffer, end, buffer, (short) 1, signature));
        return Sw.OK;
    }

    /** Once for each install, and so outside the cap. */
    private void logFallback(byte[] buffer, short confirmed) {
        if (!firmware.fellBack()) {
            log.prepare(log.events, buffer, AuditLog.FALLBACK, Sw.OK, confirmed);
            JCSystem.beginTransaction();
            firmware.noteFallback();
            log.events.commit(buffer);
            JCSystem.commitTransaction();
        }
    }

    /**
     * CONFIRM names the running firmware, so that the old one, after a fallback, cannot confirm the new. With a nonce
     * it is answered by a signed receipt, because anyone on the line can say 9000.
     */
    void confirm(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        Io.requireP1P2(buffer, (short) 0);
        boolean wantsReceipt = Io.p3(buffer) == CONFIRM_LENGTH + NONCE;
        Io.receive(apdu, wantsReceipt ? (short) (CONFIRM_LENGTH + NONCE) : CONFIRM_LENGTH);
        short installed = firmware.installed();
        Sw.require(installed != Firmware.NONE, Sw.NOTHING_INSTALLED);
        Sw.require(firmware.holds(installed, buffer, Io.DATA, buffer, (short) (Io.DATA + Certificate.WORD)), Sw.DIGEST);
        if (firmware.confirmed() != installed) {
            log.prepare(log.events, buffer, AuditLog.CONFIRM, Sw.OK, installed);
            JCSystem.beginTransaction();
            firmware.confirm();
            log.events.commit(buffer);
            JCSystem.commitTransaction();
        }
        if (wantsReceipt) {
            short end = Util.arrayCopyNonAtomic(buffer, Io.DATA, buffer, (short) 1, (short) (CONFIRM_LENGTH + NONCE));
            buffer[0] = Keys.SIGNS_CONFIRM;
            short signature = (short) (keys.sign(buffer, end) - end);
            Io.send(apdu, Util.arrayCopyNonAtomic(buffer, end, buffer, (short) 0, signature));
        }
    }
}
