"""N-dimensional arrays in files, read a slab at a time, and the forms that IQ samples take in them."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from rpidoa_cli.array_types import Complex
from rpidoa_cli.bundles import bundle
from rpidoa_cli.capture.arrays.layouts import Interleaved, Planar
from rpidoa_cli.capture.arrays.real_values import RealInterleaved, with_zero_quadrature
from rpidoa_cli.capture.model import Samples
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.byte_runs import RECOPY, Bytes, FileBytes
from rpidoa_cli.capture.storage.datatypes import datatype_name
from rpidoa_cli.capture.storage.mapping import gather_runs
from rpidoa_cli.errors import RpidoaError
from rpidoa_cli.snapshots import Snapshots, decode, transposed

_PAIR_NAMES = (("r", "i"), ("re", "im"), ("real", "imag"), ("real", "imaginary"), ("i", "q"))


class Store(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def along(self, axis: int, notes: list[str]) -> "Store":
        """This array, ready to be read in slabs along `axis`."""

    @property
    def sequential(self) -> bool: ...

    def slab(self, axis: int, start: int, count: int) -> NDArray[Any]: ...


def slab_index(axis: int, start: int, count: int) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(start, start + count))


@bundle
class Contiguous:
    """A C-ordered array from byte `offset` on."""

    source: Bytes
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def sequential(self) -> bool:
        return self.source.sequential

    def along(self, axis: int, notes: list[str]) -> Store:
        size = math.prod(self.shape) * self.dtype.itemsize
        rows, present = math.prod(self.shape[:axis]), self.source.size - self.offset
        if present < size and rows > 1:
            raise RpidoaError("it is cut off, and whole channels are missing", RECOPY)
        if present < size:
            length = max(present, 0) // (size // self.shape[axis])
            notes.append(f"the file is cut off: read {length:,} of its {self.shape[axis]:,} snapshots")
            return replace(self, shape=(*self.shape[:axis], length, *self.shape[axis + 1 :]))
        if rows > 1 and self.sequential:
            limits.check_loaded_size(size, "Save it uncompressed, or with the snapshots on the first axis")
            return Loaded(self._whole, self.shape, self.dtype)
        return self

    def _whole(self) -> NDArray[Any]:
        return self.slab(0, 0, self.shape[0])

    def slab(self, axis: int, start: int, count: int) -> NDArray[Any]:
        step = math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize
        offsets = [self.offset + (row * self.shape[axis] + start) * step for row in range(math.prod(self.shape[:axis]))]
        if len(offsets) == 1:
            raw = self.source.read(offsets[0], count * step)
        else:
            assert isinstance(self.source, FileBytes)
            positions = [self.source.start + offset for offset in offsets]
            data, firsts = gather_runs([self.source.path] * len(offsets), positions, count * step)
            raw = np.concatenate([data[first : first + count * step] for first in firsts.tolist()])
        return raw.view(self.dtype).reshape(*self.shape[:axis], count, *self.shape[axis + 1 :])


class Loaded:
    """An array that can only be had whole. It is loaded at the first read."""

    sequential = True

    def __init__(self, load: Callable[[], NDArray[Any]], shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._load, self.shape, self.dtype = load, shape, dtype
        self._values: NDArray[Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Loaded, (self._load, self.shape, self.dtype)

    def along(self, axis: int, notes: list[str]) -> Store:
        return self

    def slab(self, axis: int, start: int, count: int) -> NDArray[Any]:
        if self._values is None:
            self._values = self._load()
        return self._values[slab_index(axis, start, count)]


class Reversed:
    """A column-major array, as the reverse of the C-ordered one that its bytes are."""

    def __init__(self, base: Store) -> None:
        self.base, self.shape, self.dtype, self.sequential = base, base.shape[::-1], base.dtype, base.sequential

    def along(self, axis: int, notes: list[str]) -> Store:
        return Reversed(self.base.along(len(self.shape) - 1 - axis, notes))

    def slab(self, axis: int, start: int, count: int) -> NDArray[Any]:
        return self.base.slab(len(self.shape) - 1 - axis, start, count).T


class RealStore:
    """An array of real channels, seen as one of I and Q."""

    def __init__(self, base: Store) -> None:
        self.base, self.shape, self.sequential = base, base.shape, base.sequential
        self.dtype = np.dtype([("i", base.dtype), ("q", base.dtype)])

    def along(self, axis: int, notes: list[str]) -> Store:
        return RealStore(self.base.along(axis, notes))

    def slab(self, axis: int, start: int, count: int) -> NDArray[Any]:
        values = np.asarray(self.base.slab(axis, start, count), self.base.dtype)
        return with_zero_quadrature(values).view(self.dtype)[..., 0]


def is_real(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "fiu"


def pair_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The names of I and Q in a compound type. HDF5's own conversion of these silently gives zeros."""
    names = {name.lower(): name for name in dtype.names or () if is_real(dtype[name])}
    return next(((names[i], names[q]) for i, q in _PAIR_NAMES if i in names and q in names), None)


