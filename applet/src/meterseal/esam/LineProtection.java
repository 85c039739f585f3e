package meterseal.esam;

import javacard.framework.APDU;
import javacard.framework.JCSystem;
import javacard.framework.Util;
import javacard.security.AESKey;
import javacard.security.KeyBuilder;
import javacardx.crypto.Cipher;

/** Diversification, cryptograms, MACs and encryption, over the block cipher that was chosen at issue. */
final class LineProtection {
    static final short BLOCK = 16;
    /** The length of a factor, a long challenge and a cryptogram. */
    static final short HALF = 8;
    static final short MAC = 4;
    static final short HEADER = 5;
    static final byte PAD = (byte) 0x80;
    /** In place of the offset of a purchase count. */
    static final short UNBOUND = -1;

    private static final byte[] TEST_FACTOR = {0, 0, 0, 0, 0, 0, 0, 1};
    /** Room for the challenge block, the longest command, and its padding. */
    private static final short WORK = 288;
    // What `last` holds: the key that each cipher is ready to encrypt with, and the root of the derived key.
    private static final short IN_AES = 0;
    private static final short IN_SM4 = 1;
    private static final short ROOT = 2;

    private final byte[] work = JCSystem.makeTransientByteArray(WORK, JCSystem.CLEAR_ON_DESELECT);
    private final AESKey derived = (AESKey) KeyBuilder.buildKey(
            KeyBuilder.TYPE_AES_TRANSIENT_DESELECT, KeyBuilder.LENGTH_AES_128, false);
    private final Cipher aes = Cipher.getInstance(Cipher.ALG_AES_BLOCK_128_CBC_NOPAD, false);
    /** Changing keys costs a card more than using them, so a run of commands under one key prepares it once. */
    private final Object[] last = JCSystem.makeTransientObjectArray((short) 3, JCSystem.CLEAR_ON_DESELECT);
    private final byte[] lastFactor = JCSystem.makeTransientByteArray(HALF, JCSystem.CLEAR_ON_DESELECT);
    private final Sm4 sm4 = new Sm4();
    private final Identity identity;
    private final Session session;
    private final Guard guard;

    LineProtection(Identity identity, Session session, Guard guard) {
        this.guard = guard;
        this.identity = identity;
        this.session = session;
    }

    static boolean isMeterFactor(byte[] factor, short offset) {
        return Util.getShort(factor, offset) == 0;
    }

    /** CBC with a zero IV, in place. */
    void cbc(AESKey key, byte mode, byte[] data, short offset, short length) {
        cbc(identity.usesSm4(), key, mode, data, offset, length);
    }

    private void cbc(boolean useSm4, AESKey key, byte mode, byte[] data, short offset, short length) {
        short cipher = useSm4 ? IN_SM4 : IN_AES;
        boolean encrypt = mode == Cipher.MODE_ENCRYPT;
        boolean ready = encrypt && last[cipher] == key;
        last[cipher] = null;
        if (useSm4) {
            if (!ready) {
                sm4.expand(key);
            }
            sm4.cbc(encrypt, data, offset, length);
        } else {
            if (!ready) {
                aes.init(key, mode);
            }
            aes.doFinal(data, offset, length, data, offset); // which goes back to the zero IV
        }
        last[cipher] = encrypt ? key : null;
    }

    /** To be called when any key object gets a new value. */
    void forgetKeys() {
        session.unset(Session.TEMPORARY_KEY_SET);
        last[IN_AES] = null;
        last[IN_SM4] = null;
        last[ROOT] = null;
    }

    /** 80 1C: encrypts the caller's block under the caller's key, with AES and then with SM4. */
    void selfTest(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        short block = Io.DATA + BLOCK;
        Io.requireP1P2(buffer, (short) 0);
        Io.receive(apdu, (short) (2 * BLOCK));
        forgetKeys();
        derived.setKey(buffer, Io.DATA);
        Util.arrayCopyNonAtomic(buffer, block, buffer, (short) 0, BLOCK);
        Util.arrayCopyNonAtomic(buffer, (short) 0, buffer, BLOCK, BLOCK);
        cbc(false, derived, Cipher.MODE_ENCRYPT, buffer, (short) 0, BLOCK);
        cbc(true, derived, Cipher.MODE_ENCRYPT, buffer, BLOCK, BLOCK);
        Io.send(apdu, (short) (2 * BLOCK));
    }

    /** E(root, factor || NOT factor). The result lasts until the next call. */
    AESKey diversify(AESKey root, byte[] factor, short offset) {
        session.unset(Session.TEMPORARY_KEY_SET);
        if (last[ROOT] == root && Util.arrayCompare(factor, offset, lastFactor, (short) 0, HALF) == 0) {
            return derived;
        }
        for (short i = 0; i < HALF; i++) {
            work[i] = factor[(short) (offset + i)];
            work[(short) (HALF + i)] = (byte) ~work[i];
        }
        cbc(root, Cipher.MODE_ENCRYPT, work, (short) 0, BLOCK);
        forgetKeys();
        derived.setKey(work, (short) 0);
        Util.arrayCopyNonAtomic(factor, offset, lastFactor, (short) 0, HALF);
        last[ROOT] = root;
        Util.arrayFillNonAtomic(work, (short) 0, BLOCK, (byte) 0);
        return derived;
    }

    /** A meter's key. Test keys are the same in every meter. */
    AESKey diversifyForMeter(AESKey root, byte version, byte[] factor, short offset) {
        return version == KeyFile.TEST_VERSION ? diversify(root, TEST_FACTOR, (short) 0)
                : diversify(root, factor, offset);
    }

