"""Finds the samples, their axes and their metadata among the variables of an HDF5, MAT or NumPy file."""

import math
import posixpath
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rpidoa_cli.capture.model import OpenOptions, Point, Recording, Samples, complex_valued, one_segment, real_valued
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.layouts import side_by_side
from rpidoa_cli.capture.storage.stored_arrays import (
    CubeSamples,
    RealStore,
    Store,
    array_samples,
    channel_fields,
    is_real,
    pair_fields,
)
from rpidoa_cli.errors import RpidoaError, UsageError, excerpt, require
from rpidoa_cli.quantities import hertz

Attributes = list[tuple[str, Any]]
"""Names and values that describe a variable, the nearest first."""

# Compared in lower case, without punctuation and without a closing "hz".
_RATE = (
    "samplerate",
    "samplingrate",
    "samplingfrequency",
    "samplingfreq",
    "samplefrequency",
    "samprate",
    "fs",
    "sr",
    "rate",
)
_FREQUENCY = (
    *(f"{word}{noun}" for word in ("center", "centre", "carrier", "rfcarrier") for noun in ("frequency", "freq")),
    *("fc", "frequency", "freq"),
)
_SPACING_M = ("spacingm", "elementspacingm")
_SPACING_WAVELENGTHS = ("spacingwavelengths", "elementspacingwavelengths")
_UNITLESS_SPACING = ("spacing", "elementspacing", "antennaspacing", "d")
_WANTED = {
    *(*_RATE, *_FREQUENCY, *_SPACING_M, *_SPACING_WAVELENGTHS, *_UNITLESS_SPACING),
    *(
        "channelaxis",
        "trueanglesdeg",
        "trueelevationsdeg",
        "headingdeg",
        "timestampcoarses",
        "timestampfinens",
        "spectralinversionflag",
    ),
}
_MATRIX_RANK = 2
_SAVE_AN_ARRAY = "Save a complex array of (snapshots, channels) as a variable of its own"
_PART_NAMES = (("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary"), ("r", "i"))


def _key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower().removeprefix("core:")).removesuffix("hz")


def is_metadata(name: str) -> bool:
    return _key(name) in _WANTED


def from_variables(
    format_name: str, stores: Mapping[str, Store], describe: Callable[[str], Attributes], options: OpenOptions
) -> Recording:
    """`describe` gives the attributes that apply to the variable of that name."""
    notes: list[str] = []
    arrays = _as_described(stores, options)
    if options.real and not _ranked_candidates(arrays):
        raise RpidoaError("it holds no array of samples", _SAVE_AN_ARRAY.replace("complex", "real"))
    groups = (
        _named(arrays, options.dataset, options.channel_axis, notes)
        if options.dataset
        else [_only_candidate(arrays, notes)]
    )
    known = _numbers(describe(groups[0][0]))

    def first(keys: tuple[str, ...], least: float = 1e-18) -> float | None:
        values = (float(value[0]) for key, value in known if key in keys and len(value) == 1)
        return next((value for value in values if least <= value < 1e18), None)

    stated_axis = first(("channelaxis",), 0)
    axis = int(stated_axis) if options.channel_axis is None and stated_axis in (0, 1) else options.channel_axis
    chosen = [[arrays[name] for name in group] for group in groups]
    for store, *_ in chosen if options.real else ():
        if not isinstance(store, RealStore):
            if _sample_shape([store]) is None:
                raise UsageError("a dataset named holds no numbers", _how_to_name(arrays))
            raise complex_valued(f"an array of shape {store.shape}")
    parts = [
        _matrix_rows(group, axis, notes) if options.covariance else _samples(group, axis, notes) for group in chosen
    ]
    if len({(part.snapshots, part.datatype) for part in parts}) > 1:
        raise UsageError("the datasets named differ in length or type", "Name channels of one recording")
    samples = parts[0] if len(parts) == 1 else side_by_side(parts)
    (segment,) = one_segment(samples, first(_FREQUENCY))
    if seconds := first(("timestampcoarses",)):
        segment = replace(segment, datetime_ns=int(seconds) * 10**9 + int(first(("timestampfinens",)) or 0))
    segment = replace(
        segment, heading_deg=first(("headingdeg",), -360), positions_m=_positions_m(stores, samples.channels, notes)
    )
    is_inverted = bool(first(("spectralinversionflag",))) and not options.real
    if is_inverted and options.conjugate is None:
        notes.append("its spectral inversion flag is set, so the samples are conjugated; --no-conjugate leaves them")
    spacing_m, spacing_wavelengths = first(_SPACING_M), first(_SPACING_WAVELENGTHS)
    if (unitless := first(_UNITLESS_SPACING)) and not (spacing_m or spacing_wavelengths):
        notes.append(f"the file has a spacing of {unitless:g} without a unit, which is not used; give --spacing")
    return Recording(
        format=format_name,
        samples=samples,
        segments=(segment,),
        sample_rate_hz=first(_RATE),
        spacing_m=spacing_m,
        spacing_wavelengths=spacing_wavelengths,
        true_angles_deg=next((tuple(value.tolist()) for key, value in known if key == "trueanglesdeg"), ()),
        true_elevations_deg=next((tuple(value.tolist()) for key, value in known if key == "trueelevationsdeg"), ()),
        is_inverted=is_inverted,
        is_real=options.real,
        notes=notes,
    )


