package meterseal.simulator;

import java.util.Map;
import javacard.framework.APDU;

/** One card, as Python sees it. Cards share nothing, and any thread may use any card. */
public final class SimulatedCard {
    private final CardRuntime runtime = new CardRuntime(new Memory());
    private final Registry registry = new Registry(runtime);
    private final CardManager manager = new CardManager(registry, runtime.memory);
    private final Link link;

    public SimulatedCard(boolean t0) {
        link = new Link(this::route, t0);
        runtime.changeProtocol(t0 ? APDU.PROTOCOL_T0 : APDU.PROTOCOL_T1);
    }

    /** The card manager is selected whenever no applet is. */
    private byte[] route(byte[] command) {
        if (CardManager.isSelectByName(command)) {
            if (CardManager.isNamedBy(command)) {
                runtime.deselectApplet();
                return manager.select();
            }
            if (runtime.hasAppletFor(command)) {
                manager.endSession();
                return runtime.transmitCommand(command);
            }
        }
        if (runtime.getAID() != null) {
            return runtime.transmitCommand(command);
        }
        runtime.activate();
        return manager.process(command);
    }

    /** Says what model of card this is: see CardManager and Registry for the values. */
    public synchronized void configure(String protocol, byte[] encKey, byte[] macKey, int framework, int capacity) {
        manager.protocol = protocol;
        manager.encKey = encKey;
        manager.macKey = macKey;
        registry.framework = framework;
        registry.capacity = capacity;
    }

    /** From now on, applets that are installed do not find this algorithm. */
    public synchronized void lack(String algorithm) {
        runtime.lacks.add(algorithm);
    }

    /** Lets this many more persistent writes through, and cuts the power before the next. Below zero, never. */
    public synchronized void cutPowerAfter(long writes) {
        runtime.memory.cutPowerAfter(writes);
    }

    /** Makes the next signature check pass, as a glitch on a chip's supply might. */
    public synchronized void glitchSignatureCheck() {
        runtime.glitched = true;
    }

    public synchronized Map<String, Long> counts() {
        return runtime.memory.tally.all();
    }

    /** Installs a rewritten applet, which must have a public method {@code Object[] slots()}. */
    public synchronized void install(String name, String className, byte[] aid) {
        add(name, className, aid, null, "installed");
    }

    /** Tells the card manager of an applet and its CAP file. The stage is installed, loaded or absent. */
    public synchronized void add(String name, String className, byte[] aid, String capPath, String stage) {
        Content content = new Content(name, className, aid, capPath);
        content.loaded = !stage.equals("absent");
        if (stage.equals("installed")) {
            registry.instantiate(content);
        }
        registry.contents.put(name, content);
    }

    public synchronized String stage(String name) {
        Content content = registry.contents.get(name);
        return content.applet != null ? "installed" : content.loaded ? "loaded" : "absent";
    }

    /** Who has the default-selected privilege: empty for the card manager, and null if that was never decided. */
    public synchronized String privileged() {
        return registry.privileged;
    }

    public synchronized int sequence() {
        return manager.sequence;
    }

    public synchronized void restoreManager(String privileged, int sequence) {
        registry.privileged = privileged;
        manager.sequence = sequence;
    }

    /** Returns the name of the applet that is now selected, which is empty for the card manager. */
    public synchronized String reset() {
        String name = registry.defaultName();
        link.reset();
        manager.endSession();
        runtime.powerUp(name.equals(Registry.CARD_MANAGER) ? null : applet(name).aid);
        return name;
    }

    private Installed applet(String name) {
        return registry.contents.get(name).applet;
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
        return registry.contents.get(name).isInUse();
    }

    public synchronized byte[][] save(String name) {
        runtime.activate();
        Object[] slots = applet(name).slots;
        byte[][] values = new byte[slots.length][];
        for (int i = 0; i < slots.length; i++) {
            values[i] = Slots.read(slots[i]);
        }
        return values;
    }

    /** Fills one slot of an applet that has just been installed. */
    public synchronized void restore(String name, int slot, byte[] value) {
        runtime.activate();
        Installed applet = applet(name);
        if (slot >= applet.slots.length) {
            throw new IllegalArgumentException("there is no slot " + slot);
        }
        Slots.write(applet.slots[slot], value);
        applet.inUse = true;
    }
}
