package meterseal.simulator;

import java.util.Arrays;
import javax.crypto.Cipher;

/** SCP02 with i = 15 or 55, and C-MAC only (GlobalPlatform Card Specification 2.2.1, appendix E). */
final class Scp02 extends SecureChannel {
    private static final int BLOCK = 8;
    private static final int CARD_CHALLENGE = 6;
    private static final int DERIVE_MAC = 0x0101;
    private static final int DERIVE_ENC = 0x0182;

    private final byte[] encKey;
    private final byte[] macKey;
    private final byte[] host;
    /** The sequence counter and the card's challenge. */
    private final byte[] card;
    private byte[] icv = new byte[BLOCK];

    /** With i = 55 the card's challenge is pseudo-random: a MAC of the card manager's AID. */
    Scp02(byte[] enc, byte[] mac, int sequence, boolean pseudoRandom, byte[] hostChallenge) {
        encKey = derive(enc, DERIVE_ENC, sequence);
        macKey = derive(mac, DERIVE_MAC, sequence);
        host = hostChallenge;
        byte[] challenge = pseudoRandom ? retailMac(CardManager.AID) : random(CARD_CHALLENGE);
        card = Bytes.join(Bytes.word(sequence), Arrays.copyOf(challenge, CARD_CHALLENGE));
    }

    @Override
    byte[] introduce() {
        return Bytes.join(Bytes.of(KEY_VERSION, 2), card, cryptogram(host, card));
    }

    @Override
    byte[] hostCryptogram() {
        return cryptogram(card, host);
    }

    @Override
    boolean offers(int securityLevel) {
        return securityLevel == C_MAC;
    }

    @Override
    byte[] nextMac(byte[] command) {
        byte[] mac = retailMac(command);
        icv = des(new byte[BLOCK], mac);
        return mac;
    }

    private byte[] cryptogram(byte[] first, byte[] second) {
        return tail(tripleDes(encKey, new byte[BLOCK], Bytes.pad(Bytes.join(first, second), BLOCK)), BLOCK);
    }

    private byte[] retailMac(byte[] data) {
        byte[] padded = Bytes.pad(data, BLOCK);
        byte[] chain = tail(Bytes.join(icv, des(icv, Arrays.copyOf(padded, padded.length - BLOCK))), BLOCK);
        return tripleDes(macKey, chain, tail(padded, BLOCK));
    }

    private byte[] des(byte[] iv, byte[] data) {
        return cbc("DES", Cipher.ENCRYPT_MODE, Arrays.copyOf(macKey, BLOCK), iv, data);
    }

    private static byte[] derive(byte[] key, int constant, int sequence) {
        byte[] data = Arrays.copyOf(Bytes.join(Bytes.word(constant), Bytes.word(sequence)), 2 * BLOCK);
        return tripleDes(key, new byte[BLOCK], data);
    }

    private static byte[] tripleDes(byte[] key, byte[] iv, byte[] data) {
        return cbc("DESede", Cipher.ENCRYPT_MODE, Bytes.join(key, Arrays.copyOf(key, BLOCK)), iv, data);
    }
}
