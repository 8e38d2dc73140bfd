"""The roots of the MUSIC polynomial that lie nearest to the unit circle, without finding them all.

The polynomial is that of root-MUSIC (Barabell, 1983): N − Σ |aᴴ·u|² over the vectors u of the signal subspace.
A root z = exp(j·φ) is a complex φ: its real part is the phase step, its imaginary part the distance.
"""

import numpy as np

from rpidoa_cli.array_types import Complex, Mask, Real
from rpidoa_cli.doa.arrays.phases import wrap
from rpidoa_cli.doa.arrays.polynomial import SpatialPolynomial, grid_peaks, grid_size
from rpidoa_cli.doa.direction.rotation import rotation_phase_steps
from rpidoa_cli.doa.kernel.interface import Polish
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.doa.linalg import row_sums

# Lengths in φ are in units of 1/N, the scale on which the polynomial varies. A beam's first null is at 2π.
# They are chosen margins. The tests hold the roots that they give to numpy.roots, on distorted arrays too.
_SURE_DISTANCE = 1.0
# Over two million distorted vectors of 2 to 16 elements, a lone root nearer than 2.07 was always the nearest.
_SURE_LONE_DISTANCE = 1.7
_FARTHEST = 30.0
_LONGEST_STEP = 2.0
_LAST_STEP = 1e-4  # The steps converge cubically, so the error after such a step is rounding.
_SAME_ROOT = 1e-3
_MOST_STEPS = 40
_SPARE_DIPS = 11
_FLANK = 0.7
# Up to here, there are few enough roots to look at all of them.
_ALL_ROOTS_ELEMENTS = 16


def root_phase_steps(vectors: Complex, live: Mask) -> Real:
    """One phase step for each row of the signal subspace; NaN where there are too few roots."""
    count, elements = vectors.shape[1:]
    polynomial = SpatialPolynomial.of_rows(vectors).subtracted_from(row_sums(live))
    guesses = rotation_phase_steps(vectors, live)
    roots = _nearest(_polish(polynomial, guesses), count, elements)
    # A root this near the circle holds most of a subspace vector, so no other can be nearer.
    sure_distance = _SURE_LONE_DISTANCE if count == 1 else _SURE_DISTANCE
    sure = (roots.imag * elements < sure_distance).all(axis=1) & (count == 1 or 2 * count < elements)
    if not sure.all():
        windows = np.flatnonzero(~sure)
        roots[windows] = _search(polynomial.select(windows), guesses[windows])
        # A flat polynomial has no root at all; the rotation is then the only evidence.
        roots[:, 0] = np.where(np.isnan(roots[:, 0]), guesses[:, 0], roots[:, 0])
    return roots.real


def _search(polynomial: SpatialPolynomial, guesses: Real) -> Complex:
    """The nearest roots where the guesses alone do not settle it."""
    count, elements = guesses.shape[1], polynomial.elements
    if elements <= _ALL_ROOTS_ELEMENTS and count == 1:
        # The nearest root is the nearest to one of these seeds, which lie a beamwidth apart.
        return _nearest(_polish(polynomial, guesses + 2 * np.pi * np.arange(elements) / elements), count, elements)
    if elements <= _ALL_ROOTS_ELEMENTS:
        return _nearest(_polish(polynomial, _all_roots(polynomial)), count, elements)
    dips = grid_peaks(-polynomial.on_grid(grid_size(8 * elements)), count + _SPARE_DIPS)
    roots = _nearest(_polish(polynomial, np.concatenate([guesses, np.nan_to_num(dips)], axis=1)), count, elements)
    # Several roots may share a dip. With those found divided out, the others show.
    for _ in range(min(count - 1, 2)):
        known = np.where(np.isnan(roots), 1j, roots)
        flanks = np.concatenate([known.real + side * _FLANK / elements for side in (-1, 1)], axis=1)
        roots = _nearest(np.concatenate([roots, _polish(polynomial, flanks, known)], axis=1), count, elements)
    return roots


def _polish(polynomial: SpatialPolynomial, seeds: Real | Complex, known: Complex | None = None) -> Complex:
    """The root that each seed leads to, other than those `known`; NaN where it leads to none."""
    scale = 1 / polynomial.elements
    polish = Polish(_LONGEST_STEP * scale, _LAST_STEP * scale, _FARTHEST * scale, _MOST_STEPS)
    return active().polish_roots(polynomial.lags, seeds, known, polish)


def _nearest(roots: Complex, count: int, elements: int) -> Complex:
    """The `count` distinct roots nearest to the circle, each standing for its mirror image too."""
    roots = np.asarray(wrap(roots.real) + 1j * np.abs(roots.imag))
    if count == 1:
        return np.take_along_axis(roots, np.argsort(roots.imag, axis=1)[:, :1], axis=1)
    gaps = roots[:, :, None] - roots[:, None, :]
    same = np.hypot(wrap(gaps.real), gaps.imag) * elements < _SAME_ROOT
    roots[np.tril(same, -1).any(axis=2)] = complex(np.nan, np.nan)
    return np.take_along_axis(roots, np.argsort(roots.imag, axis=1)[:, :count], axis=1)


def _all_roots(polynomial: SpatialPolynomial) -> Complex:
    """The eigenvalues of the companion matrices, as complex φ."""
    lags = polynomial.lags
    coefficients = np.concatenate([lags[:, :0:-1].conj(), lags], axis=1)
    leading = np.where(np.abs(coefficients[:, :1]) > 1e-12, coefficients[:, :1], 1e-12)
    degree = coefficients.shape[1] - 1
    companion = np.zeros((len(lags), degree, degree), np.complex128)
    companion[:, 0] = -coefficients[:, 1:] / leading
    companion[:, 1:, :-1] = np.eye(degree - 1)
    roots = np.linalg.eigvals(companion)
    distance = np.minimum(np.abs(np.log(np.abs(roots) + 1e-300)), _FARTHEST / polynomial.elements)
    return np.asarray(np.angle(roots) + 1j * distance)
