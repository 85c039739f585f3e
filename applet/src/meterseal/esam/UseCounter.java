package meterseal.esam;

import javacard.framework.JCSystem;
import javacard.framework.Util;

/**
 * How many more meters a tool card may serve (7.2.4.4, 7.2.5.6).
 *
 * <p>The text leaves the counting to the meter. Here the card takes a use before its first output for a meter, and
 * keeps that use open, so that the meter can finish after the card was pulled, even at zero.
 */
final class UseCounter {
    private static final short HALF = LineProtection.HALF;
    private static final short IS_OPEN = HALF;

    /** The factor of the meter that is being served, and whether there is one. */
    private final byte[] open = new byte[HALF + 1];
    private final Files files;
    private final Session session;

    UseCounter(Object[] slots, Files files, Session session) {
        slots[Slot.OPEN_USE] = open;
        this.files = files;
        this.session = session;
    }

    private boolean isOpenFor(byte[] factor, short offset) {
        return open[IS_OPEN] != 0 && Bytes.equal(open, (short) 0, factor, offset, HALF);
    }

    private short value() {
        return files.start(files.ofType(Files.TYPE_COUNTER));
    }

    void requireAvailable(byte[] factor, short offset) {
        Sw.require(isOpenFor(factor, offset) || !Bytes.isZero(files.contents, value(), Bytes.WORD), Sw.USED_UP);
    }

    void take(byte[] factor, short offset) {
        requireAvailable(factor, offset);
        if (!isOpenFor(factor, offset)) {
            JCSystem.beginTransaction();
            Bytes.subtract(files.contents, value(), Bytes.ONE, (short) 0);
            Util.arrayCopy(factor, offset, open, (short) 0, HALF);
            open[IS_OPEN] = 1;
            JCSystem.commitTransaction();
        }
    }

    void close() {
        session.unset(Session.PREPARED);
        if (open[IS_OPEN] != 0) {
            open[IS_OPEN] = 0;
        }
    }
}
