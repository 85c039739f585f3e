import java.io.IOException;
import java.lang.classfile.ClassFile;
import java.lang.classfile.ClassHierarchyResolver;
import java.lang.classfile.ClassModel;
import java.lang.classfile.ClassTransform;
import java.lang.classfile.CodeBuilder;
import java.lang.classfile.CodeElement;
import java.lang.classfile.FieldModel;
import java.lang.classfile.Opcode;
import java.lang.classfile.instruction.ArrayStoreInstruction;
import java.lang.classfile.instruction.InvokeInstruction;
import java.lang.constant.ClassDesc;
import java.lang.constant.ConstantDescs;
import java.lang.constant.MethodTypeDesc;
import java.lang.invoke.MethodType;
import java.lang.reflect.AccessFlag;
import java.lang.reflect.Method;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/**
 * Copies compiled applets so that the simulator sees each of their writes.
 *
 * <p>An array store becomes a call to Hooks, and so does each Java Card method for which Hooks or CryptoHooks has
 * a static namesake. A field that is not final is refused: an applet's state must live in its numbered slots, or
 * it would be neither rolled back nor saved. The CAP files are made from the untouched classes.
 */
public final class Rewriter {
    private static final String HOOKS_NAME = "meterseal.simulator.Hooks";
    private static final ClassDesc HOOKS = ClassDesc.of(HOOKS_NAME);
    private static final MethodTypeDesc STORE = MethodTypeDesc.of(
            ConstantDescs.CD_void, ConstantDescs.CD_Object, ConstantDescs.CD_int, ConstantDescs.CD_int);

    private final Map<String, ClassDesc> hooks = new HashMap<>();
    private final ClassFile classFile = ClassFile.of(ClassFile.ClassHierarchyResolverOption.of(
            ClassHierarchyResolver.ofClassLoading(Rewriter.class.getClassLoader())));

    private Rewriter() throws ClassNotFoundException {
        for (String owner : List.of(HOOKS_NAME, "meterseal.simulator.CryptoHooks")) {
            for (Method hook : Class.forName(owner).getMethods()) {
                MethodType type = MethodType.methodType(hook.getReturnType(), hook.getParameterTypes());
                hooks.put(hook.getName() + type.descriptorString(), ClassDesc.of(owner));
            }
        }
    }

    public static void main(String[] folders) throws IOException, ClassNotFoundException {
        Rewriter rewriter = new Rewriter();
        Path from = Path.of(folders[0]);
        try (Stream<Path> files = Files.walk(from)) {
            for (Path source : files.filter(Files::isRegularFile).toList()) {
                Path target = Path.of(folders[1]).resolve(from.relativize(source));
                Files.createDirectories(target.getParent());
                Files.write(target, rewriter.rewrite(Files.readAllBytes(source)));
            }
        }
    }

    private byte[] rewrite(byte[] bytes) {
        ClassModel model = classFile.parse(bytes);
        for (FieldModel field : model.fields()) {
            if (!field.flags().has(AccessFlag.FINAL)) {
                throw new IllegalArgumentException(model.thisClass().asInternalName() + "." + field.fieldName()
                        + " is not final; keep an applet's state in a slot or in a transient array");
            }
        }
        return classFile.transformClass(model, ClassTransform.transformingMethodBodies(
                method -> !method.methodName().equalsString("<clinit>"), this::rewrite));
    }

    private void rewrite(CodeBuilder code, CodeElement element) {
        if (element instanceof ArrayStoreInstruction store && store.opcode() != Opcode.AASTORE) {
            code.invokestatic(HOOKS, store.opcode() == Opcode.SASTORE ? "storeShort" : "storeByte", STORE);
            return;
        }
        if (element instanceof InvokeInstruction call && call.owner().asInternalName().startsWith("javacard")) {
            MethodTypeDesc type = call.typeSymbol();
            if (call.opcode() != Opcode.INVOKESTATIC) {
                type = type.insertParameterTypes(0, call.owner().asSymbol());
            }
            // Java cannot overload on the result alone, so each getInstance hook has its class in its name.
            String name = call.name().stringValue();
            name += name.equals("getInstance") ? call.owner().asSymbol().displayName() : "";
            ClassDesc owner = hooks.get(name + type.descriptorString());
            if (owner != null) {
                code.invokestatic(owner, name, type);
                return;
            }
        }
        code.with(element);
    }
}
