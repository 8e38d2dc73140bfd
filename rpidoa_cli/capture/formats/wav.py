"""WAV and RF64, with an I and a Q channel for each antenna, or with real channels.

The header is read here because scipy cannot map 24-bit or unfinished files, and drops the `auxi` chunk.
"""

import math
import struct
from pathlib import Path

import numpy as np

from rpidoa_cli.bundles import bundle
from rpidoa_cli.capture.arrays.layouts import whole_snapshots
from rpidoa_cli.capture.arrays.real_values import interleaved_layout
from rpidoa_cli.capture.model import OpenOptions, Recording, one_segment, real_valued
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.byte_runs import RECOPY, Buffer, FileBytes, parsing
from rpidoa_cli.errors import RpidoaError

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {
    (_PCM, 8): "u1",
    (_PCM, 16): "i2",
    (_PCM, 24): "i4",
    (_PCM, 32): "i4",
    (_FLOAT, 32): "f4",
    (_FLOAT, 64): "f8",
}
_UNKNOWN_SIZE = 0xFFFFFFFF
# The tags and markers that editors put after the data take kilobytes. More than this is samples.
_LONGEST_TRAILER_BYTES = 1 << 20


def open_wav(path: Path, options: OpenOptions) -> Recording:
    notes: list[str] = []
    with parsing("WAV"):
        file = FileBytes.whole(path)
        order = ">" if file.read(0, 4).tobytes() == b"RIFX" else "<"
        chunks = _chunks(file, order, notes)
        if b"fmt " not in chunks or b"data" not in chunks:
            raise RpidoaError("it is a WAV file without a format or without data", RECOPY)
        header = _contents(chunks[b"fmt "])
        encoding, channels, rate_hz, _, _, valid_bits = struct.unpack_from(order + "HHIIHH", header)
        if encoding == _EXTENSIBLE:
            (encoding,) = struct.unpack_from(order + "H", header, 24)
    # Fewer valid bits, such as 12, fill the top of whole bytes.
    bits = 8 * math.ceil(valid_bits / 8)
    if (encoding, bits) not in _TYPES:
        raise RpidoaError(f"its WAV encoding {encoding} with {bits} bits is not supported", "Save it as PCM or float")
    if not channels:
        raise RpidoaError("it is a WAV file without channels", RECOPY)
    if not options.real:
        if channels % 2:
            raise real_valued(f"{channels} WAV channels, which are not I and Q pairs")
        notes.append(f"taking its {channels} WAV channels as I and Q pairs, one pair for each antenna")
    data = chunks[b"data"]
    snapshots = whole_snapshots(data.size, channels * bits // 8, notes)
    samples = interleaved_layout(options.real)(
        _Widened(data, order) if bits == 24 else data,
        np.dtype(order + _TYPES[encoding, bits]),
        channels if options.real else channels // 2,
        snapshots,
    )
    return Recording(
        format="WAV",
        samples=samples,
        segments=one_segment(samples, _centre_frequency_hz(chunks.get(b"auxi"))),
        sample_rate_hz=float(rate_hz) or None,
        is_real=options.real,
        pairs_are_guessed=not options.real,
        notes=notes,
    )


def _contents(chunk: FileBytes) -> bytes:
    return chunk.read(0, min(chunk.size, 64)).tobytes()


def _chunks(file: FileBytes, order: str, notes: list[str]) -> dict[bytes, FileBytes]:
    chunks: dict[bytes, FileBytes] = {}
    offset = 12
    for _ in range(limits.MEMBERS):
        if offset + 8 > file.size:
            break
        name, size = struct.unpack(order + "4sI", file.read(offset, 8).data)
        offset += 8
        if name == b"data":
            if size == _UNKNOWN_SIZE and b"ds64" in chunks:
                (size,) = struct.unpack_from("<Q", _contents(chunks[b"ds64"]), 8)
            elif file.size - offset > _UNKNOWN_SIZE:
                size = _size_past_4_gib(size, file.size - offset)
                notes.append("the WAV file is too large for its own size field; going by the file's length")
            if not 0 < size <= file.size - offset:
                notes.append("the WAV file is cut off or unfinished; reading up to its end")
                size = file.size - offset
        chunks.setdefault(name, file.part(offset, size))
        offset += size + size % 2
    return chunks


def _size_past_4_gib(stated: int, present: int) -> int:
    """sox lets the 32-bit size wrap, and libsndfile writes its largest value. Other chunks may follow the data."""
    after_data = (present - stated) % (1 << 32)
    has_wrapped = stated not in (0, _UNKNOWN_SIZE) and after_data <= _LONGEST_TRAILER_BYTES
    return present - after_data if has_wrapped else present


def _centre_frequency_hz(auxiliary: FileBytes | None) -> float | None:
    """SDRuno's `auxi` has it after two time stamps. Other recorders put XML in that chunk."""
    contents = _contents(auxiliary) if auxiliary else b""
    if len(contents) < 36 or contents.startswith((b"<", b"\xff\xfe", b"\xef\xbb")):
        return None
    return float(struct.unpack_from("<I", contents, 32)[0]) or None


@bundle
class _Widened:
    """24-bit values, seen as 32-bit ones."""

    packed: FileBytes
    order: str
    sequential = False

    @property
    def size(self) -> int:
        return self.packed.size // 3 * 4

    def read(self, offset: int, length: int) -> Buffer:
        wide = np.zeros((length // 4, 4), np.uint8)
        top_bytes = slice(1, 4) if self.order == "<" else slice(0, 3)
        wide[:, top_bytes] = self.packed.read(offset // 4 * 3, length // 4 * 3).reshape(-1, 3)
        return wide.ravel()
