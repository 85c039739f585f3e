package meterseal.simulator;

/** An applet on a card, with the numbered slots that hold all it remembers. */
final class Installed {
    final byte[] aid;
    final Object[] slots;
    final int ramBytes;
    /** False while the applet is as it was installed. */
    boolean inUse;

    Installed(byte[] aid, Object[] slots, int ramBytes) {
        this.aid = aid;
        this.slots = slots;
        this.ramBytes = ramBytes;
    }
}
