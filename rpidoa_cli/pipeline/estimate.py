"""Runs one unit of work. Every estimate, of any command and on any worker, passes through here."""

from dataclasses import replace

import numpy as np

from rpidoa_cli.array_types import Integers, Real
from rpidoa_cli.capture.model import UNBOUNDED
from rpidoa_cli.doa.bearings import Bearings
from rpidoa_cli.doa.estimator import estimate_bearings
from rpidoa_cli.doa.head_start import HeadStart
from rpidoa_cli.doa.methods import METHODS
from rpidoa_cli.doa.sky.measured import MeasuredArray
from rpidoa_cli.doa.whitening import WhitenedArray
from rpidoa_cli.pipeline.condition.conditioning import Conditioned, condition
from rpidoa_cli.pipeline.inspection import inspect
from rpidoa_cli.pipeline.plan.spreading import Spread, one_by_one
from rpidoa_cli.pipeline.plan.unit import Context, Unit
from rpidoa_cli.pipeline.results import Batch, flag_bits
from rpidoa_cli.pipeline.sources import locate_sources
from rpidoa_cli.pipeline.spectrum import beam_spectrum


def run_unit(unit: Unit, spread: Spread = one_by_one) -> Batch:
    # Broken samples become flags and missing values, not floating-point warnings.
    with np.errstate(all="ignore"):
        context = unit.context
        head_start = HeadStart(context.estimator, unit.windows, context.weights, remove_mean=context.remove_dc)
        conditioned = condition(unit, None if context.noise else head_start.walk, spread)
        head_start.forget(conditioned.repaired)
        return _estimate(unit, conditioned, head_start)


def steered(context: Context, conditioned: Conditioned) -> tuple[Real | None, Real]:
    """For each window: the frequency that it is steered at, and the ratio of that to the centre."""
    scale = np.ones(len(conditioned.snapshots))
    if context.frequency_hz is None:
        return None, scale
    if conditioned.bins and context.sample_rate_hz:
        shifted = 1 + conditioned.bins.centre * context.sample_rate_hz / context.frequency_hz
        scale = np.where(shifted > 0, shifted, scale)
    return scale * context.frequency_hz, scale


def _estimate(unit: Unit, conditioned: Conditioned, head_start: HeadStart) -> Batch:
    context, observation, geometry = unit.context, conditioned.observation, unit.context.geometry
    frequency_hz, scale = steered(context, conditioned)
    plain = array = geometry.model(float(scale.max()))
    if context.variation:
        array = MeasuredArray(array, geometry.to_cosines / scale.mean(), context.variation)
    if context.noise:
        array, observation = WhitenedArray(array, context.noise), context.noise.whitened(observation)
    bearings = estimate_bearings(array, observation, context.estimator, head_start)
    flags, findings = inspect(unit, conditioned, bearings, plain)
    if conditioned.bins and context.estimator.detect:
        bearings, leaked = _without_leakage(bearings, conditioned.leaked_share)
        findings = replace(findings, leaked=leaked)

    per_step, is_counted, rate_hz = context.matrix_snapshots or 1, context.matrix_snapshots != 0, context.sample_rate_hz
    start_sample = (unit.start + unit.hop * np.arange(unit.windows)) * per_step
    sources = locate_sources(context, bearings, scale[:, None], start_sample + conditioned.length * per_step / 2)
    # A pipe's window has no known length, so it cannot fall short of one.
    is_short = unit.short or conditioned.length < unit.length < UNBOUNDED // 2
    flags |= {"short": np.full(unit.windows, is_short), "outside_visible": sources.is_outside}
    return Batch(
        first_window=unit.first_window,
        length=conditioned.length * per_step,
        label=context.label,
        progress=unit.progress,
        centre_hz=context.frequency_hz,
        azimuth_rule=geometry.azimuth_rule,
        spectrum=beam_spectrum(conditioned.observation, geometry, float(scale.mean())) if context.spectrum else None,
        findings=findings,
        start_sample=start_sample,
        snapshots=conditioned.snapshots if is_counted else None,
        time_s=(start_sample + context.lost_before) / rate_hz if rate_hz else None,
        datetime_ns=_datetimes_ns(context, start_sample),
        frequency_hz=None if frequency_hz is None else frequency_hz.round(3),
        iterations=bearings.iterations if METHODS[context.estimator.method].iterates else None,
        flags=flag_bits(flags),
        band_hz=conditioned.bins.edges * rate_hz if conditioned.bins and rate_hz else None,
        sources=sources,
    )


def _without_leakage(bearings: Bearings, leaked_share: Real) -> tuple[Bearings, bool]:
    """Drops the sources that hold less of a band's power than may have leaked in, and says whether there were any."""
    shares = bearings.snr / (1 + np.nansum(bearings.snr, axis=1, keepdims=True))
    is_leak = shares < leaked_share[:, None]
    return bearings.without(is_leak), bool(is_leak.any())


def _datetimes_ns(context: Context, start_sample: Integers) -> list[int | None] | None:
    first_ns, rate_hz = context.datetime_ns, context.sample_rate_hz
    if first_ns is None:
        return None
    elapsed = (start_sample - context.segment_start).tolist()
    if rate_hz is None:
        # Only the segment's first snapshot then has a known time.
        return [None if snapshots else first_ns for snapshots in elapsed]
    return [first_ns + round(snapshots * 1e9 / rate_hz) for snapshots in elapsed]
