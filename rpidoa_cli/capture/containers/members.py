"""The members of a folder or an archive, found by name and kept from reaching outside it."""

import os
import posixpath
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from rpidoa_cli.bundles import bundle
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.byte_runs import Bytes, FileBytes
from rpidoa_cli.capture.storage.json_text import read_limited
from rpidoa_cli.errors import RpidoaError, excerpt

METADATA_SUFFIXES = (".sigmf-meta", ".sigmf-collection")


class Container(Protocol):
    def find(self, name: str) -> str | None:
        """The name as it is stored, whose suffix may be in another case."""

    def data(self, name: str) -> Bytes: ...

    def metadata(self, name: str) -> bytes: ...

    def confine(self, name: str, named_by: str) -> str:
        """The member that the file `named_by` means by `name`, which must not lie outside its folder."""


def _beside(name: str, named_by: str) -> str:
    relative = posixpath.normpath(name.replace("\\", "/"))
    if "\0" in name or relative.startswith("/") or relative.split("/")[0] == ".." or relative[1:3] == ":/":
        raise _outside(name)
    return posixpath.join(posixpath.dirname(named_by), relative)


def _outside(name: str) -> RpidoaError:
    return RpidoaError(
        f"it names {excerpt(name)}, which is outside the capture's folder",
        "Move that file into the folder and name it without a path",
    )


@bundle
class Folder:
    root: Path
    used: list[Path] = field(default_factory=list)

    def find(self, name: str) -> str | None:
        stem, suffix = posixpath.splitext(name)
        spellings = (
            name,
            stem + suffix.upper(),
            stem + suffix.title(),
            stem + suffix.replace("sigmf", "SigMF"),
        )
        return next((spelling for spelling in spellings if os.path.isfile(self.root / spelling)), None)

    def data(self, name: str) -> Bytes:
        self.used.append(self.root / name)
        return FileBytes.whole(self.root / name)

    def metadata(self, name: str) -> bytes:
        self.used.append(self.root / name)
        return read_limited(self.root / name)

    def confine(self, name: str, named_by: str) -> str:
        member = _beside(name, named_by)
        # Where the naming file is a link itself, as in git-annex, its own folder is as good.
        homes = (os.path.realpath(self.root), os.path.dirname(os.path.realpath(self.root / named_by)))
        if os.path.exists(self.root / member):
            target = Path(os.path.realpath(self.root / member))
            if not any(target.is_relative_to(home) for home in homes):
                raise _outside(name)
        return member


@dataclass(eq=False, repr=False)
class Archive:
    """The members of a tar or a zip file. Metadata is kept as it passes, since a stream cannot go back cheaply."""

    members: dict[str, Bytes] = field(default_factory=dict)
    compressed_as_one: bool = False
    _metadata: dict[str, bytes] = field(default_factory=dict)
    _metadata_bytes: int = 0

    def add(self, name: str, source: Bytes, read: Callable[[], bytes]) -> None:
        stem, suffix = posixpath.splitext(posixpath.normpath(name.replace("\\", "/")))
        if posixpath.basename(stem).startswith("._"):
            return  # macOS keeps each file's attributes under this prefix.
        name = stem + suffix.lower()
        self.members[name] = source
        if name.endswith(METADATA_SUFFIXES):
            self._metadata_bytes += source.size
            limits.check_metadata_size(self._metadata_bytes)
            self._metadata[name] = read()

    def find(self, name: str) -> str | None:
        stem, suffix = posixpath.splitext(name)
        return stem + suffix.lower() if stem + suffix.lower() in self.members else None

    def data(self, name: str) -> Bytes:
        return self.members[name]

    def metadata(self, name: str) -> bytes:
        return self._metadata[name]

    def confine(self, name: str, named_by: str) -> str:
        return _beside(name, named_by)
