package meterseal.eseal;

import javacard.framework.JCSystem;
import javacard.framework.Util;
import javacard.security.ECPublicKey;

/**
 * Reads the staged certificate. It accepts three X.509 profiles, in DER, and nothing else: no byte is skipped
 * unchecked unless the signature covers it, and no length is trusted before it is checked against what encloses it.
 */
final class Certificate {
    static final short SERIAL_LENGTH = 8;
    static final short LONGEST_NAME = 32;

    // The profiles.
    static final byte FOR_FIRMWARE = 1;
    static final byte FOR_CARD = 2;
    /** The root's, for a signer or a factory. */
    static final byte FOR_DELEGATE = 3;

    // The fields of a delegate's extension. They lie where a log record expects an identifier and a release.
    static final short POWER = 0;
    static final short GENERATION = 4;

    // The fields of the firmware extension.
    static final short IDENTIFIER = 0;
    static final short RELEASE = 4;
    static final short TYPE_CHECK = 12; // after the image's size, which only the meter can check
    static final short SEALED_DIGEST = 20;
    static final short WORD = 4;

    // What parse() finds: offsets into the certificate.
    static final short SERIAL = 0;
    /** A name's offset is that of its length byte. */
    static final short ISSUER = 1;
    static final short SUBJECT = 2;
    /** A time's offset is that of its tag. */
    static final short NOT_BEFORE = 3;
    static final short NOT_AFTER = 4;
    static final short PUBLIC_KEY = 5;
    static final short EXTENSION = 6;
    private static final short SIGNED_END = 7;
    private static final short SIGNATURE = 8;
    private static final short CURSOR = 9;
    private static final short LIMIT = 10;
    private static final short LAST_ATTRIBUTE = 11;
    private static final short PLACES = 12;

    private static final short SIGNED_START = 4;
    private static final short EXTENSION_LENGTH = 52;
    private static final byte INTEGER = 0x02;
    private static final byte BIT_STRING = 0x03;
    private static final byte UTF8_STRING = 0x0C;
    private static final byte SEQUENCE = 0x30;
    private static final byte SET = 0x31;
    private static final byte COMMON_NAME = 3;
    private static final byte ORGANISATION = 10;

    /** Version 3, and the start of a serial of eight bytes. */
    private static final byte[] VERSION = {
        (byte) 0xA0, 0x03, 0x02, 0x01, 0x02, 0x02, 0x08,
    };
    /** ecdsa-with-SHA256. */
    private static final byte[] ALGORITHM = {
        0x30, 0x0A, 0x06, 0x08, 0x2A, (byte) 0x86, 0x48, (byte) 0xCE, 0x3D, 0x04, 0x03, 0x02,
    };
    /** The arc 2.5.4, of the attributes of a name. */
    private static final byte[] ATTRIBUTE = {
        0x06, 0x03, 0x55, 0x04,
    };
    /** A subject public key on P-256, up to its point. */
    private static final byte[] KEY_INFO = {
        0x30, 0x59, 0x30, 0x13, 0x06, 0x07, 0x2A, (byte) 0x86, 0x48, (byte) 0xCE, 0x3D, 0x02, 0x01, 0x06, 0x08, 0x2A,
        (byte) 0x86, 0x48, (byte) 0xCE, 0x3D, 0x03, 0x01, 0x07, 0x03, 0x42, 0x00,
    };
    /** The one extension of a firmware certificate, up to its fields. */
    private static final byte[] FIRMWARE = {
        (byte) 0xA3, 0x52, 0x30, 0x50, 0x30, 0x4E, 0x06, 0x14, 0x69, (byte) 0x83, (byte) 0xAF, (byte) 0xD2, (byte) 0xEF,
        (byte) 0xEF, (byte) 0x9C, (byte) 0x82, (byte) 0xB2, (byte) 0xBD, (byte) 0x87, (byte) 0xA1, (byte) 0xA9,
        (byte) 0xB8, (byte) 0xB8, (byte) 0x96, (byte) 0xD2, (byte) 0xAA, (byte) 0xFC, 0x36, 0x04, 0x36, 0x04, 0x34,
    };
    /** The one extension of a card's own certificate: key usage, critical, digital signature. */
    private static final byte[] IDENTITY = {
        (byte) 0xA3, 0x12, 0x30, 0x10, 0x30, 0x0E, 0x06, 0x03, 0x55, 0x1D, 0x0F, 0x01, 0x01, (byte) 0xFF, 0x04, 0x04,
        0x03, 0x02, 0x07, (byte) 0x80,
    };
    /** A delegate's extensions, up to its fields: a CA with none below it, that signs certificates, and our own. */
    private static final byte[] DELEGATE = {
        (byte) 0xA3, 0x4A, 0x30, 0x48, 0x30, 0x12, 0x06, 0x03, 0x55, 0x1D, 0x13, 0x01, 0x01, (byte) 0xFF, 0x04, 0x08,
        0x30, 0x06, 0x01, 0x01, (byte) 0xFF, 0x02, 0x01, 0x00, 0x30, 0x0E, 0x06, 0x03, 0x55, 0x1D, 0x0F, 0x01, 0x01,
        (byte) 0xFF, 0x04, 0x04, 0x03, 0x02, 0x02, 0x04, 0x30, 0x22, 0x06, 0x14, 0x69, (byte) 0x83, (byte) 0xF9,
        (byte) 0xB6, (byte) 0xA1, (byte) 0xE7, (byte) 0xFE, (byte) 0xCE, (byte) 0xB2, (byte) 0x8A, (byte) 0xD9,
        (byte) 0x98, (byte) 0xD9, (byte) 0xFB, (byte) 0xD4, (byte) 0xFE, (byte) 0xBD, (byte) 0xC7, (byte) 0x8A, 0x03,
        0x04, 0x0A, 0x04, 0x08,
    };

