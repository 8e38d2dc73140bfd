"""Compiles the C kernel, once for each instruction set. The wheel's build runs this, so it needs only Python.

`python -m rpidoa_cli.doa.kernel.build [FOLDER]` builds by hand, with the `CC` and `CFLAGS` of the environment.
"""

import os
import platform
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

PACKAGE_FOLDER = Path(__file__).parent
_FLAGS = "-std=gnu11 -O3 -fPIC -shared -fvisibility=hidden -ffp-contract=fast -fno-math-errno"
# The loader picks among these when the program runs, so a wheel does not depend on the machine that built it.
_PATH_FLAGS = {
    "portable": "-DLANES=4",
    "avx2": "-DLANES=8 -mavx2 -mfma",
    "avx512": "-DLANES=16 -mavx512f -mavx512bw -mavx512dq -mavx512vl -mfma",
}


def build(folder: Path) -> tuple[list[Path], list[str]]:
    """Gives the libraries that it made in `folder`, and the compiler's complaints about the others."""
    paths = list(_PATH_FLAGS) if platform.machine().lower() in ("x86_64", "amd64") else ["portable"]
    folder.mkdir(parents=True, exist_ok=True)
    targets = [folder / f"librpidoa-{path}.so" for path in paths]
    with ThreadPoolExecutor() as pool:
        complaints = list(pool.map(_compile, paths, targets))
    return [target for target in targets if target.exists()], [text for text in complaints if text]


def _compile(path: str, target: Path) -> str | None:
    target.unlink(missing_ok=True)
    compiler = os.environ.get("CC") or "cc"
    command = shlex.split(f"{compiler} {_FLAGS} {_PATH_FLAGS[path]} {os.environ.get('CFLAGS', '')}")
    sources = sorted(source.name for source in (PACKAGE_FOLDER / "c").glob("*.c"))
    try:
        result = subprocess.run(
            [*command, *sources, "-lm", "-o", str(target.absolute())],
            cwd=PACKAGE_FOLDER / "c",
            capture_output=True,
            text=True,
            errors="replace",
        )
    except OSError as error:
        return f"{path}: {compiler} could not be run: {error.strerror}"
    return f"{path}: {compiler} ended with status {result.returncode}\n{result.stderr}" if result.returncode else None


if __name__ == "__main__":
    _, failures = build(Path(sys.argv[1]) if sys.argv[1:] else PACKAGE_FOLDER)
    sys.exit("\n".join(failures) or None)