    /** The result of the last diversification. */
    AESKey temporaryKey() {
        return derived;
    }

    /** E(key, challenge || zeros), left half XOR right half. */
    void cryptogram(AESKey key, byte[] challenge, short offset, byte[] to, short toOffset) {
        Util.arrayCopyNonAtomic(challenge, offset, work, (short) 0, HALF);
        Util.arrayFillNonAtomic(work, HALF, HALF, (byte) 0);
        cbc(key, Cipher.MODE_ENCRYPT, work, (short) 0, BLOCK);
        for (short i = 0; i < HALF; i++) {
            to[(short) (toOffset + i)] = (byte) (work[i] ^ work[(short) (HALF + i)]);
        }
    }

    /**
     * Starts a MAC's input. The challenge has a block of its own: as an IV it would be XORed onto the header, and the
     * caller of a MAC read, who picks it, could turn a MAC for one command into a MAC for another.
     */
    private short begin(byte[] challenge, short offset) {
        short end = Util.arrayCopyNonAtomic(challenge, offset, work, (short) 0, MAC);
        return Util.arrayFillNonAtomic(work, end, (short) (BLOCK - MAC), (byte) 0);
    }

    /** Pads and enciphers the input, and returns where the MAC lies. */
    private short finish(AESKey key, short end) {
        short padded = (short) ((short) (end | (BLOCK - 1)) + 1);
        Util.arrayFillNonAtomic(work, end, (short) (padded - end), (byte) 0);
        work[end] = PAD;
        cbc(key, Cipher.MODE_ENCRYPT, work, (short) 0, padded);
        return (short) (padded - BLOCK);
    }

    /**
     * Answers a MAC read. The buffer holds a challenge and a header as the command's data; it receives the given data
     * and their MAC, whose length is returned. `count` is UNBOUND, or an offset in the same array as the data.
     */
    short sign(AESKey key, byte[] buffer, byte[] data, short offset, short length, short count) {
        short end = begin(buffer, Io.DATA);
        end = Util.arrayCopyNonAtomic(buffer, (short) (Io.DATA + MAC), work, end, HEADER);
        short mac = finish(key, Util.arrayCopyNonAtomic(data, offset, work, end, length));
        if (count != UNBOUND) {
            bind(key, mac, data, count);
        }
        return answer(buffer, data, offset, length, mac);
    }

    /** Chains one more block onto a finished MAC: a purchase count, and zeros. */
    private void bind(AESKey key, short mac, byte[] count, short offset) {
        for (short i = 0; i < Bytes.WORD; i++) {
            work[(short) (mac + i)] ^= count[(short) (offset + i)];
        }
        cbc(key, Cipher.MODE_ENCRYPT, work, mac, BLOCK);
    }

    /** The same for a command that brings a long challenge. The header is its own, which no grant or write has. */
    short attest(AESKey key, byte[] buffer, byte[] data, short offset, short length) {
        short end = begin(buffer, Io.DATA);
        Util.arrayCopyNonAtomic(buffer, Io.DATA, work, (short) 0, HALF);
        end = Util.arrayCopyNonAtomic(buffer, (short) 0, work, end, HEADER);
        short mac = finish(key, Util.arrayCopyNonAtomic(data, offset, work, end, length));
        return answer(buffer, data, offset, length, mac);
    }

    private short answer(byte[] buffer, byte[] data, short offset, short length, short mac) {
        Util.arrayCopyNonAtomic(data, offset, buffer, (short) 0, length);
        return Util.arrayCopyNonAtomic(work, mac, buffer, length, MAC);
    }

    /** Checks the MAC that ends the command in the buffer. */
    void verify(AESKey key, byte[] buffer) {
        verify(key, buffer, buffer, (short) 0, UNBOUND);
    }

    /**
     * The same, for a MAC that also covers the start of another array, or that may be bound to the count at an offset
     * in it. Returns whether it was bound.
     */
    boolean verify(AESKey key, byte[] buffer, byte[] more, short moreLength, short count) {
        Sw.require(session.get(Session.CHALLENGE_LENGTH) == MAC, Sw.CONDITIONS);
        short covered = (short) (HEADER + Io.p3(buffer) - MAC);
        short end = Util.arrayCopyNonAtomic(buffer, (short) 0, work, begin(session.challenge, (short) 0), covered);
        short mac = finish(key, Util.arrayCopyNonAtomic(more, (short) 0, work, end, moreLength));
        guard.takeTry();
        boolean bound = count != UNBOUND && !Bytes.equal(work, mac, buffer, covered, MAC);
        if (bound) {
            bind(key, mac, more, count);
        }
        Sw.require(Bytes.equal(work, mac, buffer, covered, MAC), Sw.MAC);
        guard.giveTryBack();
        return bound;
    }

    /** Decrypts in place to a length byte and data, checks the padding, and returns the length of the data. */
    short decrypt(AESKey key, byte[] data, short offset, short length) {
        Sw.require(length > 0 && (short) (length % BLOCK) == 0, Sw.LENGTH);
        cbc(key, Cipher.MODE_DECRYPT, data, offset, length);
        short used = (short) (1 + Bytes.unsigned(data[offset]));
        boolean valid = used <= length & (short) (length - used) < BLOCK;
        // Every byte of the last block is looked at, so that the time taken says nothing about a forged one.
        for (short i = (short) (length - BLOCK); i < length; i++) {
            byte value = data[(short) (offset + i)];
            valid &= i < used | (i == used & value == PAD) | (i > used & value == 0);
        }
        Sw.require(valid, Sw.MAC);
        return (short) (used - 1);
    }
}
