package meterseal.esam;

import javacard.framework.APDU;
import javacard.framework.ISO7816;
import javacard.framework.Util;

/**
 * Turns a blank chip into an ESAM or a card. The commands are in plain text, for a trusted room.
 *
 * <p>Issuing runs from BEGIN ISSUE to LOCK within one selection. A chip that was pulled before the lock does nothing,
 * and can only be begun again, which erases it: nobody can add a rule to keys that someone else put in.
 */
final class Issuing {
    private static final byte P1_IN_FORCE = 0;
    private static final byte P1_NEXT = 1;

    private final Identity identity;
    private final Session session;
    private final Files files;
    private final KeyFile keys;
    private final Grants grants;
    private final Guard guard;

    Issuing(Identity identity, Session session, Files files, KeyFile keys, Grants grants, Guard guard) {
        this.guard = guard;
        this.identity = identity;
        this.session = session;
        this.files = files;
        this.keys = keys;
        this.grants = grants;
    }

    /** 80 10. */
    void begin(APDU apdu) {
        Sw.require(!identity.isIssued(), Sw.ALREADY_ISSUED);
        Io.requireP1P2(apdu.getBuffer(), (short) 0);
        Io.receive(apdu, Identity.LENGTH);
        identity.begin(apdu.getBuffer(), Io.DATA);
        session.clear();
        keys.erase();
        grants.erase();
        files.erase();
        guard.erase();
        session.set(Session.ISSUING);
    }

    /** 80 E0: one file descriptor. */
    void createFile(APDU apdu) {
        receiveEntry(apdu, Files.DESCRIPTOR);
        files.create(apdu.getBuffer(), Io.DATA);
    }

    /** 80 E2: one grant. */
    void addGrant(APDU apdu) {
        receiveEntry(apdu, Grants.ENTRY);
        grants.add(apdu.getBuffer(), Io.DATA);
    }

    /** 80 D4: version and key, for the role in P2. P1 = 01 makes it a key that this card hands out. */
    void putKey(APDU apdu) {
        requireIssuing();
        byte[] buffer = apdu.getBuffer();
        byte which = buffer[ISO7816.OFFSET_P1];
        byte role = buffer[ISO7816.OFFSET_P2];
        Sw.require(which == P1_IN_FORCE || which == P1_NEXT && identity.isKeyCard(), Sw.P1P2);
        Sw.require(role >= 0 && role < KeyFile.ROLES, Sw.KEY);
        files.ofType(Files.TYPE_KEYS);
        Io.receive(apdu, (short) (1 + LineProtection.BLOCK));
        if (which == P1_NEXT) {
            keys.issueNext(role, buffer[Io.DATA], buffer, (short) (Io.DATA + 1));
        } else {
            keys.issue(role, buffer[Io.DATA], buffer, (short) (Io.DATA + 1));
        }
        Util.arrayFillNonAtomic(buffer, Io.DATA, (short) (1 + LineProtection.BLOCK), (byte) 0);
    }

    /** 80 D6: first contents for the file in P1, from the offset in P2, whatever its rules. */
    void fillFile(APDU apdu) {
        requireIssuing();
        byte[] buffer = apdu.getBuffer();
        short file = files.withId(buffer[ISO7816.OFFSET_P1]);
        short offset = Bytes.unsigned(buffer[ISO7816.OFFSET_P2]);
        short length = Io.receive(apdu);
        files.requireWithin(file, offset, length);
        Util.arrayCopyNonAtomic(buffer, Io.DATA, files.contents, (short) (files.start(file) + offset), length);
    }

    /** 80 E4: the chip is for the field. */
    void guard(APDU apdu) {
        requireBare(apdu);
        guard.switchOn();
    }

    /** 80 44. There is no way back. */
    void lock(APDU apdu) {
        requireBare(apdu);
        identity.lock();
        session.clear();
    }

    private void requireBare(APDU apdu) {
        requireIssuing();
        Io.requireP1P2(apdu.getBuffer(), (short) 0);
        Sw.require(Io.p3(apdu.getBuffer()) == 0, Sw.LENGTH);
    }

    private void receiveEntry(APDU apdu, short length) {
        requireIssuing();
        Io.requireP1P2(apdu.getBuffer(), (short) 0);
        Io.receive(apdu, length);
    }

    private void requireIssuing() {
        Sw.require(!identity.isIssued(), Sw.ALREADY_ISSUED);
        Sw.require(session.is(Session.ISSUING), Sw.CONDITIONS);
    }
}
