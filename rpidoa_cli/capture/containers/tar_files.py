"""A tar file, plain or compressed as a whole."""

import importlib
import tarfile
from functools import partial
from pathlib import Path
from typing import IO, Any

from rpidoa_cli.capture.containers.members import Archive
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.byte_runs import Bytes, FileBytes, StreamBytes, parsing
from rpidoa_cli.errors import RpidoaError


class _Rationed:
    """tarfile loads an extended header of whatever size it claims, so cap each read."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.seek, self.tell, self._read = stream.seek, stream.tell, stream.read

    def read(self, size: int) -> bytes:
        limits.check_metadata_size(abs(size))
        return self._read(size)


def _open_tar_stream(path: Path, compression: str) -> IO[bytes]:
    module = importlib.import_module({"gzip": "gzip", "xz": "lzma", "tar": "io"}[compression])
    stream: IO[bytes] = module.open(path, "rb")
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