    final byte[] bytes;
    private final short[] places = JCSystem.makeTransientShortArray(PLACES, JCSystem.CLEAR_ON_DESELECT);

    Certificate(byte[] bytes) {
        this.bytes = bytes;
    }

    short at(short place) {
        return places[place];
    }

    /** Where a field of our own extension lies. */
    short field(short field) {
        return (short) (at(EXTENSION) + field);
    }

    /** Checks the form, and returns the profile. */
    byte parse(short length) {
        places[CURSOR] = 0;
        places[LIMIT] = length;
        expectEnd(enter(SEQUENCE), length);
        places[SIGNED_END] = enter(SEQUENCE);
        expect(VERSION);
        places[SERIAL] = skip(SERIAL_LENGTH);
        expect(ALGORITHM);
        places[ISSUER] = name();
        check(at(LAST_ATTRIBUTE) == ORGANISATION);
        short end = enter(SEQUENCE);
        places[NOT_BEFORE] = time();
        places[NOT_AFTER] = time();
        expectEnd(at(CURSOR), end);
        places[SUBJECT] = name();
        expect(KEY_INFO);
        places[PUBLIC_KEY] = skip(P256.POINT);
        check(bytes[at(PUBLIC_KEY)] == P256.UNCOMPRESSED);
        byte profile = extensions();
        expectEnd(at(CURSOR), at(SIGNED_END));

        expect(ALGORITHM);
        expectEnd(enter(BIT_STRING), length);
        check(next() == 0);
        places[SIGNATURE] = at(CURSOR);
        expectEnd(enter(SEQUENCE), length);
        scalar();
        scalar();
        expectEnd(at(CURSOR), length);
        return profile;
    }

    /** The room that is left for them tells the profiles apart. */
    private byte extensions() {
        short room = (short) (at(SIGNED_END) - at(CURSOR));
        if (at(LAST_ATTRIBUTE) == ORGANISATION) {
            expect(DELEGATE);
            places[EXTENSION] = skip((short) (2 * WORD));
            return FOR_DELEGATE;
        }
        check(at(LAST_ATTRIBUTE) == COMMON_NAME);
        boolean isCard = room == (short) IDENTITY.length;
        expect(isCard ? IDENTITY : FIRMWARE);
        places[EXTENSION] = skip(isCard ? 0 : EXTENSION_LENGTH);
        return isCard ? FOR_CARD : FOR_FIRMWARE;
    }

    /** Gives a key object the subject's key. */
    void copyKey(ECPublicKey to) {
        to.setW(bytes, at(PUBLIC_KEY), P256.POINT);
    }

    boolean isSignedBy(ECPublicKey key, Keys keys) {
        return keys.verify(key, bytes, SIGNED_START, at(SIGNED_END), at(SIGNATURE), at(LIMIT));
    }

    /** A name of one attribute. */
    private short name() {
        short end = enter(SEQUENCE);
        expectEnd(enter(SET), end);
        expectEnd(enter(SEQUENCE), end);
        expect(ATTRIBUTE);
        places[LAST_ATTRIBUTE] = next();
        expectEnd(enter(UTF8_STRING), end);
        short length = (short) (end - at(CURSOR));
        check(length > 0 && length <= LONGEST_NAME);
        return (short) (skip(length) - 1);
    }

    private short time() {
        short start = at(CURSOR);
        byte tag = next();
        short length = next();
        check(length == Time.textLength(tag));
        check(Time.isText(bytes, skip(length), length));
        return start;
    }

    /** The r or s of a signature. Cards differ in what they let pass, so only the one DER encoding gets through. */
    private void scalar() {
        short end = enter(INTEGER);
        short length = (short) (end - at(CURSOR));
        check(length > 0 && length <= P256.SCALAR + 1);
        short start = skip(length);
        check(bytes[start] == 0 ? length > 1 && bytes[(short) (start + 1)] < 0
                : bytes[start] > 0 && length <= P256.SCALAR);
    }

    /** Steps over a tag and a length in its shortest form, and returns where the contents end. */
    private short enter(byte tag) {
        check(next() == tag);
        short length = next();
        if (length == (byte) 0x81) {
            length = (short) (next() & 0xFF);
            check(length > 0x7F);
        } else if (length == (byte) 0x82) {
            length = Util.getShort(bytes, skip((short) 2));
            check(length > 0xFF);
        }
        requireRoom(length);
        return (short) (at(CURSOR) + length);
    }

    private void expect(byte[] expected) {
        short length = (short) expected.length;
        check(Util.arrayCompare(bytes, skip(length), expected, (short) 0, length) == 0);
    }

    private byte next() {
        return bytes[skip((short) 1)];
    }

    /** Steps over some bytes, and returns where they start. */
    private short skip(short length) {
        requireRoom(length);
        short start = at(CURSOR);
        places[CURSOR] = (short) (start + length);
        return start;
    }

    private void requireRoom(short length) {
        check(length >= 0 && length <= (short) (at(LIMIT) - at(CURSOR)));
    }

    private static void expectEnd(short found, short expected) {
        check(found == expected);
    }

    private static void check(boolean condition) {
        Sw.require(condition, Sw.MALFORMED);
    }
}
