"""Builds the C kernel into the wheel. Without a working compiler the wheel is pure Python, and numpy does the work."""

import runpy
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

KERNEL = "rpidoa_cli/doa/kernel"


class KernelHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        package = Path(self.root, KERNEL)
        # An editable install imports from the checkout, so its libraries must lie there.
        is_editable = version == "editable"
        build = runpy.run_path(str(package / "build.py"))["build"]
        libraries, complaints = build(package if is_editable else Path(self._scratch.name))
        for complaint in complaints:
            self.app.display_warning(f"rpidoa will run without this path of its kernel. {complaint}")
        if libraries and not is_editable:
            build_data["force_include"] |= {str(library): f"{KERNEL}/{library.name}" for library in libraries}
            build_data["pure_python"] = False
            # The libraries do not link to Python, so one wheel serves every Python of the platform.
            build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_").replace(".", "_")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
