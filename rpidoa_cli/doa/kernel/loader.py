"""Chooses the kernel: the widest that was built and that this processor runs, unless RPIDOA_KERNEL names one."""

import os
from functools import cache
from pathlib import Path

from rpidoa_cli.doa.kernel.binding import load
from rpidoa_cli.doa.kernel.interface import Kernel
from rpidoa_cli.doa.kernel.native import Native, twin
from rpidoa_cli.errors import UsageError, excerpt

LIBRARY_FOLDER = Path(__file__).parent
# The floats in a vector of each native path, the widest first.
_LANES = {"avx512": 16, "avx2": 8, "portable": 4}
PATHS = (*_LANES, "numpy")


def active() -> Kernel:
    return _chosen(os.environ.get("RPIDOA_KERNEL", ""))


def available() -> list[str]:
    """The paths that run here, the quickest first."""
    return [path for path in PATHS if _kernel(path)]


@cache
def _chosen(setting: str) -> Kernel:
    path = setting.strip().lower()
    kernel = _kernel(path) if path else next(filter(None, map(_kernel, PATHS)))
    if kernel is None:
        fault = "was not built, or this processor cannot run it" if path in PATHS else "is no kernel"
        remedy = f"Unset it, or choose from {', '.join(available())}"
        raise UsageError(f"RPIDOA_KERNEL is {excerpt(setting)}, which {fault}", remedy)
    return kernel


@cache
def _kernel(path: str) -> Kernel | None:
    if path == "numpy":
        return twin()
    # Only the portable library is sure to run, so it is the one that asks the processor.
    portable = load(LIBRARY_FOLDER / "librpidoa-portable.so")
    if path not in _LANES or portable is None or portable.rpidoa_widest_lanes() < _LANES[path]:
        return None
    library = load(LIBRARY_FOLDER / f"librpidoa-{path}.so")
    return Native(path, library) if library else None
