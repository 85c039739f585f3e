package meterseal.simulator;

import com.licel.jcardsim.base.TransientMemory;
import javacard.framework.JCSystem;

/** jCardSim's transient memory, without its leak. */
final class Ram extends TransientMemory {
    private final Memory memory;

    Ram(Memory memory) {
        this.memory = memory;
    }

    @Override
    protected void storeArray(Object array, byte event) {
        // Each Cipher.init makes a CLEAR_ON_RESET array for one use, which jCardSim would keep for ever. Applets
        // allocate at install only; a transient key gets its CLEAR_ON_DESELECT array when it is first set.
        if (memory.isInstalling() || event != JCSystem.CLEAR_ON_RESET) {
            super.storeArray(array, event);
            memory.addRam(array);
        }
    }
}
