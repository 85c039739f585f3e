package meterseal.simulator;

import com.licel.jcardsim.base.TransientMemory;
import java.lang.reflect.Array;
import javacard.framework.JCSystem;

/** jCardSim's transient memory, with a limit and without its leak. */
final class Ram extends TransientMemory {
    private final Memory memory;

    Ram(Memory memory) {
        this.memory = memory;
    }

    @Override
    protected void storeArray(Object array, byte event) {
        // Each Cipher.init makes a CLEAR_ON_RESET array for one use, which jCardSim would keep for ever. Applets
        // allocate at install only; a transient key gets its CLEAR_ON_DESELECT array when it is first set.
        if (memory.isInstalling()) {
            memory.takeRam(Array.getLength(array) * (array instanceof byte[] || array instanceof boolean[] ? 1 : 2));
        }
        if (memory.isInstalling() || event != JCSystem.CLEAR_ON_RESET) {
            super.storeArray(array, event);
            memory.addRam(array);
        }
    }
}
