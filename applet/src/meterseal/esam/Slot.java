package meterseal.esam;

/** The numbers under which the applet's persistent objects are saved. Card files hold them: never reuse one. */
final class Slot {
    static final short IDENTITY = 0;
    static final short DIRECTORY = 1;
    static final short CONTENTS = 2;
    static final short GRANTS = 3;
    static final short OPEN_USE = 4;
    static final short KEY_STATE = 5;
    /** The first of KeyFile.OBJECTS keys. */
    static final short KEYS = 6;
    static final short GUARD = KEYS + KeyFile.OBJECTS;
    static final short COUNT = GUARD + 1;

    private Slot() {
    }
}
