"""Finished transmissions, and what the tracker is told of them."""

import numpy as np

from rpidoa_cli.array_types import Integers, Real
from rpidoa_cli.bundles import keyword_bundle
from rpidoa_cli.doa.segments.pieces import Piece
from rpidoa_cli.doa.sky.geometry import Geometry
from rpidoa_cli.doa.sky.surface import Surface
from rpidoa_cli.doa.spectral.channelizer import SPARE_FRAMES
from rpidoa_cli.pipeline.results import Sources
from rpidoa_cli.pipeline.scan.plan import NOMINAL_RATE_HZ, ScanPlan
from rpidoa_cli.quantities import signed_deg
from rpidoa_cli.tracking.course import mean_rate
from rpidoa_cli.tracking.detections import Detections
from rpidoa_cli.tracking.smoother import filtered

# One emitter's directions differ by this RMS phase from one frequency to another, on all but an ideal array.
_HOP_PHASE = 0.01
# An error of the array beyond this is mostly the same for all transmissions of one emitter.
_MOST_SHARED_DEG = 1.5


@keyword_bundle
class Transmissions:
    """Columns, in the order of their starts."""

    first: int
    emitter: Integers
    start_sample: Integers
    snapshots: Integers
    time_s: Real | None
    datetime_ns: list[int | None] | None
    band: Real  # (transmissions, 2): in Hz, or in cycles per snapshot without a sample rate
    flags: Integers
    model: Integers
    deaf_elements: list[int]
    sources: Sources
    azimuth_rule: tuple[float, int] | None


def has_horizon(geometry: Geometry) -> bool:
    return isinstance(geometry, Surface) and geometry.sees_elevation and geometry.is_level


def detections_of(plan: ScanPlan, stretch: int, pieces: list[Piece], found: Transmissions) -> Detections:
    context = plan.context_of(stretch)
    sources, geometry, aperture = found.sources, context.geometry, context.geometry.aperture
    rate_hz = context.sample_rate_hz or NOMINAL_RATE_HZ
    frame_s = plan.grid.bins / rate_hz
    origin_s = (plan.stretches[stretch].span.start + context.lost_before) / rate_hz + SPARE_FRAMES / 2 * frame_s

    angles_deg, errors_deg = sources.angle_deg, sources.error_deg
    if sources.elevation_deg is not None and sources.elevation_error_deg is not None:
        angles_deg = np.hstack([angles_deg, sources.elevation_deg])
        errors_deg = np.hstack([errors_deg, sources.elevation_error_deg])
    bounds_deg = np.nan_to_num(sources.crlb_deg, nan=90)
    # An array that cannot check its model has no error bar, and then its bound stands in.
    is_checked = ~np.isnan(sources.error_deg)
    errors_deg = np.where(is_checked, errors_deg, bounds_deg).clip(1e-9, 360)
    noise_deg = np.minimum(errors_deg, bounds_deg)
    shared_share = np.where(is_checked, np.maximum(1 - 1.5 * (noise_deg / errors_deg)[:, :1] ** 2, 0), np.nan)
    weights = np.array([piece.weight for piece in pieces])
    hop_deg = np.minimum(_HOP_PHASE * np.sqrt(weights * aperture.elements)[:, None] * noise_deg, _MOST_SHARED_DEG)
    scatter_deg = np.hypot(errors_deg, hop_deg)
    scatter_deg[:, 0] = np.minimum(scatter_deg[:, 0], np.hypot(noise_deg[:, 0], _MOST_SHARED_DEG))
    if has_horizon(geometry):
        # Toward the horizon, a little of that is much elevation.
        steepness = aperture.most_rms_phase * np.abs(np.sin(np.radians(angles_deg[:, 1])))
        horizon_deg = np.minimum(np.degrees(_HOP_PHASE / steepness), 2 * _MOST_SHARED_DEG)
        scatter_deg[:, 1] = np.hypot(scatter_deg[:, 1], horizon_deg)
    times_s, rates_deg_s, rate_weights = _turning(pieces, geometry, frame_s, np.hypot(errors_deg, hop_deg / 2)[:, 0])
    start_s, unknown = (found.start_sample + context.lost_before) / rate_hz, np.full(len(pieces), np.nan)
    return Detections(
        time_s=origin_s + times_s,
        start_s=start_s,
        end_s=start_s + found.snapshots / rate_hz,
        low=found.band[:, 0],
        high=found.band[:, 1],
        angles_deg=angles_deg,
        errors_deg=errors_deg,
        shared_errors_deg=errors_deg * np.sqrt(shared_share),
        scatter_deg=scatter_deg,
        rate_deg_s=rates_deg_s,
        rate_weight=rate_weights,
        chain=np.array([-1 if piece.chain is None else piece.chain for piece in pieces]),
        azimuth_deg=unknown if sources.azimuth_deg is None else sources.azimuth_deg[:, 0],
        range_m=unknown if sources.range_m is None else sources.range_m[:, 0],
        range_error_m=unknown if sources.range_error_m is None else sources.range_error_m[:, 0],
    )


def _turning(pieces: list[Piece], geometry: Geometry, frame_s: float, errors_deg: Real) -> tuple[Real, Real, Real]:
    """For each piece, its mean time, and the filter's rate through the angles of its slabs, with that rate's weight."""
    path = np.array([slab for piece in pieces for slab in piece.path])
    weights, times_s, angles_deg = path[:, 0], path[:, 1] * frame_s, geometry.angles_deg(path[:, 2:])[:, 0, 0]
    owners = np.repeat(np.arange(len(pieces)), sizes := np.array([len(piece.path) for piece in pieces]))
    shares, firsts = weights / np.bincount(owners, weights)[owners], np.cumsum(sizes) - sizes
    turns_deg = np.nan_to_num(signed_deg(angles_deg - angles_deg[firsts][owners]))
    series = list(zip(times_s.tolist(), turns_deg.tolist(), (errors_deg[owners] ** 2 / shares).tolist(), strict=True))
    rates_deg_s, rate_weights = np.zeros((2, len(pieces)))
    for at in np.flatnonzero(sizes > 1).tolist():
        rates_deg_s[at], rate_weights[at] = mean_rate(filtered(sorted(series[firsts[at] : firsts[at] + sizes[at]]), 0))
    return np.bincount(owners, shares * times_s), rates_deg_s, rate_weights
