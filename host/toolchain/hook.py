"""The hook through which `pip install` compiles the applets into the package."""

import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class BundleApplets(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        sys.path.insert(0, str(Path(self.root) / "host"))  # hatchling loads this file on its own, not as a package
        from toolchain import java

        with tempfile.TemporaryDirectory() as work:
            java.ant("bundle", work=Path(work))
