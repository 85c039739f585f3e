package meterseal.simulator;

/** Stops an applet in its tracks. An Error, so that no applet catches it. */
final class PowerCut extends Error {
    private static final long serialVersionUID = 1L;

    PowerCut() {
        super(null, null, false, false);
    }
}
