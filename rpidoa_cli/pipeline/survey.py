"""What `info` says about a capture: its layout, its geometry and the state of each channel."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rpidoa_cli.array_types import Complex
from rpidoa_cli.capture.model import Recording, Segment
from rpidoa_cli.capture.storage.datatypes import full_scale
from rpidoa_cli.capture.storage.json_text import objects
from rpidoa_cli.capture.storage.shrinking import refusing_shrunk_files
from rpidoa_cli.capture.streams import live
from rpidoa_cli.doa.kernel.block import Block, Wanted
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.doa.linalg import squared_magnitude
from rpidoa_cli.doa.sky.pattern import pattern_of
from rpidoa_cli.errors import RpidoaError
from rpidoa_cli.pipeline.condition.health import clipped_windows, live_channels
from rpidoa_cli.pipeline.plan import selection
from rpidoa_cli.pipeline.plan.layout import resolve_layout, selected_channels, wavelength_hz
from rpidoa_cli.pipeline.plan.planner import Plan
from rpidoa_cli.pipeline.plan.settings import Inputs, Settings
from rpidoa_cli.pipeline.plan.unit import BATCH_BYTES, SAMPLE_BYTES
from rpidoa_cli.pipeline.readings.suspicion import layout_suspicion
from rpidoa_cli.pipeline.results import NamedDelays
from rpidoa_cli.pipeline.watch.stretches import Stretches, describe_delays
from rpidoa_cli.snapshots import transposed


@refusing_shrunk_files()
def survey(recording: Recording, inputs: Inputs, notes: list[str]) -> dict[str, Any]:
    rate_hz = selection.sample_rate_hz(recording, inputs)
    has_matrices = recording.matrix_snapshots is not None
    channels, read = _diagonal(recording, inputs) if has_matrices else _channels(recording, inputs, notes)
    suspicion = layout_suspicion(recording)
    if suspicion:
        notes.append(f"layout_suspect: {suspicion}")
    delays = {} if suspicion or has_matrices else dict(_delays(recording, inputs))
    for row in channels:
        row["delay_samples"] = round(delays[row["channel"]], 3) if row["channel"] in delays else None
    if delays:
        notes.append(f"channel_delay: {describe_delays(tuple(delays.items()))}")
    snapshots = read if live.is_live(recording.samples) else recording.snapshots
    segments = [_segment(recording, segment, snapshots, inputs, notes) for segment in recording.segments]
    return {
        "path": recording.name,
        "format": recording.format + " covariance" * has_matrices,
        "datatype": recording.samples.datatype,
        "elements": len(channels),
        "snapshots": snapshots * (recording.matrix_snapshots or 1),
        "sample_rate_hz": rate_hz,
        "duration_s": snapshots * (recording.matrix_snapshots or 1) / rate_hz if rate_hz else None,
        "frequency_hz": segments[0]["frequency_hz"],
        "spacing_wavelengths": segments[0]["spacing_wavelengths"],
        **_array(recording, inputs, channels),
        "annotations": sum(len(objects(metadata.document, "annotations")) for metadata in recording.sigmf),
        "segments": segments,
        "channels": channels,
    }


def _array(recording: Recording, inputs: Inputs, channels: list[dict[str, Any]]) -> dict[str, Any]:
    """Its figures in the first segment. Each of the `channels` gets its place."""
    segment, figures = recording.segments[0], ("array", "beamwidth_deg", "highest_sidelobe_db", "unambiguous_hz")
    frequency_hz = wavelength_hz(recording, segment, inputs)
    try:
        layout = resolve_layout(recording, segment, inputs, [])
        geometry = layout.geometry(frequency_hz, False)
    except RpidoaError:
        if inputs.array.shape:
            raise
        return dict.fromkeys(figures)  # The segment's note says why.
    places = dict(zip(layout.channels, (geometry.points.round(6) + 0.0).tolist(), strict=True))
    for row in channels:
        row |= dict(zip(("x_wavelengths", "y_wavelengths", "z_wavelengths"), places[row["channel"]], strict=True))
    with np.errstate(all="ignore"):
        pattern = pattern_of(geometry)
    highest_hz = frequency_hz * pattern.unambiguous_scale if frequency_hz and pattern.unambiguous_scale else None
    values = (pattern.beamwidth_deg, pattern.highest_sidelobe_db, highest_hz)
    return dict(zip(figures, (geometry.kind, *(value and float(f"{value:.6g}") for value in values)), strict=True))


def _delays(recording: Recording, inputs: Inputs) -> NamedDelays:
    """In the longest segment. A pipe cannot be read again for them, and a room's echo would pass for one."""
    if live.is_live(recording.samples) or recording.is_real:
        return ()
    try:
        unit = max(Plan(recording, Settings(inputs=inputs, window="all")).units(), key=lambda unit: unit.length)
    except RpidoaError:
        return ()  # The segments' notes say why.
    stretches = Stretches(unit.context, unit.span)
    with np.errstate(all="ignore"):
        found = stretches.survey(stretches.allowed)
    return stretches.name(found, stretches.allowed) if found and found.is_delayed.any() else ()


