"""A folder, a tar or a zip file, seen as named runs of bytes. Nothing is unpacked to disk."""

import gzip
import lzma
import os
import posixpath
import struct
import tarfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any, Protocol

from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.byte_runs import RECOPY, Bytes, FileBytes, StreamBytes, parsing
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


@dataclass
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


@dataclass
class Archive:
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


class _Rationed:
    """tarfile loads an extended header of whatever size it claims, so cap each read."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.seek, self.tell, self._read = stream.seek, stream.tell, stream.read

    def read(self, size: int) -> bytes:
        limits.check_metadata_size(abs(size))
        return self._read(size)


def _open_tar_stream(path: Path, compression: str) -> IO[bytes]:
    opener: Any = {"gzip": gzip.open, "xz": lzma.open, "tar": open}[compression]
    stream: IO[bytes] = opener(path, "rb")
    return stream


def _check_holds_tar(stream: IO[bytes], compression: str) -> None:
    try:
        tarfile.TarInfo.frombuf(stream.read(tarfile.BLOCKSIZE), "utf-8", "surrogateescape")
    except tarfile.HeaderError:
        cause = f"it is compressed with {compression}, and is no SigMF archive"
        raise RpidoaError(cause, f"Decompress it with {compression} -d, and name the result") from None
    stream.seek(0)


def open_tar(path: Path, compression: str) -> Archive:
    whole = FileBytes.whole(path)
    opener = partial(_open_tar_stream, whole.path, compression)
    archive = Archive(compressed_as_one=compression != "tar")
    with parsing("tar"), opener() as stream:
        if compression != "tar":
            _check_holds_tar(stream, compression)
        rationed: Any = _Rationed(stream)
        with tarfile.open(fileobj=rationed, mode="r:") as tar:
            for count, member in enumerate(tar, start=1):
                limits.check_members(count)
                if member.issparse():
                    raise RpidoaError("it holds a sparse member", "Make the archive again without --sparse")
                if not member.isfile():
                    continue
                source: Bytes = StreamBytes(opener, member.offset_data, member.size, compression)
                if compression == "tar":
                    source = whole.part(member.offset_data, member.size)
                archive.add(member.name, source, partial(rationed.read, member.size))
                if compression == "tar" and member.offset_data + member.size + -member.size % 512 > whole.size:
                    break  # Cut off here. What came before may still be a capture.
    return archive


def _open_zip_member(path: Path, header_offset: int) -> IO[bytes]:
    with zipfile.ZipFile(path) as file:
        return file.open(next(entry for entry in file.infolist() if entry.header_offset == header_offset))


def open_zip(path: Path) -> Archive:
    whole = FileBytes.whole(path)
    archive = Archive()
    with parsing("zip"):
        _check_zip_count(whole)
        with zipfile.ZipFile(path) as file:
            limits.check_members(len(file.infolist()))
            for entry in file.infolist():
                opener = partial(_open_zip_member, whole.path, entry.header_offset)
                source: Bytes = StreamBytes(opener, 0, entry.file_size, "zip")
                if entry.compress_type == zipfile.ZIP_STORED and not entry.flag_bits & 1:
                    # The lengths in the local header differ from those in the directory.
                    name_bytes, extra_bytes = struct.unpack("<HH", whole.read(entry.header_offset + 26, 4).data)
                    source = whole.part(entry.header_offset + 30 + name_bytes + extra_bytes, entry.file_size)
                archive.add(entry.filename, source, partial(file.read, entry))
    return archive


def _check_zip_count(whole: FileBytes) -> None:
    """zipfile loads the whole directory at once, so read the count at its end first."""
    length = min(whole.size, (64 << 10) + 22)
    tail = whole.read(whole.size - length, length).tobytes()
    end = tail.rfind(b"PK\x05\x06")
    if end < 0:
        raise RpidoaError("it is a zip file that is cut off", RECOPY)
    limits.check_members(int.from_bytes(tail[end + 10 : end + 12], "little"))
