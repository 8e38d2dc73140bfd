"""Which of an array's axes are the channels, and which the snapshots."""

import math

from rpidoa_cli.capture.arrays.stored_arrays import (
    CubeSamples,
    Store,
    array_samples,
    channel_fields,
    is_real,
    pair_fields,
)
from rpidoa_cli.capture.model import Samples, real_valued
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.errors import RpidoaError, require


def sample_shape(group: list[Store]) -> tuple[int, ...] | None:
    """The shape in complex samples; None where the variable is not IQ."""
    shape, dtype = group[0].shape, group[0].dtype
    if len(group) == 2 or dtype.kind == "c" or pair_fields(dtype):
        return shape
    if channels := channel_fields(dtype):
        return (*shape, len(channels))
    return shape[:-1] if is_real(dtype) and len(shape) > 1 and shape[-1] == 2 else None


def samples_of(group: list[Store], channel_axis: int | None, notes: list[str]) -> Samples:
    shape = sample_shape(group)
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


def matrix_rows(group: list[Store], channel_axis: int | None, notes: list[str]) -> Samples:
    """numpy keeps matrices as (windows, N, N), and MATLAB as (N, N, windows)."""
    shape = sample_shape(group)
    if shape is None or sum(size > 1 for size in shape) < 3:
        return samples_of(group, 1, notes)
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
