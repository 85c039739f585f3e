package meterseal.simulator;

import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.function.Predicate;
import javacard.framework.Applet;
import javacard.framework.ISOException;
import javacard.framework.SystemException;

/** What is on a card, and the rules for changing that. Each change is one atomic persistent write. */
final class Registry {
    /** The default application's name when no applet has the privilege. */
    static final String CARD_MANAGER = "";

    final Map<String, Content> contents = new LinkedHashMap<>();
    /** The holder of the default-selected privilege. Null on a card whose contents were never changed. */
    String privileged;
    /** The minor version of javacard.framework. */
    int framework = Integer.MAX_VALUE;
    /** The bytes that there are for load files. */
    int capacity = Integer.MAX_VALUE;

    private final CardRuntime runtime;

    Registry(CardRuntime runtime) {
        this.runtime = runtime;
    }

    /** A new card stands for one with either applet: the last that is in use is the default, or else the last. */
    String defaultName() {
        if (privileged != null) {
            return privileged;
        }
        Content chosen = null;
        for (Content content : contents.values()) {
            if (chosen == null || content.isInUse() || !chosen.isInUse()) {
                chosen = content;
            }
        }
        return chosen == null ? CARD_MANAGER : chosen.name;
    }

    Content find(Predicate<Content> wanted, int otherwise) {
        return contents.values().stream().filter(wanted).findFirst().orElseThrow(() -> new Status(otherwise));
    }

    void load(Content content, byte[] loadFile) {
        Status.require(content.cap().matches(loadFile), Status.DATA);
        Status.require(content.cap().framework() <= framework, Status.IMPORT_NOT_FOUND);
        beforeChange();
        content.loaded = true;
    }

    int freeBytes() {
        return capacity - contents.values().stream().filter(c -> c.loaded).mapToInt(c -> c.cap().code().length).sum();
    }

    void install(Content content, boolean asDefault) {
        Status.require(content.applet == null, Status.CONDITIONS);
        Status.require(!asDefault || defaultName().equals(CARD_MANAGER), Status.CONDITIONS);
        beforeChange();
        try {
            instantiate(content);
        } catch (ISOException refusal) {
            throw new Status(refusal.getReason() & 0xFFFF);
        } catch (SystemException noRam) {
            throw new Status(Status.NO_MEMORY);
        }
        if (asDefault) {
            privileged = content.name;
        }
    }

    void instantiate(Content content) {
        runtime.activate();
        try {
            Class<? extends Applet> type = Class.forName(content.className).asSubclass(Applet.class);
            content.applet = runtime.install(type, content.appletAid);
        } catch (ReflectiveOperationException unfit) {
            throw new IllegalArgumentException(content.className + " is no rewritten applet", unfit);
        }
    }

    void delete(byte[] aid, boolean withRelated) {
        Content content = find(c -> c.applet != null && Arrays.equals(aid, c.appletAid)
                || c.loaded && Arrays.equals(aid, c.cap().aid()), Status.NOT_FOUND);
        boolean isApplet = Arrays.equals(aid, content.appletAid);
        Status.require(isApplet || withRelated || content.applet == null, Status.CONDITIONS);
        beforeChange();
        if (content.applet != null) {
            runtime.delete(content.applet);
            content.applet = null;
        }
        if (privileged.equals(content.name)) {
            privileged = CARD_MANAGER;
        }
        content.loaded = isApplet;
    }

    private void beforeChange() {
        runtime.memory.beforeSystemWrite();
        privileged = defaultName();
    }
}