def channel_fields(dtype: np.dtype[Any]) -> list[str]:
    """ITU-R SM.2117 has a compound member for each channel."""
    return [name for name in dtype.names or () if name.lower().startswith("channel") and pair_fields(dtype[name])]


def _interleave(in_phase: NDArray[Any], quadrature: NDArray[Any]) -> Complex:
    return decode(np.stack([in_phase, quadrature], axis=-1))


def to_complex(values: NDArray[Any]) -> Complex:
    """From a complex or compound type, or real values with I and Q on the last axis."""
    if values.dtype.kind == "c":
        return np.require(values, np.complex64 if values.itemsize == 8 else np.complex128, "A")
    if fields := pair_fields(values.dtype):
        return _interleave(values[fields[0]], values[fields[1]])
    if channels := channel_fields(values.dtype):
        return np.stack([to_complex(values[name]) for name in channels], axis=-1)
    return decode(values)


def component_of(dtype: np.dtype[Any]) -> np.dtype[Any]:
    if dtype.kind == "c":
        return np.dtype(f"{dtype.str[0]}f{min(dtype.itemsize // 2, 8)}")
    inner = pair_fields(dtype) or channel_fields(dtype)
    return component_of(dtype[inner[0]]) if inner else dtype


def array_samples(stores: tuple[Store, ...], time_axis: int, channels: int, *, channels_first: bool) -> Samples:
    """Samples in one store, or with I and Q in one each. They are read in place where their layout allows."""
    store, snapshots = stores[0], stores[0].shape[time_axis]
    if isinstance(store, RealStore) and isinstance(store.base, Contiguous) and (channels == 1 or not channels_first):
        return RealInterleaved(store.base.source, store.base.dtype, channels, snapshots, store.base.offset)
    is_plain, is_planar = len(stores) == 1 and is_i_then_q(store.dtype), channels_first
    if isinstance(store, Reversed):
        # Column-major order would put all I before all Q, if those were an axis.
        store, is_plain, is_planar = store.base, is_plain and not is_real(store.dtype), not channels_first
    if is_plain and isinstance(store, Contiguous):
        source, component = store.source, component_of(store.dtype)
        if channels == 1 or not is_planar:
            return Interleaved(source, component, channels, snapshots, store.offset)
        if isinstance(source, FileBytes):
            run_bytes = snapshots * 2 * component.itemsize
            positions = tuple(source.start + store.offset + channel * run_bytes for channel in range(channels))
            return Planar((source.path,) * channels, positions, component, snapshots)
    return _ArraySamples(stores, time_axis, channels, channels_first)


def is_i_then_q(dtype: np.dtype[Any]) -> bool:
    component = component_of(dtype)
    if fields := pair_fields(dtype):
        return bool(dtype == np.dtype([(name, component) for name in fields]))
    return is_real(dtype) or (dtype.kind == "c" and dtype.itemsize == 2 * component.itemsize)


@bundle
class _StoredSamples:
    """Samples that are decoded from one store, or from one each for I and Q."""

    stores: tuple[Store, ...]
    is_mapped = False

    @property
    def datatype(self) -> str:
        return datatype_name(component_of(self.stores[0].dtype), real=isinstance(self.stores[0], RealStore))

    @property
    def sequential(self) -> bool:
        return any(store.sequential for store in self.stores)


@bundle
class _ArraySamples(_StoredSamples):
    """For the arrays that are in none of the plain layouts, and must be decoded."""

    time_axis: int
    channels: int
    channels_first: bool

    @property
    def snapshots(self) -> int:
        return min(store.shape[self.time_axis] for store in self.stores)

    def read(self, start: int, count: int) -> Snapshots:
        values = _complex_slab(self.stores, self.time_axis, start, count)
        values = values.reshape(self.channels, count).T if self.channels_first else values.reshape(count, self.channels)
        return Snapshots.of(values if values.flags.c_contiguous else transposed([values.T]))


@bundle
class CubeSamples(_StoredSamples):
    """An array of three or more axes, whose snapshots are in the order of all axes but the channels'."""

    shape: tuple[int, ...]  # in complex samples
    frame_axis: int  # the slowest of those axes, along which it is read
    channel_axis: int

    @property
    def channels(self) -> int:
        return self.shape[self.channel_axis]

    @property
    def snapshots(self) -> int:
        return math.prod(self.shape) // self.channels

    def read(self, start: int, count: int) -> Snapshots:
        per_frame = self.snapshots // self.shape[self.frame_axis]
        first, within = divmod(start, per_frame)
        frames = _complex_slab(self.stores, self.frame_axis, first, math.ceil((within + count) / per_frame))
        values = np.moveaxis(frames, (self.frame_axis, self.channel_axis), (0, -1)).reshape(-1, self.channels)
        return Snapshots.of(values[within : within + count])


def _complex_slab(stores: tuple[Store, ...], axis: int, start: int, count: int) -> Complex:
    slabs = [store.slab(axis, start, count) for store in stores]
    return _interleave(*slabs) if len(slabs) == 2 else to_complex(slabs[0])
