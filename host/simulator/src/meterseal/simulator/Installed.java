package meterseal.simulator;

/** An applet on a card, with the numbered slots that hold all it remembers. */
final class Installed {
    final byte[] aid;
    final Object[] slots;
    /** False while the applet is as it was installed. */
    boolean inUse;

    Installed(byte[] aid, Object[] slots) {
        this.aid = aid;
        this.slots = slots;
    }
}
