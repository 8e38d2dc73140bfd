"""Finished transmissions, and what the tracker is told of them."""

import numpy as np

from rpidoa_cli.array_types import Integers, Real
from rpidoa_cli.bundles import keyword_bundle
from rpidoa_cli.doa.kernel.patches import PATCH_FRAMES
from rpidoa_cli.doa.segments.filter_bank import SPARE_FRAMES
from rpidoa_cli.doa.segments.pieces import Piece
from rpidoa_cli.doa.sky.geometry import Geometry
from rpidoa_cli.doa.sky.surface import Surface
from rpidoa_cli.pipeline.results import Sources
from rpidoa_cli.pipeline.scan.plan import NOMINAL_RATE_HZ, ScanPlan
from rpidoa_cli.pipeline.scan.tiles import aperture_of
from rpidoa_cli.quantities import signed_deg
from rpidoa_cli.tracking.sightings import Sightings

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


def sightings_of(plan: ScanPlan, stretch: int, pieces: list[Piece], found: Transmissions) -> Sightings:
    context = plan.context_of(stretch)
    sources, geometry, aperture = found.sources, context.geometry, aperture_of(context)
    rate_hz = context.sample_rate_hz or NOMINAL_RATE_HZ
    frame_s = plan.grid.bins / rate_hz
    origin_s = (plan.stretches[stretch].span.start + context.lost_before) / rate_hz + SPARE_FRAMES / 2 * frame_s
    times, wavevectors, slopes, spans = (np.array(each) for each in zip(*map(_motion, pieces), strict=True))
    step = 1e-3 / aperture.most_rms_phase / (np.linalg.norm(slopes @ geometry.to_cosines, axis=1) + 1e-300)
    before, after = (geometry.angles_deg(wavevectors + side * step[:, None] * slopes)[:, 0, 0] for side in (-1, 1))

    pairs = [(sources.angle_deg, sources.error_deg)]
    if sources.elevation_deg is not None and sources.elevation_error_deg is not None:
        pairs.append((sources.elevation_deg, sources.elevation_error_deg))
    angles_deg, errors_deg = (np.hstack(each) for each in zip(*pairs, strict=True))
    bounds_deg = np.nan_to_num(sources.crlb_deg[:, 0], nan=90)
    checked = ~np.isnan(errors_deg[:, 0])
    errors_deg = np.where(checked[:, None], errors_deg, bounds_deg[:, None])
    weights = np.array([piece.weight for piece in pieces])
    noise_deg = np.minimum(errors_deg, bounds_deg[:, None])
    slack_deg = np.minimum(_HOP_PHASE * np.sqrt(weights * aperture.elements)[:, None] * noise_deg, _MOST_SHARED_DEG)
    scatter_deg = np.hypot(errors_deg, slack_deg)
    scatter_deg[:, 0] = np.minimum(scatter_deg[:, 0], np.hypot(noise_deg[:, 0], _MOST_SHARED_DEG))
    if has_horizon(geometry):
        # Toward the horizon, a little of that is much elevation.
        steepness = aperture.most_rms_phase * np.abs(np.sin(np.radians(angles_deg[:, 1])))
        scatter_deg[:, 1] = np.hypot(
            scatter_deg[:, 1], np.minimum(np.degrees(_HOP_PHASE / steepness), 2 * _MOST_SHARED_DEG)
        )
    start_s = (found.start_sample + context.lost_before) / rate_hz
    return Sightings(
        time_s=origin_s + times * frame_s,
        start_s=start_s,
        end_s=start_s + found.snapshots / rate_hz,
        band=found.band,
        angles_deg=angles_deg,
        errors_deg=errors_deg,
        bounds_deg=np.where(checked, np.minimum(bounds_deg, errors_deg[:, 0]), np.nan),
        scatter_deg=scatter_deg,
        rate_deg_s=np.nan_to_num(signed_deg(after - before) / (2 * step * frame_s)),
        rate_error_deg_s=np.hypot(errors_deg[:, 0], slack_deg[:, 0] / 2) / (spans * frame_s),
        chain=np.array([-1 if piece.chain is None else piece.chain for piece in pieces]),
        others=np.column_stack(
            [
                np.full(len(pieces), np.nan) if each is None else each[:, 0]
                for each in (sources.azimuth_deg, sources.range_m, sources.range_error_m)
            ]
        ),
    )


def _motion(piece: Piece) -> tuple[float, Real, Real, float]:
    """A straight line through its slabs: the mean frame, the wave vector then, its slope, and the spread in time."""
    path = np.array(piece.path)
    weights = path[:, 0] / path[:, 0].sum()
    means = weights @ path[:, 1:]
    apart = path[:, 1:] - means
    variance = float(weights @ apart[:, 0] ** 2)
    slope = weights * apart[:, 0] @ apart[:, 1:] / variance if variance > PATCH_FRAMES else 0 * means[1:]
    return float(means[0]), means[1:], slope, variance**0.5 * (variance > PATCH_FRAMES)