def _as_described(stores: Mapping[str, Store], options: OpenOptions) -> Mapping[str, Store]:
    """With --real any array of numbers could be the samples, so those that describe them are set aside."""
    if not options.real:
        return stores
    return {
        name: RealStore(store) if is_real(store.dtype) else store
        for name, store in stores.items()
        if options.dataset or not (_is_positions(name) or _is_known_scalar(name, store))
    }


def _is_positions(name: str) -> bool:
    return _key(posixpath.basename(name)) == "positionsm"


def _is_known_scalar(name: str, store: Store) -> bool:
    return is_metadata(posixpath.basename(name)) and is_real(store.dtype) and 1 <= math.prod(store.shape) <= 64


def _positions_m(stores: Mapping[str, Store], channels: int, notes: list[str]) -> tuple[Point, ...] | None:
    store = next((store for name, store in stores.items() if _is_positions(name)), None)
    if store is None:
        return None
    if is_real(store.dtype) and store.shape in ((channels, 2), (channels, 3)):
        points = np.pad(np.array(store.slab(0, 0, channels), float), ((0, 0), (0, 3 - store.shape[1])))
        if np.isfinite(points).all():
            return tuple((x, y, z) for x, y, z in points.tolist())
    notes.append(f"ignoring positions_m, which is not a row of x, y and z for each of the {channels} channels")
    return None


def _numbers(attributes: Attributes) -> list[tuple[str, Any]]:
    numbers = []
    for name, value in attributes:
        try:
            if isinstance(value, str | bytes) and _key(name) in _RATE + _FREQUENCY:
                value = hertz(value if isinstance(value, str) else value.decode(), name, signed=True)
            if np.asarray(value).dtype.kind in "fiubSUO":
                with np.errstate(all="ignore"):
                    numbers.append((_key(name), np.asarray(value).astype(float).ravel()))
        except (ValueError, TypeError, UsageError):
            continue  # Text that is no number describes nothing we use.
    return [(key, value) for key, value in numbers if np.isfinite(value).all()]


def _sample_shape(group: list[Store]) -> tuple[int, ...] | None:
    """The shape in complex samples; None where the variable is not IQ."""
    shape, dtype = group[0].shape, group[0].dtype
    if len(group) == 2 or dtype.kind == "c" or pair_fields(dtype):
        return shape
    if channels := channel_fields(dtype):
        return (*shape, len(channels))
    return shape[:-1] if is_real(dtype) and len(shape) > 1 and shape[-1] == 2 else None


def _quadrature_partner(name: str, stores: Mapping[str, Store]) -> str | None:
    """The Q beside an I: `I` and `Q`, `signals_i` and `signals_q`, `xReal` and `xImag`."""
    folder, base = posixpath.split(name)
    for in_phase, quadrature in _PART_NAMES if is_real(stores[name].dtype) else ():
        for case in (str.lower, str.upper, str.title):
            i, q = case(in_phase), case(quadrature)
            spellings = [base[: -len(i)] + q] * base.endswith(i) + [q + base[len(i) :]] * base.startswith(i)
            for other in (posixpath.join(folder, spelling) for spelling in spellings):
                if other in stores and _can_pair(stores[name], stores[other]):
                    return other
    return None


def _can_pair(first: Store, second: Store) -> bool:
    return is_real(first.dtype) and (first.shape, first.dtype) == (second.shape, second.dtype)


def _groups(stores: Mapping[str, Store]) -> list[list[str]]:
    partners = {name: _quadrature_partner(name, stores) for name in stores}
    taken = set(partners.values())
    return [[name, partner] if partner else [name] for name, partner in partners.items() if name not in taken]


