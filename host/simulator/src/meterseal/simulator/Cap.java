package meterseal.simulator;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.Arrays;
import java.util.Collections;
import java.util.Map;
import java.util.TreeMap;
import java.util.zip.ZipEntry;
import java.util.zip.ZipFile;

/** A CAP file. The simulator runs classes and not bytecode, so it takes only the load file of those classes. */
final class Cap {
    // The components' tags, from the Java Card VM specification, chapter 6.
    private static final int HEADER = 1;
    private static final int IMPORT = 4;
    private static final int DESCRIPTOR = 11;
    private static final int[] LOAD_ORDER = {HEADER, 2, IMPORT, 3, 6, 7, 8, 10, 5, 9};
    private static final int HEADER_PACKAGE = 10;
    private static final int IMPORT_COUNT = 3;
    private static final byte[] FRAMEWORK = Bytes.of(0xA0, 0, 0, 0, 0x62, 1, 1);

    private final Map<Integer, byte[]> components = new TreeMap<>();

    Cap(String path) {
        try (ZipFile archive = new ZipFile(path)) {
            for (ZipEntry entry : Collections.list(archive.entries())) {
                if (entry.getName().endsWith(".cap")) {
                    byte[] component = archive.getInputStream(entry).readAllBytes();
                    components.put((int) component[0], component);
                }
            }
        } catch (IOException unreadable) {
            throw new UncheckedIOException(unreadable);
        }
    }

    byte[] aid() {
        return aidAt(components.get(HEADER), HEADER_PACKAGE);
    }

    /** Major, then minor. */
    byte[] version() {
        byte[] header = components.get(HEADER);
        return Bytes.of(header[HEADER_PACKAGE + 1], header[HEADER_PACKAGE]);
    }

    /** The minor version of javacard.framework that the package was linked against. */
    int framework() {
        byte[] imports = components.get(IMPORT);
        int at = IMPORT_COUNT + 1;
        while (!Arrays.equals(aidAt(imports, at), FRAMEWORK)) {
            at += 3 + imports[at + 2];
        }
        return imports[at];
    }

    byte[] code() {
        byte[] code = new byte[0];
        for (int tag : LOAD_ORDER) {
            code = Bytes.join(code, components.getOrDefault(tag, new byte[0]));
        }
        return code;
    }

    /** Whether this is what the LOAD commands carried. A loader may send the Descriptor component or leave it. */
    boolean matches(byte[] loadFile) {
        return Arrays.equals(loadFile, Bytes.tlv(0xC4, code()))
                || Arrays.equals(loadFile, Bytes.tlv(0xC4, code(), components.get(DESCRIPTOR)));
    }

    /** From a package_info: minor version, major version, length, AID. */
    private static byte[] aidAt(byte[] component, int at) {
        return Arrays.copyOfRange(component, at + 3, at + 3 + component[at + 2]);
    }
}
