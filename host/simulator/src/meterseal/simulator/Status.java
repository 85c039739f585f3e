package meterseal.simulator;

/** Ends a command to the card manager with a status word. */
final class Status extends RuntimeException {
    static final int OK = 0x9000;
    static final int AUTHENTICATION_FAILED = 0x6300;
    static final int IMPORT_NOT_FOUND = 0x6438;
    static final int LENGTH = 0x6700;
    static final int SECURITY = 0x6982;
    static final int CONDITIONS = 0x6985;
    static final int DATA = 0x6A80;
    static final int NO_APPLICATION = 0x6A82;
    static final int NO_MEMORY = 0x6A84;
    static final int P1P2 = 0x6A86;
    static final int NOT_FOUND = 0x6A88;
    static final int INSTRUCTION = 0x6D00;
    static final int CLASS = 0x6E00;

    private static final long serialVersionUID = 1L;

    final int word;

    Status(int word) {
        super(null, null, false, false);
        this.word = word;
    }

    static void require(boolean condition, int word) {
        if (!condition) {
            throw new Status(word);
        }
    }
}
