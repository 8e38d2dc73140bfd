"""Fits a front to a measured response, and says whether its curve is real.

The vectors here are (fits, elements), with zeros for dead elements.
"""

import numpy as np

from rpidoa_cli.array_types import Complex, Mask, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.fronts.aperture import Aperture, turns
from rpidoa_cli.doa.fronts.setting import Setting
from rpidoa_cli.doa.linalg import inverse, row_sums, squared_magnitude, squared_norm

# Steps are RMS phases in radians. The last is this share of what noise does to a direction.
_LONGEST_STEP, _LAST_STEP_SHARE, _LEAST_STEP = 0.7, 0.3, 1e-6
_MOST_STEPS, _STEPS_PER_PART = 16, 2
_MOST_CURVATURES = 32
_GOOD_FIT = 0.8
# Noise curves a far emitter's front by so many deviations in one of 30,000 windows.
_CURVE_DEVIATIONS = 4.0
# A curve must explain this many times what else is wrong, which two emitters in one beam or coupling do not.
_DOMINANCE = 4.0
# Random errors of the phases then still get a range on this share of arrays.
_RANGE_CHANCE = 0.004
# No plane wave fits better than this to a front that is curved by this RMS phase.
_STRONG_CURVE, _STRONG_CURVE_FIT = 1.5, 0.45


@bundle
class Waves:
    fronts: Real
    fades: Mask  # The amplitude falls with the distance. That of an ideal scene does not.
    fit: Real


@bundle
class Verdict(Waves):
    is_near: Mask
    has_range: Mask
    might_be_near: Mask  # With a little luck, it would have been.


def climb(setting: Setting, vectors: Complex, scale: Real, variance: Real, fronts: Real, *, curved: bool) -> Real:
    """Newton's method on |aᴴ·v|², from these fronts."""
    aperture, fronts = setting.aperture, fronts.copy()
    last_step = _LAST_STEP_SHARE * np.sqrt(variance / aperture.elements) + _LEAST_STEP
    rows = np.arange(len(fronts))
    for _ in range(_MOST_STEPS):
        gains = setting.gains(fronts[rows], scale)
        fronts[rows], length = _step(
            aperture, vectors if gains is None else vectors * gains.conj(), scale, fronts[rows], curved
        )
        if not (is_open := length > last_step).any():
            break
        if not is_open.all():
            rows, vectors, scale, last_step = rows[is_open], vectors[is_open], scale[is_open], last_step[is_open]
    return fronts


def _step(aperture: Aperture, vectors: Complex, scale: Real, fronts: Real, curved: bool) -> tuple[Real, Real]:
    leads, distances = aperture.leads(fronts)
    terms = vectors * turns(-scale[:, None] * leads)
    terms *= row_sums(terms).conj()[:, None]
    # Off the peak the true curvature of the beam may mislead, and these weights keep it positive.
    weights = np.maximum(terms.real, np.abs(terms.imag) / 2)
    total = row_sums(weights)[:, None] + 1e-300
    slopes = aperture.slopes(leads, distances)[:, : aperture.axes + curved]
    slopes -= (np.vecdot(slopes, weights[:, None]) / total)[..., None]
    pull = np.vecdot(slopes, terms.imag[:, None]) / total
    stiffness = np.vecdot((slopes * weights[:, None])[:, :, None], slopes[:, None]) / total[..., None]
    step = np.nan_to_num(np.vecdot(inverse(stiffness), pull[:, None]))
    length = np.sqrt(np.abs(np.vecdot(step, pull)))
    moved = fronts.copy()
    moved[:, : step.shape[1]] += step * (_LONGEST_STEP / np.maximum(length, _LONGEST_STEP) / scale)[:, None]
    np.clip(moved[:, -1], -aperture.most_curvature, aperture.most_curvature, out=moved[:, -1])
    return moved, length


def plane_starts(setting: Setting, vectors: Complex, scale: Real) -> Real:
    peaks = np.nan_to_num(setting.array.search_rows(vectors[:, None], 1)[:, 0])
    return np.pad(peaks / scale[:, None], ((0, 0), (0, 1)))