def _segment(
    recording: Recording, segment: Segment, snapshots: int, inputs: Inputs, notes: list[str]
) -> dict[str, Any]:
    frequency_hz = inputs.frequency_hz or segment.frequency_hz
    wavelengths = metres = None
    try:
        layout = resolve_layout(recording, segment, inputs, notes)
        metres = layout.spacing.value if layout.spacing.in_metres else None
        wavelengths = round(layout.wavelengths(wavelength_hz(recording, segment, inputs), inputs.array.is_given), 9)
    except RpidoaError as error:
        notes.append(f"estimate will refuse it: {error.cause}. {error.remedy}")
    return {
        "start_sample": segment.start,
        "snapshots": min(segment.count, snapshots),
        "lost_before": round(segment.lost_before),
        "frequency_hz": frequency_hz,
        "datetime": segment.datetime_ns,
        "spacing_wavelengths": wavelengths,
        "spacing_m": metres,
        "heading_deg": segment.heading_deg if inputs.heading_deg is None else inputs.heading_deg,
    }


def _blocks(recording: Recording, inputs: Inputs, notes: list[str]) -> Iterator[Complex]:
    rows = max(1, BATCH_BYTES // (4 * SAMPLE_BYTES * recording.elements))
    for _, span in selection.overlaps(recording, selection.selected_range(recording, inputs, notes)):
        for start in span[::rows]:
            if live.is_live(recording.samples) and not live.wait_for(recording.samples, start, 1):
                return
            yield recording.samples.read(start, min(rows, span.stop - start)).decoded()


def _channels(recording: Recording, inputs: Inputs, notes: list[str]) -> tuple[list[dict[str, Any]], int]:
    channels = selected_channels(recording, inputs)
    total = np.zeros(len(channels), np.complex128)
    power, broken, at_limit = np.zeros((3, len(channels)))
    read, wanted = 0, Wanted(clipping=True, full_scale=full_scale(recording.samples.datatype))
    with np.errstate(all="ignore"):
        for block in _blocks(recording, inputs, notes):
            by_channel = transposed([block])[list(channels)]
            finite = np.isfinite(by_channel)
            by_channel[~finite] = 0
            wide = by_channel.astype(np.complex128)
            total += wide.sum(axis=1)
            power += np.vecdot(wide, wide).real
            broken += (~finite).sum(axis=1)
            read += len(block)
            # Each channel is checked as a window of its own.
            alone = Block.of(by_channel[..., None])
            clipped = clipped_windows(alone, active().sum_windows(alone, wanted))
            values = by_channel[clipped].real if recording.is_real else by_channel[clipped].view(block.real.dtype)
            extreme = (values == values.max(axis=1, keepdims=True)) | (values == values.min(axis=1, keepdims=True))
            at_limit[clipped] += extreme.sum(axis=1) / (1 if recording.is_real else 2)
        count = np.maximum(read - broken, 1)
        dc_power = squared_magnitude(total / count)
        rest = power / count - dc_power if read > 1 else power
        rest[rest < 1e-12 * dc_power] = 0
        columns = {
            "channel": list(channels),
            "power_db": (10 * np.log10(power / count)).round(3).tolist(),
            "dc_db": (10 * np.log10(dc_power)).round(3).tolist(),
            "clipped_fraction": (at_limit / count).round(9).tolist(),
            "non_finite": broken.astype(int).tolist(),
            "dead": (~live_channels(rest[None])[0]).tolist(),
        }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)], read


def _diagonal(recording: Recording, inputs: Inputs) -> tuple[list[dict[str, Any]], int]:
    """The channels as the first covariance matrix shows them."""
    channels = selected_channels(recording, inputs)
    power = np.nan_to_num(np.diagonal(recording.read(0, 1)).real[list(channels)])
    with np.errstate(all="ignore"):
        levels_db, are_live = (10 * np.log10(power)).round(3).tolist(), live_channels(power[None])[0].tolist()
    return [
        {
            "channel": channel,
            "power_db": level_db,
            "dc_db": None,
            "clipped_fraction": 0.0,
            "non_finite": 0,
            "dead": not is_live,
        }
        for channel, level_db, is_live in zip(channels, levels_db, are_live, strict=True)
    ], recording.snapshots
