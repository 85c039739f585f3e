import gurux.dlms.GXByteBuffer;
import gurux.dlms.GXDLMSConnectionEventArgs;
import gurux.dlms.ValueEventArgs;
import gurux.dlms.enums.AccessMode;
import gurux.dlms.enums.Authentication;
import gurux.dlms.enums.InterfaceType;
import gurux.dlms.enums.MethodAccessMode;
import gurux.dlms.enums.ObjectType;
import gurux.dlms.enums.SourceDiagnostic;
import gurux.dlms.objects.GXDLMSAssociationLogicalName;
import gurux.dlms.objects.GXDLMSImageTransfer;
import gurux.dlms.objects.GXDLMSObject;
import gurux.dlms.objects.enums.ImageTransferStatus;
import gurux.dlms.secure.AesGcmParameter;
import gurux.dlms.secure.GXCiphering;
import gurux.dlms.secure.GXDLMSSecureServer2;
import java.io.BufferedReader;
import java.io.ByteArrayOutputStream;
import java.io.InputStreamReader;
import java.io.OutputStream;
import java.io.PrintStream;
import java.security.KeyFactory;
import java.security.KeyPair;
import java.security.spec.PKCS8EncodedKeySpec;
import java.security.spec.X509EncodedKeySpec;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;

/**
 * A meter made of Gurux's server. It opens no socket: each line of standard input is a command with arguments in
 * hexadecimal, and gets one line back, "ok HEX" or "error NAME".
 */
public final class GuruxPeer extends GXDLMSSecureServer2 {
    private static final HexFormat HEX = HexFormat.of();
    private static final int INITIATE = 1;
    private static final int BLOCK = 2;
    private static final int VERIFY = 3;
    private static GuruxPeer meter;

    private final GXDLMSImageTransfer images = new GXDLMSImageTransfer();
    private final Map<Long, byte[]> blocks = new TreeMap<>();

    /** The words are: new, transport, title, the two global keys, HLS secret, own private key, client's public key. */
    private GuruxPeer(String[] words) throws Exception {
        super(true, InterfaceType.valueOf(words[1]));
        KeyFactory factory = KeyFactory.getInstance("EC");
        KeyPair pair = new KeyPair(
            factory.generatePublic(new X509EncodedKeySpec(HEX.parseHex(words[7]))),
            factory.generatePrivate(new PKCS8EncodedKeySpec(HEX.parseHex(words[6]))));
        GXCiphering keys = getCiphering();
        keys.setSystemTitle(HEX.parseHex(words[2]));
        keys.setBlockCipherKey(HEX.parseHex(words[3]));
        keys.setAuthenticationKey(HEX.parseHex(words[4]));
        keys.setSigningKeyPair(pair);
        keys.setKeyAgreementKeyPair(pair);

        GXDLMSAssociationLogicalName association = new GXDLMSAssociationLogicalName();
        association.setSecret(HEX.parseHex(words[5]));
        images.setImageBlockSize(1536);
        images.setImageTransferEnabled(true);
        getItems().add(association);
        getItems().add(images);
        getSettings().setChallengeSize((byte) 16); // else it is random, and Gurux miscodes an AARE of 128 bytes or more
        initialize();
    }

    public static void main(String[] arguments) throws Exception {
        PrintStream answers = System.out;
        System.setOut(new PrintStream(OutputStream.nullOutputStream())); // Gurux prints its private key in HLS 7
        BufferedReader commands = new BufferedReader(new InputStreamReader(System.in));
        for (String line = commands.readLine(); line != null; line = commands.readLine()) {
            try {
                byte[] result = obey(line.split(" "));
                answers.println("ok " + (result == null ? "" : HEX.formatHex(result)));
            } catch (Exception error) {
                answers.println("error " + error.getClass().getSimpleName());
            }
        }
    }

    private static byte[] obey(String[] words) throws Exception {
        switch (words[0]) {
            case "new":
                meter = new GuruxPeer(words);
                return null;
            case "receive":
                return meter.handleRequest(HEX.parseHex(words[1]));
            case "unprotect":
                return meter.unprotect(HEX.parseHex(words[1]));
            case "image":
                ByteArrayOutputStream image = new ByteArrayOutputStream();
                meter.blocks.values().forEach(image::writeBytes);
                return image.toByteArray();
            default:
                throw new UnsupportedOperationException(words[0]);
        }
    }

    /** Takes off one layer, with the function that Gurux's client and server both use. */
    private byte[] unprotect(byte[] apdu) throws Exception {
        GXCiphering keys = getCiphering();
        AesGcmParameter with =
            new AesGcmParameter(getSettings(), null, keys.getBlockCipherKey(), keys.getAuthenticationKey());
        return GXCiphering.decrypt(keys, with, new GXByteBuffer(apdu));
    }

    /** Gurux keeps the bitmap, and leaves storing, verifying and activating to the meter. */
    @Override
    protected void onPostAction(ValueEventArgs[] calls) {
        for (ValueEventArgs call : calls) {
            if (call.getTarget() != images) {
                continue;
            }
            if (call.getIndex() == INITIATE) {
                blocks.clear();
            } else if (call.getIndex() == BLOCK) {
                List<?> block = (List<?>) call.getParameters();
                blocks.put(((Number) block.get(0)).longValue(), (byte[]) block.get(1));
            } else if (call.getIndex() == VERIFY) {
                images.setImageTransferStatus(ImageTransferStatus.IMAGE_VERIFICATION_SUCCESSFUL);
            } else {
                images.setImageTransferStatus(ImageTransferStatus.IMAGE_ACTIVATION_SUCCESSFUL);
            }
        }
    }

    @Override
    protected boolean isTarget(int server, int client) {
        return true;
    }

    /** This only lets HLS begin. Gurux checks the answer to its challenge itself. */
    @Override
    protected SourceDiagnostic onValidateAuthentication(Authentication mechanism, byte[] password) {
        return SourceDiagnostic.NONE;
    }

    @Override
    protected AccessMode onGetAttributeAccess(ValueEventArgs attribute) {
        return AccessMode.READ_WRITE;
    }

    @Override
    protected MethodAccessMode onGetMethodAccess(ValueEventArgs method) {
        return MethodAccessMode.ACCESS;
    }

    @Override
    protected GXDLMSObject onFindObject(ObjectType type, int shortName, String logicalName) {
        return null;
    }

    @Override
    public void onPreGet(ValueEventArgs[] calls) { }

    @Override
    public void onPostGet(ValueEventArgs[] calls) { }

    @Override
    public void onPreRead(ValueEventArgs[] calls) { }

    @Override
    public void onPostRead(ValueEventArgs[] calls) { }

    @Override
    protected void onPreWrite(ValueEventArgs[] calls) { }

    @Override
    protected void onPostWrite(ValueEventArgs[] calls) { }

    @Override
    protected void onPreAction(ValueEventArgs[] calls) { }

    @Override
    protected void onConnected(GXDLMSConnectionEventArgs connection) { }

    @Override
    protected void onInvalidConnection(GXDLMSConnectionEventArgs connection) { }

    @Override
    protected void onDisconnected(GXDLMSConnectionEventArgs connection) { }
}
