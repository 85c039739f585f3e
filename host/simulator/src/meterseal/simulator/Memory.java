package meterseal.simulator;

import java.util.ArrayDeque;
import java.util.Arrays;
import java.util.Collections;
import java.util.Deque;
import java.util.IdentityHashMap;
import java.util.Map;
import java.util.Set;
import javacard.framework.SystemException;
import javacard.framework.TransactionException;
import javacard.security.Key;
import javacard.security.KeyBuilder;
import meterseal.simulator.Tally.Of;

/** One card's view of its memory: what is RAM and what is persistent, who was written, and how to undo it. */
final class Memory {
    /** The most that one transaction or atomic copy may write. The weakest card measured has 384 bytes. */
    static final short COMMIT_CAPACITY = 256;

    /** The free RAM of the card that has least. */
    static final int RAM = 1993;

    final Tally tally = new Tally();
    private final Set<Object> ram = Collections.newSetFromMap(new IdentityHashMap<>());
    private final Map<Object, Installed> owners = new IdentityHashMap<>();
    private final Deque<Runnable> journal = new ArrayDeque<>();
    private boolean installing;
    private boolean inTransaction;
    private int committing;
    private long cutAt = Long.MAX_VALUE;
    private boolean powerless;

    void addRam(Object array) {
        ram.add(array);
    }

    void takeRam(int bytes) {
        if (tally.get(Of.RAM_BYTES) + bytes > RAM) {
            SystemException.throwIt(SystemException.NO_TRANSIENT_SPACE);
        }
        tally.add(Of.RAM_BYTES, bytes);
    }

    int ramInUse() {
        return (int) tally.get(Of.RAM_BYTES);
    }

    void releaseRam(int bytes) {
        tally.add(Of.RAM_BYTES, -bytes);
    }

    /** A cipher's output is written where no hook sees it. */
    void requireRam(Object array) {
        if (!ram.contains(array)) {
            throw new IllegalStateException("a cipher's output outside RAM");
        }
    }

    /** Arms a cut before the write that follows this many more. */
    void cutPowerAfter(long writes) {
        cutAt = writes < 0 ? Long.MAX_VALUE : writes() + writes;
    }

    /** Whether the power will fail in the middle of this write. */
    boolean isTorn(Object array, int length) {
        return writes() == cutAt && !powerless && length > 0 && owners.containsKey(array);
    }

    boolean isPowerless() {
        return powerless;
    }

    void restorePower() {
        if (powerless) {
            cutAt = Long.MAX_VALUE;
        }
        powerless = false;
    }

    void addSlots(Installed applet) {
        for (Object slot : applet.slots) {
            owners.put(slot, applet);
        }
    }

    void removeSlots(Installed applet) {
        owners.values().removeIf(owner -> owner == applet);
    }

    void setInstalling(boolean value) {
        installing = value;
    }

    boolean isInstalling() {
        return installing;
    }

    /** How many persistent writes there have been. */
    long writes() {
        return tally.get(Of.WRITES);
    }

    short unusedCapacity() {
        return (short) (COMMIT_CAPACITY - committing);
    }

    void beforeWrite(Object array, int offset, int length, boolean atomic) {
        if (installing || length == 0 || ram.contains(array)) {
            return;
        }
        count(array, atomic ? length : 0);
        if (atomic && inTransaction) {
            byte[] old = Arrays.copyOfRange((byte[]) array, offset, offset + length);
            journal.push(() -> System.arraycopy(old, 0, array, offset, Math.min(length, Slots.size(array) - offset)));
        }
    }

    void beforeWrite(Key key) {
        tally.add(Of.KEYS_SET, installing ? 0 : 1);
        if (installing || key.getType() == KeyBuilder.TYPE_AES_TRANSIENT_DESELECT) {
            return;
        }
        count(key, Slots.size(key));
        if (inTransaction) {
            byte[] old = Slots.read(key);
            journal.push(() -> Slots.write(key, old));
        }
    }

    private void count(Object target, int journalled) {
        Installed owner = owners.get(target);
        if (owner == null) {
            throw new IllegalStateException("a persistent write outside the applet's slots");
        }
        if (journalled > unusedCapacity()) {
            TransactionException.throwIt(TransactionException.BUFFER_FULL);
        }
        owner.inUse = true;
        beforeSystemWrite();
        tally.raise(Of.LARGEST_TRANSACTION, committing + journalled);
        if (inTransaction) {
            committing += journalled;
        }
    }

    /** Counts a write, unless the power fails first. The card manager's writes belong to no applet, and come here. */
    void beforeSystemWrite() {
        powerless |= writes() == cutAt;
        if (powerless) {
            throw new PowerCut();
        }
        tally.add(Of.WRITES, 1);
    }

    void begin() {
        inTransaction = true;
    }

    void commit() {
        journal.clear();
        inTransaction = false;
        committing = 0;
    }

    void rollBack() {
        journal.forEach(Runnable::run);
        commit();
    }
}
