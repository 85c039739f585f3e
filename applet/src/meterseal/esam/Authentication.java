package meterseal.esam;

import javacard.framework.APDU;
import javacard.framework.ISO7816;
import javacard.framework.Util;
import javacard.security.AESKey;
import javacard.security.RandomData;

/** Challenges, and the two authentications of tables 7.46 and 7.47. */
final class Authentication {
    private static final short HALF = LineProtection.HALF;
    private static final byte P2_ENCRYPT = 0;

    private final RandomData random = RandomData.getInstance(RandomData.ALG_SECURE_RANDOM);
    private final Identity identity;
    private final Session session;
    private final KeyFile keys;
    private final LineProtection line;
    private final Files files;
    private final Guard guard;

    Authentication(Identity identity, Session session, KeyFile keys, LineProtection line, Files files, Guard guard) {
        this.files = files;
        this.guard = guard;
        this.identity = identity;
        this.session = session;
        this.keys = keys;
        this.line = line;
    }

    /** 00 84. Four bytes serve every MAC until the next challenge; eight serve one external authentication. */
    void getChallenge(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        Io.requireP1P2(buffer, (short) 0);
        short length = Io.p3(buffer);
        Sw.require(length == LineProtection.MAC || length == HALF, Sw.LENGTH);
        random.generateData(session.challenge, (short) 0, length);
        session.set(Session.CHALLENGE_LENGTH, length);
        session.unset(Session.STAGED_KEYS);
        Io.send(apdu, Util.arrayCopyNonAtomic(session.challenge, (short) 0, buffer, (short) 0, length));
    }

    /** 80 FA, on the ESAM: derives a temporary key from an authentication key, or answers a challenge with it. */
    void diversifyOrEncrypt(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        byte role = buffer[ISO7816.OFFSET_P2];
        Sw.require(identity.isEsam(), Sw.ACCESS);
        Sw.require(buffer[ISO7816.OFFSET_P1] == 0, Sw.P1P2);
        Sw.require(role >= P2_ENCRYPT && role <= KeyFile.REMOTE_AUTH, Sw.KEY);
        Io.receive(apdu, HALF);
        if (role == P2_ENCRYPT) {
            // A transient key object still claims to be initialised after a reset, so the session is asked.
            Sw.require(session.is(Session.TEMPORARY_KEY_SET), Sw.CONDITIONS);
            answer(apdu, line.temporaryKey());
        } else {
            if (role == KeyFile.REMOTE_AUTH && guard.isOn() && keys.version(role) != KeyFile.TEST_VERSION) {
                files.requireOwnFactor(buffer, Io.DATA);
            }
            line.diversify(keys.get(role), buffer, Io.DATA);
            session.set(Session.TEMPORARY_KEY_SET);
        }
    }

    /** 00 88, on a card: proves to the meter that the card belongs to its system. */
    void internalAuthenticate(APDU apdu) {
        answer(apdu, receiveOnCard(apdu, KeyFile.CARD_AUTH));
    }

    /** 00 82, on a card: the meter proves its right to write back. Each challenge allows one try. */
    void externalAuthenticate(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        AESKey key = receiveOnCard(apdu, KeyFile.WRITE_BACK);
        session.unset(Session.WRITE_BACK_ALLOWED);
        Sw.require(session.get(Session.CHALLENGE_LENGTH) == HALF, Sw.CONDITIONS);
        session.unset(Session.CHALLENGE_LENGTH);
        line.cryptogram(key, session.challenge, (short) 0, session.challenge, (short) 0);
        Sw.require(Bytes.equal(session.challenge, (short) 0, buffer, Io.DATA, HALF), Sw.AUTHENTICATION);
        session.set(Session.WRITE_BACK_ALLOWED);
    }

    private AESKey receiveOnCard(APDU apdu, byte role) {
        byte[] buffer = apdu.getBuffer();
        Sw.require(!identity.isEsam(), Sw.ACCESS);
        Sw.require(buffer[ISO7816.OFFSET_P1] == 0, Sw.P1P2);
        Sw.require(buffer[ISO7816.OFFSET_P2] == role, Sw.KEY);
        Io.receive(apdu, HALF);
        return keys.get(role);
    }

    private void answer(APDU apdu, AESKey key) {
        line.cryptogram(key, apdu.getBuffer(), Io.DATA, apdu.getBuffer(), (short) 0);
        Io.send(apdu, HALF);
    }
}
