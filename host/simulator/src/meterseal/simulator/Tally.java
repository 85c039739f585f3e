package meterseal.simulator;

import java.util.LinkedHashMap;
import java.util.Locale;
import java.util.Map;

/** Counts what takes a physical card time or space. */
final class Tally {
    /** The names under which Python gets the counts. */
    enum Of {
        WRITES, CIPHER_CALLS, CIPHER_BLOCKS, CIPHER_INITS, KEYS_SET, HASH_CALLS, HASH_BYTES, RANDOMS,
        EC_INITS, SIGNATURES, VERIFICATIONS, AGREEMENTS, KEY_PAIRS, RAM_BYTES, LARGEST_TRANSACTION
    }

    private final long[] counts = new long[Of.values().length];

    long get(Of what) {
        return counts[what.ordinal()];
    }

    void add(Of what, long amount) {
        counts[what.ordinal()] += amount;
    }

    void raise(Of what, long value) {
        counts[what.ordinal()] = Math.max(get(what), value);
    }

    Map<String, Long> all() {
        Map<String, Long> named = new LinkedHashMap<>();
        for (Of what : Of.values()) {
            named.put(what.name().toLowerCase(Locale.ROOT), get(what));
        }
        return named;
    }
}
