package meterseal.eseal;

/** The numbers under which the applet's persistent objects are saved. Card files hold them: never reuse one. */
final class Slot {
    static final short KEY_STATE = 0;
    static final short TYPE_KEY = 1;
    static final short AUTHORITY_KEY = 2;
    static final short OWN_PRIVATE_KEY = 3;
    static final short OWN_PUBLIC_KEY = 4;
    static final short OWN_CERTIFICATE = 5;
    static final short FIRMWARE_STATE = 6;
    static final short FIRMWARE_BANKS = 7;
    /** Each chain takes two slots. */
    static final short INSTALL_CHAIN = 8;
    static final short EVENT_CHAIN = 10;
    static final short SIGNER_STATE = 12;
    static final short FIRST_SIGNER = 13;
    static final short SECOND_SIGNER = 14;
    static final short ISSUER_KEY = 15;
    static final short ISSUER_CERTIFICATE = 16;
    static final short COUNT = 17;

    private Slot() {
    }
}
