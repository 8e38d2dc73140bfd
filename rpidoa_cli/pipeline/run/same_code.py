"""Makes sure that a worker in another process runs the same rpidoa as this one.

The worker may have an old rpidoa, or none. So what is sent there are nested functions, which pickle with their code
and not as names in this package, and which use nothing of this module.
"""

from collections.abc import Callable
from typing import Any

from rpidoa_cli.errors import RpidoaError

Code = tuple[str, str]
"""The version, and a digest of the Python and C sources."""


def code_probe() -> Callable[[], Code | None]:
    """A function that tells which rpidoa the process that calls it imports, if any."""

    def imported_code() -> Code | None:
        import hashlib
        import importlib
        from pathlib import Path

        try:
            package = importlib.import_module("rpidoa_cli")
            version = importlib.import_module("rpidoa_cli.version").VERSION
        except ImportError:
            return None
        # The first answer is kept, since a process goes on with the modules that it has when their files change.
        if "_source_digest" not in vars(package):
            root, digest = Path(package.__path__[0]), hashlib.sha256()
            for path in sorted(root.rglob("[!.]*")):
                if path.suffix in (".py", ".c", ".h"):
                    digest.update(path.relative_to(root).as_posix().encode() + b"\0" + path.read_bytes() + b"\0")
            vars(package)["_source_digest"] = digest.hexdigest()[:12]
        return version, package._source_digest

    return imported_code


def guarded(pickled_task: bytes) -> Callable[[], tuple[str, Code | None, Any]]:
    """A task that gives the Dask worker's address, its code, and the result. Other code never unpickles the work."""
    imported_code = code_probe()
    ours = imported_code()

    def run() -> tuple[str, Code | None, Any]:
        import pickle

        from distributed import get_worker

        theirs = imported_code()
        return get_worker().address, theirs, pickle.loads(pickled_task)() if theirs == ours else None

    return run


def check_code(worker: str, theirs: Code | None) -> None:
    ours = code_probe()()
    if theirs != ours:
        raise RpidoaError(
            f"the worker {worker} has {_described(theirs)}, and this is {_described(ours)}",
            "Install the same rpidoa on every worker, and restart them",
        )


def _described(code: Code | None) -> str:
    return f"rpidoa {code[0]} (sources {code[1]})" if code else "no rpidoa that it can import"
