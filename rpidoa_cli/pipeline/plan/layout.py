"""Which channels form the line, in which order and how far apart, from the metadata and the flags."""

import math
from dataclasses import dataclass

import numpy as np

from rpidoa_cli.array_types import Real
from rpidoa_cli.capture.model import Point, Recording, Segment
from rpidoa_cli.doa.arrays.model import SPEED_OF_LIGHT_M_S
from rpidoa_cli.errors import RpidoaError, UsageError, require
from rpidoa_cli.pipeline.plan.settings import Inputs
from rpidoa_cli.quantities import Spacing, format_hertz

WIDEST_SPACING_WAVELENGTHS = 100.0
_NARROWEST_SPACING_WAVELENGTHS = 1e-6
# As a share of the spacing. At half a wavelength, such an error in a position is at most 3.6° of phase.
_POSITION_TOLERANCE = 0.02


@dataclass(frozen=True)
class Layout:
    channels: tuple[int, ...]  # of the capture, along the line
    spacing: Spacing
    axis: Point | None  # toward the last of those, where positions are known

    def wavelengths(self, frequency_hz: float | None, given: bool) -> float:
        """The spacing at this frequency. `given` says that it came from the user and not the file."""
        error = UsageError if given else RpidoaError
        value = self.spacing.value
        if self.spacing.in_metres:
            if frequency_hz is None:
                cause = f"the spacing is a length ({value:g} m), but the capture has no frequency"
                raise error(cause, "Give --frequency, or --spacing in wavelengths")
            value *= frequency_hz / SPEED_OF_LIGHT_M_S
        if not _NARROWEST_SPACING_WAVELENGTHS <= value <= WIDEST_SPACING_WAVELENGTHS:
            cause = f"a spacing of {value:.4g} wavelengths is outside 1e-6 to {WIDEST_SPACING_WAVELENGTHS:g}"
            tuning = f" at {format_hertz(frequency_hz)}" if frequency_hz and self.spacing.in_metres else ""
            raise error(cause + tuning, "Check the units, and correct them with --spacing or --frequency")
        return value

    def azimuth_rule(self) -> tuple[float, int] | None:
        """(offset, sign): azimuth from boresight = offset + sign·angle, at zero elevation.

        A line cannot tell its two sides apart. This takes the side ahead, or the right for a line along boresight.
        """
        x, y, z = self.axis or (0, -1, 0)
        if abs(z) > _POSITION_TOLERANCE:
            return None
        sign = 1 if (y < 0 if abs(y) > _POSITION_TOLERANCE else x < 0) else -1
        return math.degrees(math.atan2(-y, x)) - 90 * sign, sign


def selected_channels(recording: Recording, inputs: Inputs) -> tuple[int, ...]:
    channels = inputs.channels or tuple(range(recording.elements))
    require(
        max(channels) < recording.elements,
        f"channel {max(channels)} is outside the capture, which has {recording.elements} channels",
        f"Give --channels from 0 to {recording.elements - 1}",
    )
    return channels


def resolve_layout(recording: Recording, segment: Segment, inputs: Inputs, notes: list[str]) -> Layout:
    channels = selected_channels(recording, inputs)
    points = [segment.positions_m[channel] for channel in channels] if segment.positions_m else []
    known = [point for point in points if point is not None]
    if len(set(known)) > 1 and (len(known) == len(points) or not inputs.spacing):
        if len(known) < len(points):
            raise RpidoaError(
                "the positions of some elements are unknown",
                "Give --spacing, or leave those out with --channels",
            )
        return _from_positions(channels, np.array(known), inputs, notes)
    strides = set(np.diff(sorted(channels)).tolist())
    if inputs.spacing:
        if strides != {1}:
            notes.append("taking --spacing as the distance between neighbours among the selected channels")
        return Layout(channels, inputs.spacing, None)
    require(
        len(strides) == 1,
        "--channels leaves uneven gaps, so those elements are not a uniform line",
        "Select evenly spaced channels (a dead one may stay in), or give --spacing if they are evenly spaced",
    )
    (stride,) = strides
    if recording.spacing_m:
        return Layout(channels, Spacing(recording.spacing_m * stride, True), None)
    if not recording.spacing_wavelengths:
        apart = f", so {stride / 2:g} between those selected" if stride > 1 else ""
        notes.append(f"the capture gives no spacing; assuming 0.5 wavelengths between channels{apart} (see --spacing)")
    return Layout(channels, Spacing((recording.spacing_wavelengths or 0.5) * stride, False), None)


def _from_positions(channels: tuple[int, ...], points: Real, inputs: Inputs, notes: list[str]) -> Layout:
    points = points - points.mean(axis=0)
    axis = np.linalg.svd(points, full_matrices=False)[2][0]
    axis *= 1 if points[-1] @ axis >= points[0] @ axis else -1
    order = np.argsort(points @ axis)
    index = np.arange(len(points)) - (len(points) - 1) / 2
    spacing_m = float(index @ points[order] @ axis / (index @ index))
    off_line = np.linalg.norm(points - np.outer(points @ axis, axis), axis=1).max()
    uneven = np.abs(points[order] @ axis - index * spacing_m).max()
    if not max(off_line, uneven) < _POSITION_TOLERANCE * spacing_m:
        fault = f"lies {off_line:.3g} m off the line" if off_line >= uneven else f"is {uneven:.3g} m from even spacing"
        raise RpidoaError(
            f"the element positions are not a uniform line: one {fault}",
            "Only uniform linear arrays are supported; select such a part with --channels, or correct the positions",
        )
    if (np.diff(order) < 0).any():
        if inputs.channels and list(channels) not in (sorted(channels), sorted(channels, reverse=True)):
            notes.append("keeping the order of --channels, although the element positions give another")
        else:
            channels = tuple(channels[at] for at in order)
            notes.append(f"the element positions put the channels in the order {str(list(channels))[:200]}")
    if abs(axis[1]) <= _POSITION_TOLERANCE < abs(axis[0]):
        notes.append("the line points along boresight and cannot tell left from right; azimuths assume the right")
    return Layout(channels, inputs.spacing or Spacing(spacing_m, True), tuple(axis.tolist()))


def true_angles_deg(recording: Recording, layout: Layout) -> tuple[float, ...]:
    """For the report alone. No estimator sees it."""
    if recording.true_angles_deg:
        sign = 1 if layout.channels[-1] > layout.channels[0] else -1
        return tuple(sign * angle for angle in recording.true_angles_deg)
    directions = {segment.true_direction for segment in recording.segments} - {None}
    sines = (np.dot(direction, layout.axis or (0, -1, 0)) for direction in directions if direction)
    return tuple(sorted(math.degrees(math.asin(np.clip(sine, -1, 1))) for sine in sines))


def heading_track(recording: Recording) -> Real | None:
    """Unwrapped, so that a turn through north is interpolated the short way."""
    if not recording.heading_track:
        return None
    times_s, headings_deg = np.array(recording.heading_track).T
    return np.stack([times_s, np.unwrap(headings_deg, period=360)], axis=1)