def _listing(groups: list[list[str]], stores: Mapping[str, Store]) -> str:
    shown = [f"{','.join(group)} {stores[group[0]].shape}" for group in groups[:20]]
    return "; ".join(shown) + ("; ..." if len(groups) > 20 else "")


def _ranked_candidates(stores: Mapping[str, Store]) -> dict[int, list[list[str]]]:
    ranked: dict[int, list[list[str]]] = {}
    for group in _groups(stores):
        shape = _sample_shape([stores[name] for name in group])
        if shape is not None and math.prod(shape) > 1:
            # A matrix beats a vector, and a complex vector beats a real table of two columns.
            rank = (
                _MATRIX_RANK if sum(size > 1 for size in shape) > 1 else int(len(shape) >= len(stores[group[0]].shape))
            )
            ranked.setdefault(rank, []).append(group)
    return ranked


def holds_samples(stores: Mapping[str, Store], options: OpenOptions) -> bool:
    """Whether the capture is among these variables. A vector counts only as one channel of a stack, or one snapshot."""
    if options.dataset:
        return all(name.strip("/ ") in stores for name in options.dataset.split(","))
    ranked = _ranked_candidates(_as_described(stores, options))
    takes_vector = options.is_stacked or options.channel_axis is not None
    return _MATRIX_RANK in ranked or (takes_vector and bool(ranked))


def _only_candidate(stores: Mapping[str, Store], notes: list[str]) -> list[str]:
    ranked = _ranked_candidates(stores)
    if not ranked:
        largest = max(stores.values(), key=lambda store: math.prod(store.shape), default=None)
        if largest and is_real(largest.dtype) and math.prod(largest.shape) > 1:
            raise real_valued(f"{largest.dtype.name} of shape {largest.shape}")
        raise RpidoaError("it holds no array of samples", _SAVE_AN_ARRAY)
    candidates = ranked[max(ranked)]
    if len(candidates) > 1:
        raise RpidoaError(
            f"several datasets could be the samples: {_listing(candidates, stores)}",
            "Choose one with --dataset NAME, or one for each channel with --dataset A,B,C",
        )
    if candidates[0] != [""]:
        notes.append(f"reading the dataset {_listing(candidates, stores)}")
    return candidates[0]


def _named(stores: Mapping[str, Store], dataset: str, channel_axis: int | None, notes: list[str]) -> list[list[str]]:
    """One variable, an I and a Q, or a variable for each channel."""
    groups = _groups(stores)
    names = [name.strip("/ ") for name in ([dataset] if dataset.strip("/") in stores else dataset.split(","))]
    # MATLAB's own spellings, `a.b` and `c{2}`, name the same as `a/b` and `c/2`.
    names = [name if name in stores else re.sub(r"[.({]", "/", re.sub(r"[)}]", "", name)) for name in names]
    for name in names:
        if name not in stores:
            raise UsageError(f"it has no dataset {excerpt(name)}", _how_to_name(stores))
    if len(names) == 2 and _can_pair(stores[names[0]], stores[names[1]]):
        shape = stores[names[0]].shape
        could_be_channels = len(shape) == 2 and shape[1] == 2 and channel_axis is None
        is_named_as_pair = any(set(names) == set(group) for group in groups)
        if is_named_as_pair or not could_be_channels:
            return [names]
        notes.append(
            "taking each dataset as one channel, with I and Q in its two columns; "
            "--channel-axis 1 takes them as the I and the Q of two channels"
        )
        return [[name] for name in names]
    return [next((group for group in groups if name in group), [name]) for name in names]


def _how_to_name(stores: Mapping[str, Store]) -> str:
    """Only what could be samples is offered. Real arrays could be an I and a Q under any names."""
    ranked = _ranked_candidates(stores)
    if ranked:
        which = "one" if max(ranked) == _MATRIX_RANK else "one for each channel, as A,B,C,"
        return f"Give --dataset {which} of: {_listing(ranked[max(ranked)], stores)}"
    reals = [[name] for name, store in stores.items() if is_real(store.dtype) and math.prod(store.shape) > 1]
    return f"Give --dataset an I and a Q, as A,B, of: {_listing(reals, stores)}" if len(reals) > 1 else _SAVE_AN_ARRAY