def _grown_starts(setting: Setting, vectors: Complex, scale: Real) -> Real:
    """A small part sees a plane wave, and each fit is near enough to start that of a larger part."""
    parts = setting.aperture.growing_parts
    first = np.zeros_like(vectors)
    first[:, parts[0][0]] = vectors[:, parts[0][0]]
    fronts = plane_starts(setting, first, scale)
    for elements, part in parts:
        for _ in range(_STEPS_PER_PART):
            fronts = _step(part, vectors[:, elements], scale, fronts, True)[0]
    return fronts


def _scanned_starts(setting: Setting, vectors: Complex, scale: Real) -> Real:
    """Takes out each of some curvatures in turn, as they look from a rough direction, and seeks a plane wave."""
    aperture, best = setting.aperture, plane_starts(setting, vectors, scale)
    rough = best[:, :-1] * (aperture.axes > 1)
    weights, squares = curve_weights(aperture, rough)
    curves = scale[:, None] * (weights @ aperture.quadratics.T)
    most_phase = aperture.most_curvature * curves.std(axis=1).max()
    highest = np.zeros(len(vectors))
    for curvature in np.linspace(0, aperture.most_curvature, int(most_phase / _LONGEST_STEP) + 2)[:_MOST_CURVATURES]:
        powers = setting.array.beam_map((vectors * turns(-curvature * curves))[:, None])
        is_higher, highest = powers.max(axis=1) > highest, np.maximum(powers.max(axis=1), highest)
        found = np.nan_to_num(setting.array.peaks(powers, 1)[:, 0]) / scale[:, None]
        same_curve = curvature * np.sqrt(squares / (curve_weights(aperture, found)[1] + 1e-3 * squares + 1e-300))
        best[is_higher] = np.column_stack([found, np.minimum(same_curve, aperture.most_curvature)])[is_higher]
    return best


def fit_waves(
    setting: Setting, vectors: Complex, live: Mask, scale: Real, variance: Real, starts: Real, *, curved: bool
) -> Waves:
    """The best front for each vector. Where `starts` has NaN, it is searched for."""
    starts, is_unknown = starts.copy(), np.isnan(starts[:, 0])
    grows = curved and bool(setting.aperture.growing_parts)
    if is_unknown.any():
        starts[is_unknown] = (_grown_starts if grows else plane_starts)(setting, vectors[is_unknown], scale[is_unknown])
    waves = _judged(setting, vectors, live, scale, climb(setting, vectors, scale, variance, starts, curved=curved))
    # A part may mislead, as on a ring or a sparse array.
    if curved and len(rows := np.flatnonzero(is_unknown & (waves.fit < _GOOD_FIT))):
        starts = _scanned_starts(setting, vectors[rows], scale[rows])
        again = fit_waves(setting, vectors[rows], live[rows], scale[rows], variance[rows], starts, curved=True)
        is_better = again.fit > waves.fit[rows]
        for name, column in vars(waves).items():
            column[rows[is_better]] = getattr(again, name)[is_better]
    return waves


def _judged(setting: Setting, vectors: Complex, live: Mask, scale: Real, fronts: Real) -> Waves:
    leads, distances = setting.aperture.leads(fronts)
    gains = setting.gains(fronts, scale)
    terms = vectors * turns(-scale[:, None] * leads) * (1 if gains is None else gains.conj())
    powers, norm = live * (1.0 if gains is None else squared_magnitude(gains)), squared_norm(vectors) + 1e-300
    even = squared_magnitude(row_sums(terms)) / row_sums(powers) / norm
    fading = squared_magnitude(row_sums(terms / distances)) / row_sums(powers / distances**2) / norm
    return Waves(fronts, fading > even, np.minimum(np.maximum(even, fading), 1))


