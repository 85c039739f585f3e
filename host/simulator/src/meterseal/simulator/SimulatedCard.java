package meterseal.simulator;

import java.util.HashMap;
import java.util.Map;
import javacard.framework.APDU;
import javacard.framework.Applet;

/** One card, as Python sees it. Cards share nothing, and any thread may use any card. */
public final class SimulatedCard {
    private final CardRuntime runtime = new CardRuntime(new Memory());
    private final Map<String, Installed> applets = new HashMap<>();
    private final Link link;

    public SimulatedCard(boolean t0) {
        link = new Link(runtime::transmitCommand, t0);
        runtime.changeProtocol(t0 ? APDU.PROTOCOL_T0 : APDU.PROTOCOL_T1);
    }

    /** From now on, applets that are installed do not find this algorithm. */
    public synchronized void lack(String algorithm) {
        runtime.lacks.add(algorithm);
    }

    /** Lets this many more persistent writes through, and cuts the power before the next. Below zero, never. */
    public synchronized void cutPowerAfter(long writes) {
        runtime.memory.cutPowerAfter(writes);
    }

    public synchronized Map<String, Long> counts() {
        return runtime.memory.tally.all();
    }

    /** Installs a rewritten applet, which must have a public method {@code Object[] slots()}. */
    public synchronized void install(String name, String className, byte[] aid) throws ReflectiveOperationException {
        runtime.activate();
        applets.put(name, runtime.install(Class.forName(className).asSubclass(Applet.class), aid));
    }

    public synchronized void reset(String defaultApplet) {
        link.reset();
        runtime.powerUp(applets.get(defaultApplet).aid);
    }

    /** Without power there is no reply at all, until the next reset. */
    public synchronized byte[] transmit(byte[] command) {
        byte[] reply = runtime.memory.isPowerless() ? null : link.transmit(command);
        return runtime.memory.isPowerless() ? new byte[0] : reply;
    }

    public synchronized long writes() {
        return runtime.memory.writes();
    }

    public synchronized boolean isInUse(String name) {
        return applets.get(name).inUse;
    }

    public synchronized byte[][] save(String name) {
        runtime.activate();
        Object[] slots = applets.get(name).slots;
        byte[][] values = new byte[slots.length][];
        for (int i = 0; i < slots.length; i++) {
            values[i] = Slots.read(slots[i]);
        }
        return values;
    }

    /** Fills one slot of an applet that has just been installed. */
    public synchronized void restore(String name, int slot, byte[] value) {
        runtime.activate();
        Installed applet = applets.get(name);
        if (slot >= applet.slots.length) {
            throw new IllegalArgumentException("there is no slot " + slot);
        }
        Slots.write(applet.slots[slot], value);
        applet.inUse = true;
    }
}
