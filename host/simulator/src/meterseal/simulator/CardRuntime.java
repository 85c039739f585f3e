package meterseal.simulator;

import com.licel.jcardsim.base.ApduCase;
import com.licel.jcardsim.base.SimulatorRuntime;
import com.licel.jcardsim.base.SimulatorSystem;
import java.io.OutputStream;
import java.io.PrintStream;
import java.util.HashSet;
import java.util.Set;
import javacard.framework.AID;
import javacard.framework.APDU;
import javacard.framework.Applet;
import javacard.framework.ISO7816;

/** jCardSim's runtime, made to behave like the weakest card that we know of. */
final class CardRuntime extends SimulatorRuntime {
    private static final int SHORTEST_AID = 5;
    private static final int LONGEST_AID = 16;

    static {
        System.setProperty("com.licel.jcardsim.randomdata.secure", "1");
    }

    final Memory memory;
    final Inbox inbox = new Inbox();
    /** Algorithms to do without, beyond those that real cards lack: see CryptoHooks for their names. */
    final Set<String> lacks = new HashSet<>();
    /** Whether the next signature check passes, whatever it is given. */
    boolean glitched;

    CardRuntime(Memory memory) {
        super(new Ram(memory));
        this.memory = memory;
        memory.addRam(shortAPDU.getBuffer());
    }

    static CardRuntime current() {
        return (CardRuntime) SimulatorSystem.instance();
    }

    /** Makes this the card that the calling thread's Java Card calls go to. */
    void activate() {
        activateSimulatorRuntimeInstance();
    }

    Installed install(Class<? extends Applet> type, byte[] aid) throws ReflectiveOperationException {
        // GlobalPlatform's install buffer: the instance's AID, one byte of privileges, and no parameters.
        byte[] parameters = new byte[aid.length + 4];
        parameters[0] = (byte) aid.length;
        System.arraycopy(aid, 0, parameters, 1, aid.length);
        parameters[aid.length + 1] = 1;
        AID name = new AID(aid, (short) 0, (byte) aid.length);
        if (!generatedLoadFileAIDs.containsKey(name)) { // jCardSim keeps the class of a deleted applet
            loadApplet(name, type);
        }
        int ramBefore = memory.ramInUse();
        synchronized (CardRuntime.class) {
            PrintStream out = System.out;
            System.setOut(new PrintStream(OutputStream.nullOutputStream())); // Signature.getInstance prints
            memory.setInstalling(true);
            try {
                installApplet(name, parameters, (short) 0, (byte) parameters.length);
            } catch (RuntimeException failure) {
                memory.releaseRam(memory.ramInUse() - ramBefore);
                throw failure;
            } finally {
                memory.setInstalling(false);
                System.setOut(out);
            }
        }
        Object[] slots = (Object[]) type.getMethod("slots").invoke(getApplet(name));
        Installed applet = new Installed(aid, slots, memory.ramInUse() - ramBefore);
        memory.addSlots(applet);
        return applet;
    }

    void delete(Installed applet) {
        deleteApplet(new AID(applet.aid, (short) 0, (byte) applet.aid.length));
        memory.removeSlots(applet);
        memory.releaseRam(applet.ramBytes);
    }

    boolean hasAppletFor(byte[] select) {
        return findAppletForSelectApdu(select, ApduCase.getCase(select)) != null;
    }

    void deselectApplet() {
        if (currentAID != null) {
            deselect(lookupApplet(currentAID));
            currentAID = null;
        }
    }

    /** Selects the default applet, if any, as a card does at reset: without a SELECT command reaching it. */
    void powerUp(byte[] aid) {
        activate();
        reset();
        memory.restorePower();
        if (aid != null) {
            currentAID = new AID(aid, (short) 0, (byte) aid.length);
            getApplet(currentAID).select();
        }
    }

    @Override
    public byte[] transmitCommand(byte[] command) {
        try {
            return super.transmitCommand(command);
        } finally {
            if (getTransactionDepth() != 0) {
                abortTransaction();
            }
        }
    }

    @Override
    protected void resetAPDU(APDU apdu, ApduCase apduCase, byte[] command) {
        super.resetAPDU(apdu, apduCase, command);
        if (command != null) {
            inbox.withhold(command, apdu.getBuffer());
        }
    }

    @Override
    protected AID findAppletForSelectApdu(byte[] command, ApduCase apduCase) {
        // jCardSim picks the first applet for an empty name, and throws for a name of 128 bytes or more.
        boolean named = command.length > ISO7816.OFFSET_CDATA
                && command[ISO7816.OFFSET_LC] >= SHORTEST_AID && command[ISO7816.OFFSET_LC] <= LONGEST_AID;
        return named ? super.findAppletForSelectApdu(command, apduCase) : null;
    }

    @Override
    public void beginTransaction() {
        super.beginTransaction();
        memory.begin();
    }

    @Override
    public void commitTransaction() {
        super.commitTransaction();
        memory.commit();
    }

    @Override
    public void abortTransaction() {
        super.abortTransaction();
        memory.rollBack();
    }

    @Override
    public short getMaxCommitCapacity() {
        return Memory.COMMIT_CAPACITY;
    }

    @Override
    public short getUnusedCommitCapacity() {
        return memory.unusedCapacity();
    }
}
