package meterseal.eseal;

import javacard.framework.APDU;
import javacard.framework.JCSystem;
import javacard.framework.Util;
import javacard.security.MessageDigest;

/**
 * The audit log. Installs and new signers have a chain of their own, so that no flood pushes one out.
 * Other records are capped per power cycle, so that nobody can wear the card out; past the cap they are only counted.
 * Refusals have a cap to themselves, so that ordinary traffic does not use theirs up.
 */
final class AuditLog {
    // A record's first byte. Only APPENDED has contents that the card did not write.
    static final byte APPENDED = 1;
    static final byte VERIFY_CERTIFICATE = 2;
    static final byte VERIFY_HASH = 3;
    static final byte INSTALL = 4;
    static final byte BOOT_CHECK = 5;
    static final byte FALLBACK = 6;
    static final byte CONFIRM = 7;
    static final byte CAP_REACHED = 8;
    static final byte TRANSFER = 9;
    static final byte SIGNER = 10;

    /** A record is about a bank of Firmware, about none, or about this: the certificate that was just parsed. */
    static final short STAGED = -2;
    /** Or about this: the firmware whose identifier starts the command's data. */
    private static final short OFFERED = -3;

    private static final short CAP = 32;
    private static final short P1P2_APPEND = 0x011D;
    private static final short APPEND_LENGTH = 80;
    // A record: event, a spare byte, verdict, the installed firmware, and the description of the one it is about.
    private static final short VERDICT = Chain.RECORD + 2;
    private static final short BEFORE = VERDICT + 2;
    private static final short ABOUT = BEFORE + Firmware.IDENTITY;
    private static final short REFUSALS = Certificate.WORD;
    private static final short OTHERS = REFUSALS + 1;

    final Chain installs;
    final Chain events;
    /** How many records were only counted (4), and how many of each kind were written. SELECT leaves this. */
    private final byte[] sinceReset = JCSystem.makeTransientByteArray((short) (OTHERS + 1), JCSystem.CLEAR_ON_RESET);
    private final Firmware firmware;
    private final Certificate certificate;

    AuditLog(Object[] slots, MessageDigest sha256, Firmware firmware, Certificate certificate) {
        installs = new Chain(slots, Slot.INSTALL_CHAIN, sha256);
        events = new Chain(slots, Slot.EVENT_CHAIN, sha256);
        this.firmware = firmware;
        this.certificate = certificate;
    }

    /** APPEND: 80 bytes of the meter's own. */
    short append(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        Io.requireP1P2(buffer, P1P2_APPEND);
        Io.receive(apdu, APPEND_LENGTH);
        if (!admit(buffer, OTHERS)) {
            return Sw.ONLY_COUNTED;
        }
        begin(buffer, APPENDED);
        Util.arrayCopyNonAtomic(buffer, Io.DATA, buffer, BEFORE, APPEND_LENGTH);
        events.prepare(buffer);
        events.commit(buffer);
        return Sw.OK;
    }

    /** Logs that the staged certificate passed a step. */
    void recordPass(byte[] buffer, byte event, short verdict) {
        record(buffer, OTHERS, event, verdict, STAGED);
    }

    void recordRefusal(byte[] buffer, byte event, short verdict, boolean isParsed) {
        short about = isParsed ? STAGED : Firmware.NONE;
        record(buffer, REFUSALS, event, verdict, event == BOOT_CHECK || event == CONFIRM ? OFFERED : about);
    }

    private void record(byte[] buffer, short kind, byte event, short verdict, short about) {
        if (admit(buffer, kind)) {
            prepare(events, buffer, event, verdict, about);
            events.commit(buffer);
        }
    }

    /** After an install, which only the authority can bring about. A meter may stay powered for years. */
    void renewCaps() {
        sinceReset[REFUSALS] = 0;
        sinceReset[OTHERS] = 0;
    }

    /** Readies a record for a caller that will commit it in a transaction of its own. */
    void prepare(Chain chain, byte[] buffer, byte event, short verdict, short about) {
        begin(buffer, event);
        Util.setShort(buffer, VERDICT, verdict);
        firmware.copyIdentity(firmware.installed(), buffer, BEFORE);
        if (about == STAGED) {
            Firmware.describe(certificate, buffer, ABOUT);
        } else if (about == OFFERED) {
            Util.arrayCopyNonAtomic(buffer, Io.DATA, buffer, (short) (ABOUT + Firmware.IDENTIFIER), Certificate.WORD);
        } else if (about != Firmware.NONE) {
            Util.arrayCopyNonAtomic(firmware.banks, about, buffer, ABOUT, Firmware.DESCRIPTION);
        }
        chain.prepare(buffer);
    }

    private static void begin(byte[] buffer, byte event) {
        Util.arrayFillNonAtomic(buffer, Chain.RECORD, Chain.RECORD_LENGTH, (byte) 0);
        buffer[Chain.RECORD] = event;
    }

    /** The count is lost with the power, so the first record that is refused leaves a mark in the chain. */
    private boolean admit(byte[] buffer, short kind) {
        if (sinceReset[kind] < CAP) {
            sinceReset[kind]++;
            return true;
        }
        if (sinceReset[kind] == CAP) {
            sinceReset[kind]++;
            prepare(events, buffer, CAP_REACHED, Sw.ONLY_COUNTED, Firmware.NONE);
            events.commit(buffer);
        }
        Bytes.increment(sinceReset, (short) 0, Certificate.WORD);
        return false;
    }

    /** Both chains' summaries, and how many records were only counted since the last reset. */
    short copySummary(byte[] to, short offset) {
        short end = events.copySummary(to, installs.copySummary(to, offset));
        return Util.arrayCopyNonAtomic(sinceReset, (short) 0, to, end, Certificate.WORD);
    }
}
