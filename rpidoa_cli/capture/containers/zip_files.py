"""A zip file, whose members are stored or compressed one by one."""

import struct
import zipfile
from functools import partial
from pathlib import Path
from typing import IO

from rpidoa_cli.capture.containers.members import Archive
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.byte_runs import RECOPY, Bytes, FileBytes, StreamBytes, parsing
from rpidoa_cli.errors import RpidoaError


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
