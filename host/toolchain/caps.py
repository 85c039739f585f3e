"""Makes the CAP files, and ties them to the sources that they were made from.

Oracle's converter cannot be redistributed, so the CAP files are committed. SHA256SUMS beside them lists every input and
both outputs: while it holds, the applets in this tree are the ones that passed the converter and the verifier.
"""

import hashlib
import os
from pathlib import Path

from toolchain.java import ROOT, SDKS, BuildError, ant

CAP_FOLDER = ROOT / "applet" / "cap"
SUMS = CAP_FOLDER / "SHA256SUMS"


def sums(root: Path = ROOT) -> str:
    """What SHA256SUMS must hold, in the form that `sha256sum --check` reads."""
    paths = [root / "build.xml", *root.glob("applet/src/**/*.java"), *root.glob("applet/cap/*.cap")]
    names = sorted(path.relative_to(root).as_posix() for path in paths)
    return "".join(f"{hashlib.sha256((root / name).read_bytes()).hexdigest()}  {name}\n" for name in names)


def check(root: Path = ROOT) -> None:
    """Raise if a source or a CAP file has changed since `invoke cap`."""
    recorded = (root / SUMS.relative_to(ROOT)).read_text(encoding="utf-8")
    changed = {line.split()[1] for line in set(recorded.splitlines()) ^ set(sums(root).splitlines())}
    if changed:
        raise BuildError(f"the CAP files are stale; run `invoke cap`. Changed: {', '.join(sorted(changed))}")


def make() -> None:
    """Convert and verify both applets."""
    from meterseal.globalplatform._applets import load_file  # late: only this task needs the package's dependencies

    kit = Path(os.environ.get("JC_HOME", SDKS / "jc320v25.1_kit"))
    missing = [str(path) for path in (SDKS / "ant-javacard.jar", kit / "lib" / "tools.jar") if not path.is_file()]
    if missing:
        raise BuildError(
            f"missing {' and '.join(missing)}. Put ant-javacard.jar (25.12) and Oracle's Java Card kit jc320v25.1_kit "
            "in sdks/, or name the kit in JC_HOME; see sdks/README.md"
        )
    ant("cap")
    SUMS.write_text(sums(), encoding="utf-8", newline="\n")
    for cap in sorted(CAP_FOLDER.glob("*.cap")):
        data = load_file(cap)
        print(f"{cap.name}: load file of {len(data)} bytes, SHA-256 {hashlib.sha256(data).hexdigest()}")
