"""A file without a known signature: a table of text, raw samples, or something that is no capture."""

import contextlib
from pathlib import Path

from rpidoa_cli.capture import formats
from rpidoa_cli.capture.arrays.text_table import has_only_characters, looks_like_text
from rpidoa_cli.capture.formats import raw
from rpidoa_cli.capture.formats.foreign import foreign_error
from rpidoa_cli.capture.formats.signatures import DATA, GZIP, HEAD_BYTES, META, SUFFIXES, XZ, ZIP
from rpidoa_cli.capture.model import OpenOptions, Recording
from rpidoa_cli.capture.storage.byte_runs import RECOPY
from rpidoa_cli.errors import RpidoaError


def open_text_or_raw(path: Path, head: bytes, options: OpenOptions) -> Recording:
    suffix, foreign = path.suffix.lower(), foreign_error(path, head)
    is_text = looks_like_text(head) or has_only_characters(head)
    if suffix != DATA and path.name.lower().endswith(SUFFIXES):
        cause = f"its contents are not in the format that {suffix} stands for"
        as_text = "It is text: rename a table of samples to .txt, or in MATLAB or Octave save with -v7"
        raise foreign or RpidoaError(cause, as_text if is_text else RECOPY)
    if foreign:
        if not (options.datatype and (options.elements or options.header_bytes)):
            raise foreign
        recording = raw.open_raw(path, options)
        if not options.header_bytes:
            recording.notes.append(f"reading it as raw samples, though it seems that {foreign.cause}")
        return recording
    if suffix == DATA and not options.datatype:
        remedy = "Put that file beside it" + ("" if is_text else f". {raw.how_to_describe(options)}")
        raise RpidoaError(f"its metadata {path.stem}{META} is missing", remedy)
    # Faint 8-bit samples can pass for text, so with --datatype the name must say text too.
    if (is_text and not options.datatype) or (looks_like_text(head) and suffix in formats.text.SUFFIXES):
        return formats.text.open_text(path, options)
    if not (options.datatype or options.elements):
        cause = "its format is unknown: not SigMF, HDF5, MAT, NumPy, WAV, Heimdall or text"
        raise RpidoaError(cause, raw.how_to_describe(options))
    return raw.open_raw(path, options)


def may_be_raw(path: Path) -> bool:
    """Whether --datatype would be sound advice for this file."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with open(path, "rb") as file:
                head = file.read(HEAD_BYTES)
            is_packed = head.startswith((ZIP, GZIP, XZ))
            return not (is_packed or foreign_error(path, head) or looks_like_text(head) or has_only_characters(head))
    return False
