package meterseal.eseal;

import javacard.framework.APDU;
import javacard.framework.ISO7816;
import javacard.framework.Util;
import javacard.security.ECPublicKey;
import javacard.security.KeyBuilder;

/** PUT: the two keys of type approval, and then the certificate for the card's own key, after that of its issuer. */
final class Personalisation {
    // The life-cycle values of ISO/IEC 7816-4.
    private static final byte CREATION = 1;
    private static final byte INITIALISATION = 3;
    private static final byte OPERATIONAL = 5;

    private static final short P1P2_TYPE_KEY = 0x0291;
    private static final short P1P2_AUTHORITY_KEY = 0x0292;
    private static final short P1P2_OWN_CERTIFICATE = 0x0293;
    private static final short P1P2_ISSUER = 0x0294;

    // Two bytes of length, and the certificate.
    final byte[] ownCertificate = new byte[2 + Staging.CAPACITY];
    final byte[] issuerCertificate = new byte[2 + Staging.CAPACITY];
    private final ECPublicKey issuerKey = (ECPublicKey) Algorithms.p256Key(KeyBuilder.TYPE_EC_FP_PUBLIC);
    private final Staging staging;
    private final Certificate certificate;
    private final Keys keys;

    Personalisation(Object[] slots, Staging staging, Certificate certificate, Keys keys) {
        slots[Slot.OWN_CERTIFICATE] = ownCertificate;
        slots[Slot.ISSUER_CERTIFICATE] = issuerCertificate;
        slots[Slot.ISSUER_KEY] = issuerKey;
        this.staging = staging;
        this.certificate = certificate;
        this.keys = keys;
    }

    byte lifeCycle() {
        if (!keys.isComplete()) {
            return CREATION;
        }
        return Util.getShort(ownCertificate, (short) 0) == 0 ? INITIALISATION : OPERATIONAL;
    }

    boolean hasIssuer() {
        return Util.getShort(issuerCertificate, (short) 0) != 0;
    }

    void put(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        short p1p2 = Util.getShort(buffer, ISO7816.OFFSET_P1);
        if (p1p2 == P1P2_OWN_CERTIFICATE) {
            putOwnCertificate(buffer);
            return;
        }
        if (p1p2 == P1P2_ISSUER) {
            putIssuer(buffer);
            return;
        }
        Sw.require(p1p2 == P1P2_TYPE_KEY || p1p2 == P1P2_AUTHORITY_KEY, Sw.P1P2);
        Sw.require(!keys.isComplete(), Sw.LOCKED);
        if (p1p2 == P1P2_TYPE_KEY) {
            Io.receive(apdu, P256.SCALAR);
            Sw.require(P256.isPrivateKey(buffer, Io.DATA), Sw.BAD_KEY);
            keys.putTypeKey(buffer);
        } else {
            Io.receive(apdu, P256.POINT);
            // Nothing can be staged before the keys are in, so that RAM is free.
            Sw.require(P256.isPoint(buffer, Io.DATA, staging.bytes), Sw.BAD_KEY);
            keys.putAuthorityKey(buffer);
        }
    }

    /** Keeps the staged certificate of the signer or factory that will certify this card, if the root signed it. */
    private void putIssuer(byte[] buffer) {
        parseStaged(buffer, Certificate.FOR_DELEGATE);
        Sw.require(certificate.isSignedBy(keys.authorityKey, keys), Sw.SIGNATURE);
        Util.setShort(issuerCertificate, (short) 0, (short) 0);
        certificate.copyKey(issuerKey);
        keep(issuerCertificate);
    }

    /** Keeps the staged certificate, if the root or that issuer signed it for this card's key. */
    private void putOwnCertificate(byte[] buffer) {
        parseStaged(buffer, Certificate.FOR_CARD);
        Sw.require(certificate.isSignedBy(keys.authorityKey, keys)
                || hasIssuer() && certificate.isSignedBy(issuerKey, keys), Sw.SIGNATURE);
        keys.copyOwnPublicKey(buffer, (short) 0);
        Sw.require(Bytes.equal(buffer, (short) 0, staging.bytes, certificate.at(Certificate.PUBLIC_KEY), P256.POINT),
                Sw.BAD_KEY);
        keep(ownCertificate);
    }

    private void parseStaged(byte[] buffer, byte profile) {
        keys.requireComplete();
        Sw.require(lifeCycle() != OPERATIONAL, Sw.LOCKED);
        Sw.require(Io.p3(buffer) == 0, Sw.LENGTH);
        staging.require(Staging.STAGED);
        staging.setParsed(false);
        Sw.require(certificate.parse(staging.length()) == profile, Sw.MALFORMED);
    }

    /** The length is the last write, so a power cut before it leaves no certificate. */
    private void keep(byte[] stored) {
        Util.arrayCopyNonAtomic(staging.bytes, (short) 0, stored, (short) 2, staging.length());
        Util.setShort(stored, (short) 0, staging.length());
        staging.clear();
    }
}