def _samples(group: list[Store], channel_axis: int | None, notes: list[str]) -> Samples:
    shape = _sample_shape(group)
    if shape is None:
        raise real_valued(f"{group[0].dtype.name} of shape {group[0].shape}")
    axes = [axis for axis, size in enumerate(shape) if size != 1 or len(shape) <= 2]
    if not axes or 0 in shape:
        raise RpidoaError(
            f"its samples have the shape {shape}",
            "Save them as one array of (snapshots, channels) that is not empty",
        )
    if len(axes) > 2:
        return _cube(group, shape, channel_axis, notes)
    if channel_axis is not None and channel_axis > 1:
        # 0 and 1 count the axes that are longer than 1. A higher number can only be the axis itself.
        require(
            channel_axis in axes,
            f"its shape {shape} has no channels on axis {channel_axis}",
            "Give --channel-axis 0 or 1",
        )
        channel_axis = axes.index(channel_axis)
    if len(axes) == 1:
        return array_samples(tuple(store.along(axes[0], notes) for store in group), axes[0], 1, channels_first=False)
    sizes = [shape[axis] for axis in axes]
    if channel_fields(group[0].dtype):
        channel_axis = 1
    elif channel_axis is None:
        if sizes[0] == sizes[1]:
            raise RpidoaError(
                f"either axis of the shape {shape} could be the channels",
                "Give --channel-axis 0 or 1, or --covariance if it is a covariance matrix",
            )
        channel_axis = int(sizes[1] < sizes[0])
        notes.append(
            f"taking the shorter axis ({channel_axis}) of {shape} as the {sizes[channel_axis]} channels; "
            "--channel-axis overrides that"
        )
    limits.check_channels(sizes[channel_axis], f"Give --channel-axis {1 - channel_axis}")
    time_axis = axes[1 - channel_axis]
    stores = tuple(store.along(time_axis, notes) for store in group)
    return array_samples(stores, time_axis, sizes[channel_axis], channels_first=channel_axis == 0)


def _cube(group: list[Store], shape: tuple[int, ...], channel_axis: int | None, notes: list[str]) -> Samples:
    """Radars and Wi-Fi sounders keep such axes as (frames, antennas, samples). All but the channels are snapshots."""
    remedy = f"Give --channel-axis, from 0 to {len(shape) - 1}"
    if channel_axis is None:
        remedy += ", or --covariance if it holds covariance matrices" if _square_axes(shape) else ""
        raise RpidoaError(f"its samples have the shape {shape}, and any axis could be the channels", remedy)
    require(channel_axis < len(shape), f"its shape {shape} has no axis {channel_axis}", remedy)
    limits.check_channels(shape[channel_axis], remedy)
    frame_axis = next(axis for axis, size in enumerate(shape) if axis != channel_axis and size > 1)
    limits.check_loaded_size(8 * math.prod(shape) // shape[frame_axis], "Save it with a long axis first")
    stores = tuple(store.along(frame_axis, notes) for store in group)
    frames = min(store.shape[frame_axis] for store in stores)
    return CubeSamples(stores, (*shape[:frame_axis], frames, *shape[frame_axis + 1 :]), frame_axis, channel_axis)


def _square_axes(shape: tuple[int, ...]) -> list[int]:
    """Of three axes, each that is as long as the one before it."""
    return [axis for axis in (2, 1) if len(shape) == 3 and shape[axis] == shape[axis - 1] > 1]


def _matrix_rows(group: list[Store], channel_axis: int | None, notes: list[str]) -> Samples:
    """numpy keeps matrices as (windows, N, N), and MATLAB as (N, N, windows)."""
    shape = _sample_shape(group)
    if shape is None or sum(size > 1 for size in shape) < 3:
        return _samples(group, 1, notes)
    axes = _square_axes(shape)
    if not axes:
        raise RpidoaError(
            f"the shape {shape} is not that of square matrices",
            "Save them as (windows, N, N), or leave out --covariance",
        )
    columns = axes[-1] if channel_axis == 0 else axes[0]
    windows = 0 if columns == 2 else 2
    stores = tuple(store.along(windows, notes) for store in group)
    count = min(store.shape[windows] for store in stores)
    return CubeSamples(stores, (*shape[:windows], count, *shape[windows + 1 :]), windows, columns)


def scalar_variables(stores: Mapping[str, Store], folder: str = "") -> Attributes:
    """The small variables in `folder` whose names we know, such as `fs`."""
    return [
        (posixpath.basename(name), store.slab(0, 0, store.shape[0]))
        for name, store in stores.items()
        if posixpath.dirname(name) == folder and _is_known_scalar(name, store)
    ]


def nearest_scalars(stores: Mapping[str, Store], name: str) -> Attributes:
    """Those beside the variable of this name, and then those of each struct around it."""
    attributes: Attributes = []
    while name:
        name = posixpath.dirname(name)
        attributes += scalar_variables(stores, name)
    return attributes
