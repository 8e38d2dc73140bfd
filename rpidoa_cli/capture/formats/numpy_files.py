"""NumPy's .npy and .npz. Only the header is parsed; nothing is unpickled."""

import io
import math
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from rpidoa_cli.capture.arrays.layouts import EndToEnd, Interleaved, side_by_side
from rpidoa_cli.capture.arrays.stored_arrays import Contiguous, Reversed, Store
from rpidoa_cli.capture.containers.members import Archive
from rpidoa_cli.capture.formats.variables.attributes import scalar_variables
from rpidoa_cli.capture.formats.variables.recording import from_variables
from rpidoa_cli.capture.model import OpenOptions, Recording, Samples, one_segment
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.byte_runs import Bytes, FileBytes, parsing
from rpidoa_cli.errors import RpidoaError

# numpy refuses a header of more than 10,000 bytes, and a few more come before it.
_LONGEST_HEADER_BYTES = 10_100


def open_npy(path: Path, options: OpenOptions) -> Recording:
    """Calling `np.save` again on an open file appends an array, and recorders do that for each buffer."""
    notes: list[str] = []
    stores, options = _appended(FileBytes.whole(path), notes), replace(options, dataset=None)
    first = _recording(stores[0], options)
    if first.elements == 1 and not options.is_stacked:
        alike = [store for store in stores if (store.shape, store.dtype) == (stores[0].shape, stores[0].dtype)]
        parts = [_recording(store, options).samples for store in alike]
        samples = _from_vectors(parts, options.channel_axis, notes) if len(parts) > 1 else first.samples
    else:
        later = (_continuation(first, stores[0], store, options) for store in stores[1:])
        parts = [first.samples, *filter(None, later)]
        samples = EndToEnd(parts) if len(parts) > 1 else first.samples
        if len(parts) > 1:
            notes.append(f"reading its {len(parts):,} appended arrays one after another")
    if len(parts) < len(stores):
        notes.append(f"appended arrays left out, as their shape or type differs: {len(stores) - len(parts):,}")
    return replace(first, samples=samples, segments=one_segment(samples), notes=first.notes + notes)


def _recording(store: Store, options: OpenOptions) -> Recording:
    return from_variables("NumPy", {"": store}, lambda name: [], options)


def _appended(file: FileBytes, notes: list[str]) -> list[Store]:
    store, size = _store_and_size(file)
    stores = [store]
    while size < file.size and not store.dtype.hasobject:
        file = file.part(size, file.size)
        try:
            store, size = _store_and_size(file)
        except RpidoaError:
            notes.append(f"leaving out the last {file.size:,} bytes, which are no whole array")
            break
        stores.append(store)
        limits.check_members(len(stores))
        if size > file.size:
            notes.append("its last array is cut off")
    return stores


def _continuation(first: Recording, first_store: Store, store: Store, options: OpenOptions) -> Samples | None:
    """The samples of a later array, if it has the same channels on the same axis."""
    is_alike = (store.dtype, len(store.shape)) == (first_store.dtype, len(first_store.shape))
    if not is_alike:
        return None
    sizes = [size for size in first_store.shape if size != 1 or len(first_store.shape) <= 2]
    axis = options.channel_axis
    if axis is None and first.elements in sizes[:2]:
        axis = sizes.index(first.elements)
    try:
        samples = _recording(store, OpenOptions(channel_axis=axis, real=options.real)).samples
    except RpidoaError:
        return None
    return samples if samples.channels == first.elements and samples.snapshots else None


def _from_vectors(parts: list[Samples], channel_axis: int | None, notes: list[str]) -> Samples:
    """Vectors are the rows of a matrix: either channels, or snapshots."""
    rows, length = len(parts), parts[0].snapshots
    if channel_axis is None and rows == length:
        raise RpidoaError(f"its {rows} arrays could be channels or snapshots", "Give --channel-axis 0 or 1")
    are_channels = rows < length if channel_axis is None else channel_axis == 0
    meaning = "channels" if are_channels else "snapshots"
    notes.append(f"taking its {rows:,} appended arrays as {meaning}; --channel-axis overrides that")
    if are_channels:
        return side_by_side(parts)
    whole = [part for part in parts if isinstance(part, Interleaved) and part.snapshots == length]
    return EndToEnd([replace(part, channels=length, snapshots=1) for part in whole] or parts)


def open_npz(archive: Archive, options: OpenOptions) -> Recording:
    stores = {
        name[:-4]: _store_and_size(source)[0] for name, source in archive.members.items() if name.endswith(".npy")
    }
    return from_variables("NumPy archive", stores, lambda name: scalar_variables(stores), options)


def _store_and_size(source: Bytes) -> tuple[Store, int]:
    """The array at the start of `source`, and the bytes that it should take with its header."""
    with parsing("NumPy"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about headers from Python 2
        header = io.BytesIO(source.read(0, min(source.size, _LONGEST_HEADER_BYTES)).tobytes())
        if np.lib.format.read_magic(header) == (1, 0):
            shape, column_major, dtype = np.lib.format.read_array_header_1_0(header)
        else:
            shape, column_major, dtype = np.lib.format.read_array_header_2_0(header)
        if min(shape, default=0) < 0:
            raise ValueError("a negative length")
    size = header.tell() + math.prod(shape) * dtype.itemsize
    if column_major:
        return Reversed(Contiguous(source, header.tell(), shape[::-1] or (1,), dtype)), size
    return Contiguous(source, header.tell(), shape or (1,), dtype), size
