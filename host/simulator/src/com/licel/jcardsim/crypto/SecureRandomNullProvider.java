package com.licel.jcardsim.crypto;

import java.security.SecureRandom;

/**
 * Takes the place of jCardSim's class of this name, by standing before it on the class path.
 *
 * <p>jCardSim 3.0.6.0 draws key pairs and ECDSA nonces from that class, and never seeds it, whatever its properties
 * say. Every card would get the same key, and any two signatures would give that key away.
 */
public final class SecureRandomNullProvider extends SecureRandom {
    private static final long serialVersionUID = 1L;
}
