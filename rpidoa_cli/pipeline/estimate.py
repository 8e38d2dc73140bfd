"""Runs one unit of work. Every estimate, of any command and on any worker, passes through here."""

from dataclasses import replace
from typing import Any

import numpy as np

from rpidoa_cli.array_types import Integers, Real
from rpidoa_cli.capture.model import UNBOUNDED
from rpidoa_cli.doa.arrays.line import UniformLine
from rpidoa_cli.doa.arrays.phases import wrap
from rpidoa_cli.doa.bearings import Bearings
from rpidoa_cli.doa.carrier import carrier_wavevector
from rpidoa_cli.doa.estimator import estimate_bearings
from rpidoa_cli.doa.head_start import HeadStart
from rpidoa_cli.doa.methods import METHODS
from rpidoa_cli.doa.quality.error_bars import ErrorTerms
from rpidoa_cli.doa.whitening import WhitenedArray
from rpidoa_cli.pipeline.condition.conditioning import Conditioned, condition
from rpidoa_cli.pipeline.plan.spreading import Spread, one_by_one
from rpidoa_cli.pipeline.plan.unit import Context, Unit
from rpidoa_cli.pipeline.results import Batch, ErrorParts, Findings, flag_bits
from rpidoa_cli.pipeline.spectrum import beam_spectrum
from rpidoa_cli.pipeline.timing import check_timing

# That is finer than the bound of 100,000 elements, and keeps the records short.
_ANGLE_DECIMALS = 9


def run_unit(unit: Unit, spread: Spread = one_by_one) -> Batch:
    # Broken samples become flags and missing values, not floating-point warnings.
    with np.errstate(all="ignore"):
        context = unit.context
        head_start = HeadStart(context.estimator, unit.windows, context.weights, remove_mean=context.remove_dc)
        conditioned = condition(unit, None if context.noise else head_start.walk, spread)
        head_start.forget(conditioned.repaired)
        return _estimate(unit, conditioned, head_start)


def steered(context: Context, conditioned: Conditioned) -> tuple[Real | None, Real]:
    """For each window: the frequency that it is steered at, and the spacing in wavelengths there."""
    scale = np.ones(len(conditioned.snapshots))
    if context.frequency_hz is None:
        return None, scale * context.spacing_wavelengths
    frequency_hz = scale * context.frequency_hz
    if conditioned.bins and context.sample_rate_hz:
        shifted_hz = frequency_hz + conditioned.bins.centre * context.sample_rate_hz
        frequency_hz = np.where(shifted_hz > 0, shifted_hz, frequency_hz)
    return frequency_hz, context.spacing_wavelengths * (frequency_hz / context.frequency_hz)


