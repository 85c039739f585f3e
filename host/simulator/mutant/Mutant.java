package meterseal.mutant;

import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import javacard.framework.ISOException;

/**
 * The switch that `invoke mutate` compiles into a copy of the applets. At most one mutant is on.
 *
 * <p>It also notes which mutants would have made a difference: a check that refused, or a transaction that was left
 * open. It passes the rewriter together with the applets, so it has only final fields and no arrays.
 */
public final class Mutant {
    /** A loop that only the removed check would have ended must not hang the run. */
    private static final int ENDLESS = 200_000;

    private static final AtomicInteger ON = new AtomicInteger(-1);
    private static final Map<Integer, Integer> EFFECTS = new ConcurrentHashMap<>();
    private static final Set<Integer> ENTERED = ConcurrentHashMap.newKeySet();

    private Mutant() {
    }

    /** Switches this mutant on, or none if it is negative, and forgets what was noted. */
    public static void choose(int number) {
        ON.set(number);
        EFFECTS.clear();
    }

    public static int[] felt() {
        return EFFECTS.keySet().stream().filter(number -> EFFECTS.get(number) > 0).mapToInt(n -> n).toArray();
    }

    private static boolean takesEffect(int number) {
        int times = EFFECTS.merge(number, 1, Integer::sum);
        if (number == ON.get() && times > ENDLESS) {
            throw new IllegalStateException("an endless loop");
        }
        return number == ON.get();
    }

    /** A condition, which the mutant holds at the value that lets a command pass. */
    public static boolean held(int number, boolean passing, boolean value) {
        return value != passing && takesEffect(number) ? passing : value;
    }

    // These wrap the last argument of a check. What is refused before that is the work of other checks.

    public static boolean entering(int number, boolean argument) {
        ENTERED.add(number);
        return argument;
    }

    public static byte entering(int number, byte argument) {
        ENTERED.add(number);
        return argument;
    }

    public static short entering(int number, short argument) {
        ENTERED.add(number);
        return argument;
    }

    public static <T> T entering(int number, T argument) {
        ENTERED.add(number);
        return argument;
    }

    public static void refused(int number, ISOException refusal) {
        if (!ENTERED.contains(number) || !takesEffect(number)) {
            throw refusal;
        }
    }

    public static void left(int number) {
        ENTERED.remove(number);
    }

    /** Whether the applet is to begin this transaction. */
    public static boolean begins(int number) {
        return !takesEffect(number);
    }

    public static boolean commits(int number) {
        EFFECTS.merge(number, -1, Integer::sum);
        return number != ON.get();
    }
}
