package meterseal.simulator;

/** A package that a card can hold, with its one applet. */
final class Content {
    final String name;
    final String className;
    final byte[] appletAid;
    boolean loaded = true;
    /** Null while the applet is not installed. */
    Installed applet;

    private final String capPath;
    private Cap cap;

    Content(String name, String className, byte[] appletAid, String capPath) {
        this.name = name;
        this.className = className;
        this.appletAid = appletAid;
        this.capPath = capPath;
    }

    /** Read late, because most cards never hear from a loader. */
    Cap cap() {
        if (cap == null) {
            cap = new Cap(capPath);
        }
        return cap;
    }

    boolean isInUse() {
        return applet != null && applet.inUse;
    }
}