def _estimate(unit: Unit, conditioned: Conditioned, head_start: HeadStart) -> Batch:
    context, observation, rate_hz = unit.context, conditioned.observation, unit.context.sample_rate_hz
    frequency_hz, spacing = steered(context, conditioned)
    line = UniformLine(context.elements, spacing[:, None])
    if context.noise:
        array, whitened = WhitenedArray(line, context.noise), context.noise.whitened(observation)
        bearings = estimate_bearings(array, whitened, context.estimator, head_start)
        bearings = replace(bearings, wavevector=wrap(bearings.wavevector)).in_order()
    else:
        bearings = estimate_bearings(line, observation, context.estimator, head_start)
    is_out_of_step, delays = check_timing(unit, conditioned, bearings)
    # A channel that is very late seems deaf, and is named as late.
    is_dead = ~bearings.live
    if delays:
        is_dead[is_out_of_step] = ~observation.live[is_out_of_step]
    carrier = None
    if conditioned.removed_mean is not None:
        carrier = carrier_wavevector(line, observation, conditioned.removed_mean, bearings)
    leaked = False
    if conditioned.bins and context.estimator.detect:
        bearings, leaked = _without_leakage(bearings, conditioned.leaked_share)
    angle_deg, outside = line.angle_deg(bearings.wavevector[..., 0])
    layout = ErrorTerms(line.elements, line.axes)
    deviation = layout.deviation(bearings.error_terms)
    error_deg = line.error_deg(deviation * np.sqrt(bearings.sensitivity[..., 0]), angle_deg)
    # A pipe's window has no known length, so it cannot fall short of one.
    is_short = unit.short or conditioned.length < unit.length < UNBOUNDED // 2
    flags: dict[str, Any] = {
        **conditioned.flags,
        "short": np.full(unit.windows, is_short),
        "not_converged": bearings.not_converged,
        "dead_channel": is_dead.any(axis=1) & observation.live.any(axis=1)
        if is_dead.any()
        else np.zeros(unit.windows, bool),
        "layout_suspect": np.full(unit.windows, context.is_layout_suspect),
        "channel_delay": is_out_of_step,
        "poor_fit": bearings.poor_fit,
        "outside_visible": outside.any(axis=1),
    }
    per_step = context.matrix_snapshots or 1
    start_sample = (unit.start + unit.hop * np.arange(unit.windows)) * per_step
    is_counted = context.matrix_snapshots != 0
    dead = np.flatnonzero(is_dead[flags["dead_channel"]].any(axis=0)).tolist()
    has_aliases = spacing.max() > 0.5 + 1e-9
    return Batch(
        first_window=unit.first_window,
        length=conditioned.length * per_step,
        label=context.label,
        progress=unit.progress,
        centre_hz=context.frequency_hz,
        azimuth_rule=context.azimuth_rule,
        spectrum=beam_spectrum(observation, context.elements, float(spacing.mean())) if context.spectrum else None,
        findings=Findings(
            dead_channels=context.channel_numbers(dead),
            loud_channels=context.channel_numbers(conditioned.loud_channels.tolist()),
            delays=delays,
            carrier_deg=None if carrier is None else float(line.angle_deg(wrap(carrier))[0][0, 0]),
            leaked=leaked,
        ),
        start_sample=start_sample,
        snapshots=conditioned.snapshots if is_counted else None,
        time_s=(start_sample + context.lost_before) / rate_hz if rate_hz else None,
        datetime_ns=_datetimes_ns(context, start_sample),
        frequency_hz=None if frequency_hz is None else frequency_hz.round(3),
        iterations=bearings.iterations if METHODS[context.estimator.method].iterates else None,
        flags=flag_bits(flags),
        band_hz=conditioned.bins.edges * rate_hz if conditioned.bins and rate_hz else None,
        angle_deg=angle_deg.round(_ANGLE_DECIMALS),
        error_deg=_to_six_digits(error_deg),
        error_parts=ErrorParts(layout, bearings.error_terms, error_deg / deviation),
        crlb_deg=_to_six_digits(
            line.deviation_deg(bearings.variance[..., 0] if is_counted else np.array(np.nan), angle_deg)
        ),
        snr_db=(10 * np.log10(bearings.snr)).round(4),
        fit=bearings.fit.round(6),
        azimuth_deg=_azimuths_deg(context, start_sample + conditioned.length / 2, angle_deg),
        aliases_deg=line.aliases_deg(angle_deg).round(_ANGLE_DECIMALS) if has_aliases else None,
    )


def _without_leakage(bearings: Bearings, leaked_share: Real) -> tuple[Bearings, bool]:
    """Drops the sources that hold less of a band's power than may have leaked in, and says whether there were any."""
    shares = bearings.snr / (1 + np.nansum(bearings.snr, axis=1, keepdims=True))
    is_leak = shares < leaked_share[:, None]
    return bearings.without(is_leak), bool(is_leak.any())


def _to_six_digits(values: Real) -> Real:
    scale = 10 ** (5 - np.floor(np.log10(values)))
    return np.asarray(np.rint(values * scale) / scale)


def _datetimes_ns(context: Context, start_sample: Integers) -> list[int | None] | None:
    first_ns, rate_hz = context.datetime_ns, context.sample_rate_hz
    if first_ns is None:
        return None
    elapsed = (start_sample - context.segment_start).tolist()
    if rate_hz is None:
        # Only the segment's first snapshot then has a known time.
        return [None if snapshots else first_ns for snapshots in elapsed]
    return [first_ns + round(snapshots * 1e9 / rate_hz) for snapshots in elapsed]


def _azimuths_deg(context: Context, middle_sample: Real, angle_deg: Real) -> Real | None:
    heading_deg: Real | float | None = context.heading_deg
    if context.heading_track is not None and context.sample_rate_hz:
        middle_s = (middle_sample + context.lost_before) / context.sample_rate_hz
        heading_deg = np.interp(middle_s, *context.heading_track.T)[:, None]
    if context.azimuth_rule is None or heading_deg is None:
        return None
    offset_deg, sign = context.azimuth_rule
    azimuth_deg = (heading_deg + offset_deg + sign * angle_deg) % 360
    # Rounding may reach 360 again.
    return np.asarray(azimuth_deg.round(_ANGLE_DECIMALS) % 360)