def fit_and_judge(setting: Setting, vectors: Complex, live: Mask, scale: Real, variance: Real, starts: Real) -> Verdict:
    """The sphere where it explains significantly more than the plane, or is asked for."""
    aperture = setting.aperture
    if not setting.may_curve:
        flat = fit_waves(
            setting,
            vectors,
            live,
            scale,
            variance,
            starts * (np.arange(aperture.axes + 1) < aperture.axes),
            curved=False,
        )
        never = np.zeros(len(vectors), bool)
        return Verdict(flat.fronts, never, flat.fit, never, never, never)
    curved = fit_waves(setting, vectors, live, scale, variance, starts, curved=True)
    bend = (
        np.abs(curved.fronts[:, -1])
        * scale
        * np.sqrt(curve_weights(aperture, curved.fronts[:, :-1])[1] / aperture.elements)
    )
    flat_fronts, flat_fit = (
        curved.fronts * (np.arange(aperture.axes + 1) < aperture.axes),
        np.full(len(vectors), _STRONG_CURVE_FIT),
    )
    flat_fronts[bend > _STRONG_CURVE / 2] = np.nan
    is_plain_to_see = (bend > _STRONG_CURVE) & (curved.fit > 0.95) & (curved.fronts[:, -1] > 0)
    if len(rows := np.flatnonzero(~is_plain_to_see)):
        flat = fit_waves(
            setting, vectors[rows], live[rows], scale[rows], variance[rows], flat_fronts[rows], curved=False
        )
        flat_fronts[rows], flat_fit[rows] = flat.fronts, flat.fit

    # These are sums of squares over the elements, as shares of the vector's power.
    elements, gained, left = row_sums(live), curved.fit - flat_fit, 1 - curved.fit
    spare = np.maximum(elements - aperture.axes - 2, 0.5)
    noise = variance / elements / (1 + 2 * variance) + 1e-9
    beyond_noise = np.maximum(left - noise * (2 * elements + 6 * np.sqrt(elements)), 0)
    is_significant = (gained > _CURVE_DEVIATIONS**2 * np.maximum(noise, left / (2 * elements))) & (
        curved.fronts[:, -1] > 0
    )
    # Chance does not give a large array three times the fit of its best plane wave.
    is_overwhelming = (curved.fit > 3 * flat_fit) & (
        spare * np.log(left + 1e-300) < -3 * np.log(setting.array.search_cells / _RANGE_CHANCE)
    )
    is_real = is_significant & (is_plain_to_see | is_overwhelming | (gained > _DOMINANCE * beyond_noise))
    has_range = is_real & (
        is_overwhelming | (gained > left * (_RANGE_CHANCE ** (-2 / spare) - 1) / (1 + (beyond_noise == 0)))
    )
    is_near = is_real
    if setting.options.near_field:
        # The user vouches for the model, so the error bar alone decides on a range.
        is_near, has_range = np.ones(len(vectors), bool), is_significant
    return Verdict(
        np.where(is_near[:, None], curved.fronts, flat_fronts),
        curved.fades & is_near,
        np.where(is_near, curved.fit, flat_fit),
        is_near,
        has_range,
        is_near | (gained > _DOMINANCE / 4 * beyond_noise),
    )


def curve_weights(aperture: Aperture, wavevectors: Real) -> tuple[Real, Real]:
    """The mixture of the `quadratics` that a slight curvature of 1 adds to the phases, and its sum of squares."""
    cosines = wavevectors @ aperture.to_cosines
    weights = (cosines[..., :, None] * cosines[..., None, :] - np.eye(aperture.axes)).reshape(
        *cosines.shape[:-1], -1
    ) / 2
    return weights, row_sums(weights @ (aperture.quadratics.T @ aperture.quadratics) * weights)


def seem_curved(aperture: Aperture, gains: Complex, wavevectors: Real, variance: Real) -> Mask:
    """A quick test of (windows, sources, elements) `gains` over a plane wave that fits them roughly."""
    weights, squares = curve_weights(aperture, wavevectors)
    of_phases = np.zeros((aperture.elements, 2, aperture.axes**2))
    of_phases[:, 1] = aperture.quadratics
    parts = gains.view(np.float64).reshape(-1, 2 * aperture.elements) @ of_phases.reshape(2 * aperture.elements, -1)
    along = row_sums(parts.reshape(weights.shape) * weights) / np.sqrt(squares)
    seems: Mask = along > 1.05 * _CURVE_DEVIATIONS * np.sqrt(variance)
    if seems.any():
        beyond_noise = row_sums(gains[seems].imag ** 2) - 2 * aperture.elements * variance[seems]
        seems[seems] = along[seems] ** 2 > beyond_noise / 3
    return seems
