"""Runs one unit of work. Every estimate, of any command and on any worker, passes through here."""

from dataclasses import replace

import numpy as np

from rpidoa_cli.array_types import Integers, Real
from rpidoa_cli.capture.model import UNBOUNDED
from rpidoa_cli.doa.arrays.adapted import Adapted
from rpidoa_cli.doa.bearings import Bearings
from rpidoa_cli.doa.estimator import estimate_bearings
from rpidoa_cli.doa.fronts.aperture import Aperture
from rpidoa_cli.doa.fronts.setting import Setting, Tuning
from rpidoa_cli.doa.head_start import HeadStart
from rpidoa_cli.doa.methods import METHODS
from rpidoa_cli.doa.options import EstimatorOptions
from rpidoa_cli.doa.sky.measured import MeasuredArray
from rpidoa_cli.doa.subspace.observation import Observation
from rpidoa_cli.doa.whitening import WhitenedArray
from rpidoa_cli.pipeline.condition.conditioning import Conditioned, condition
from rpidoa_cli.pipeline.inspection import inspect
from rpidoa_cli.pipeline.plan.spreading import Spread, one_by_one
from rpidoa_cli.pipeline.plan.unit import ALL_POSITIVE, Context, Unit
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


def tuning_of(context: Context, conditioned: Conditioned) -> Tuning:
    bins, per_cycle = conditioned.bins, context.scale_per_cycle
    if bins is None:
        return Tuning(cycles=np.zeros(len(conditioned.snapshots)), per_cycle=per_cycle)
    at_zero = float(context.has_carrier)
    return Tuning(
        cycles=np.where(at_zero + bins.centre * (per_cycle or 0) > 0, bins.centre, 0 if at_zero else 0.25),
        per_cycle=per_cycle,
        at_zero=at_zero,
        first_cycles=(bins.first - bins.length // 2) / bins.length,
        bin_cycles=1 / bins.length,
    )


def setting_of(context: Context, conditioned: Conditioned) -> Setting:
    observation = context.noise.whitened(conditioned.observation) if context.noise else conditioned.observation
    return setting_with(context, observation, tuning_of(context, conditioned), context.estimator)


def setting_with(context: Context, observation: Observation, tuning: Tuning, options: EstimatorOptions) -> Setting:
    """For an observation that is calibrated and whitened."""
    geometry, scale = context.geometry, tuning.plain_scale
    may_shift = observation.probe is not None and tuning.first_cycles is None
    array = geometry.model(float(scale.max()) + (tuning.per_cycle or 0) / 2 * may_shift)
    if context.variation:
        array = MeasuredArray(array, geometry.to_cosines / scale.mean(), context.variation)
    if context.noise:
        array = WhitenedArray(array, context.noise)
    return Setting(array, Aperture.of(array, geometry.to_cosines), observation, tuning, options, context.watch.examples)


def _estimate(unit: Unit, conditioned: Conditioned, head_start: HeadStart) -> Batch:
    context, geometry, setting = unit.context, unit.context.geometry, setting_of(unit.context, conditioned)
    scale, plain = setting.tuning.plain_scale, setting.array
    while isinstance(plain, Adapted):
        plain = plain.base
    frequency_hz = None if context.frequency_hz is None else scale * context.frequency_hz
    bearings = estimate_bearings(setting, head_start)
    flags, findings = inspect(unit, conditioned, bearings, plain)
    if conditioned.bins and context.estimator.detect and context.band != ALL_POSITIVE:
        bearings, leaked = _without_leakage(bearings, conditioned.leaked_share)
        findings = replace(findings, leaked=leaked)

    per_step, is_counted, rate_hz = context.matrix_snapshots or 1, context.matrix_snapshots != 0, context.sample_rate_hz
    start_sample = (unit.start + unit.hop * np.arange(unit.windows)) * per_step
    sources = locate_sources(context, bearings, start_sample + conditioned.length * per_step / 2)
    # A pipe's window has no known length, so it cannot fall short of one.
    is_short = unit.short or conditioned.length < unit.length < UNBOUNDED // 2
    flags |= {"short": np.full(unit.windows, is_short), "outside_visible": sources.is_outside}
    return Batch(
        first_window=unit.first_window,
        length=conditioned.length * per_step,
        label=context.label,
        progress=unit.progress,
        centre_hz=context.carrier_hz,
        azimuth_rule=geometry.azimuth_rule,
        spectrum=beam_spectrum(conditioned.observation, geometry, float(scale.mean())) if context.spectrum else None,
        findings=findings,
        start_sample=start_sample,
        snapshots=conditioned.snapshots if is_counted else None,
        time_s=(start_sample + context.lost_before) / rate_hz if rate_hz else None,
        datetime_ns=datetimes_ns(context, start_sample),
        frequency_hz=None if frequency_hz is None else frequency_hz.round(3),
        iterations=bearings.iterations if METHODS[context.estimator.method].iterates else None,
        flags=flag_bits(flags),
        model=bearings.model,
        band_hz=conditioned.bins.edges * rate_hz
        if conditioned.bins and rate_hz and context.band != ALL_POSITIVE
        else None,
        sources=sources,
    )


def _without_leakage(bearings: Bearings, leaked_share: Real) -> tuple[Bearings, bool]:
    """Drops the sources that hold less of a band's power than may have leaked in, and says whether there were any."""
    shares = bearings.snr / (1 + np.nansum(bearings.snr, axis=1, keepdims=True))
    is_leak = shares < leaked_share[:, None]
    return bearings.without(is_leak), bool(is_leak.any())


def datetimes_ns(context: Context, start_sample: Integers) -> list[int | None] | None:
    first_ns, rate_hz = context.datetime_ns, context.sample_rate_hz
    if first_ns is None:
        return None
    elapsed = (start_sample - context.segment_start).tolist()
    if rate_hz is None:
        # Only the segment's first snapshot then has a known time.
        return [None if snapshots else first_ns for snapshots in elapsed]
    return [first_ns + round(snapshots * 1e9 / rate_hz) for snapshots in elapsed]
