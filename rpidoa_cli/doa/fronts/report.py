"""Puts the sources of a richer model among the bearings, with their bounds and the terms of their errors."""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.arrays.phases import wrap
from rpidoa_cli.doa.bearings import NEAR_FIELD, WIDEBAND, Bearings
from rpidoa_cli.doa.fronts.aperture import turns
from rpidoa_cli.doa.fronts.beam_spectra import unit_rows, unmixing
from rpidoa_cli.doa.fronts.focusing import amplitudes
from rpidoa_cli.doa.fronts.setting import Arrivals, Setting, phase_variance
from rpidoa_cli.doa.fronts.sphere import Verdict, fit_and_judge
from rpidoa_cli.doa.linalg import inner, inverse, product, row_sums
from rpidoa_cli.doa.methods import METHODS, Evidence
from rpidoa_cli.doa.quality.candidates import Candidates
from rpidoa_cli.doa.quality.fit import is_below_noise
from rpidoa_cli.doa.quality.misfit import Misfit, compare_with_model


def judge(setting: Setting, arrivals: Arrivals) -> Verdict:
    """Its columns have the axes of the windows and of the sources."""
    shape = arrivals.scale.shape
    live = setting.observation.live[arrivals.windows, None].repeat(shape[1], axis=1)
    columns = (arrivals.vectors, live, arrivals.scale, arrivals.variance, arrivals.fronts)
    verdict = fit_and_judge(setting, *(each.reshape(-1, *each.shape[2:]) for each in columns))
    return Verdict(**{name: each.reshape(*shape, *each.shape[1:]) for name, each in vars(verdict).items()})


def record(setting: Setting, bearings: Bearings, arrivals: Arrivals, verdict: Verdict, *, is_wide: bool) -> None:
    """In place of what the plain model found in those windows. `bearings` must have room."""
    windows, count, axes = arrivals.windows, arrivals.scale.shape[1], setting.aperture.axes
    live, scale = setting.observation.live[windows], arrivals.scale
    leads, sizes = amplitudes(setting, verdict, scale, live)
    model = sizes * turns(scale[..., None] * leads)
    gains = np.where(live[:, None], arrivals.vectors / np.where(live[:, None], model, 1), 0)
    gains /= (row_sums(gains) / row_sums(live)[:, None])[..., None]
    wavevectors, misfit = _by_method(setting, arrivals, gains, verdict.fronts[..., :-1] * scale[..., None], verdict.fit)
    sensitivity = _sensitivity(setting, verdict, scale, model)
    snr = arrivals.snr * np.minimum(verdict.fit * (1 + 2 * arrivals.variance), 1)
    bound = phase_variance(snr, setting.observation.snapshots[windows, None], live.shape[1])

    bearings.clear(windows)
    bearings.wavevector[windows, :count] = wavevectors
    bearings.sensitivity[windows, :count] = sensitivity[..., :axes, :axes]
    bearings.variance[windows, :count] = sensitivity[..., :axes, :axes] * bound[..., None, None]
    bearings.error_terms[windows, :count] = misfit.terms.reshape(len(windows), count, -1)
    bearings.gains[windows, :count] = gains
    bearings.snr[windows, :count], bearings.fit[windows, :count] = snr, verdict.fit
    bearings.scale[windows, :count] = scale
    ranges = np.where(verdict.has_range, 1 / verdict.fronts[..., -1], np.nan)
    bearings.curvature[windows, :count], bearings.range[windows, :count] = verdict.fronts[..., -1], ranges
    bearings.range_sensitivity[windows, :count] = sensitivity[..., -1, -1] * ranges**4
    bearings.is_unaliased[windows, :count] = arrivals.is_unaliased
    bearings.poor_fit[windows] = is_below_noise(verdict.fit, 2 * arrivals.variance).any(axis=1)
    bearings.not_converged[windows] = ~arrivals.is_settled
    bearings.model[windows] = WIDEBAND * is_wide + NEAR_FIELD * verdict.is_near.any(axis=1)


def _by_method(
    setting: Setting, arrivals: Arrivals, gains: Complex, wavevectors: Real, fit: Real
) -> tuple[Real, Misfit]:
    """Each source alone, as the plane wave that it is once it is focused. Of one vector, only a rotation gives
    another answer than the peak of its beam."""
    array, observation, method = setting.array, setting.observation, METHODS[setting.options.method]
    windows: Integers = arrivals.windows.repeat(gains.shape[1])
    live: Mask = observation.live[windows]
    found = wavevectors.reshape(len(windows), 1, -1)
    response = gains.reshape(len(windows), 1, -1) * array.response(found)
    vectors, snapshots = unit_rows(response), observation.snapshots[windows]
    if method.rotates:
        rotated = method.wavevectors(Evidence(array, vectors, live, snapshots, observation.covariance, windows))
        found = found + wrap(rotated - found)
        response = response / np.vecdot(array.response(found), response)[..., None] * row_sums(live)[:, None, None]
    candidates = Candidates(
        array=array,
        observation=observation,
        windows=windows,
        wavevectors=found,
        vectors=vectors,
        values=np.ones((len(windows), 1)),
        trace=np.ones(len(windows)),
        live=live,
        snapshots=snapshots,
        decorrelated=False,
    )
    variance, is_detected = arrivals.variance.reshape(-1, 1), (arrivals.variance < 1).reshape(-1, 1)
    misfit = compare_with_model(candidates, response, variance, fit.reshape(-1, 1), is_detected, rotates=method.rotates)
    return found.reshape(wavevectors.shape), misfit


def _sensitivity(setting: Setting, verdict: Verdict, scale: Real, model: Complex) -> Real:
    """The covariance of each wave vector and curvature, if each element's phase has a variance of 1."""
    aperture, (windows, count, elements) = setting.aperture, model.shape
    beams = unit_rows(model)
    slopes = aperture.slopes(*aperture.leads(verdict.fronts))
    slopes[..., -1, :] *= (scale * verdict.is_near)[..., None]
    slopes = (slopes * beams[:, :, None]).reshape(windows, -1, elements)
    slopes -= product(inner(unmixing(beams), slopes).mT, beams)
    slopes = slopes.reshape(windows, count, -1, elements)
    information = inner(slopes, slopes).real * row_sums(model != 0)[..., None, None]
    information[..., -1, -1] += ~verdict.is_near
    return np.asarray(inverse(information))
