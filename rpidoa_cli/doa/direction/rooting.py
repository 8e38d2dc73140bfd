"""The roots of the MUSIC polynomial that lie nearest to the unit circle, without finding them all.

A root z = exp(j·φ) is a complex φ: its real part is the phase step, its imaginary part the distance.
"""

import numpy as np

from rpidoa_cli.array_types import Complex, Mask, Real
from rpidoa_cli.doa.arrays.phases import wrap
from rpidoa_cli.doa.arrays.polynomial import SpatialPolynomial, grid_peaks, grid_size
from rpidoa_cli.doa.direction.rotation import rotation_phase_steps

# Lengths in φ are in units of 1/N, the scale on which the polynomial varies.
_SURE_DISTANCE = 1.0
_FARTHEST = 30.0
_LONGEST_STEP = 2.0
_LAST_STEP = 1e-4
_SAME_ROOT = 1e-3
_MOST_STEPS = 40
_SPARE_DIPS = 11
_FLANK = 0.7
_ALL_ROOTS_ELEMENTS = 16


def root_phase_steps(vectors: Complex, live: Mask) -> Real:
    """One phase step for each row of the signal subspace; NaN where there are too few roots."""
    count, elements = vectors.shape[1:]
    polynomial = SpatialPolynomial.of_rows(vectors).subtracted_from(live.sum(axis=1))
    guesses = rotation_phase_steps(vectors, live)
    roots = _nearest(_polish(polynomial, guesses), count, elements)
    # A root this near the circle holds most of a subspace vector, so no other can be nearer.
    sure = (roots.imag * elements < _SURE_DISTANCE).all(axis=1) & (count == 1 or 2 * count < elements)
    if not sure.all():
        windows = np.flatnonzero(~sure)
        roots[windows] = _search(polynomial.select(windows), guesses[windows])
        # A flat polynomial has no root at all; the rotation is then the only evidence.
        roots[:, 0] = np.where(np.isnan(roots[:, 0]), guesses[:, 0], roots[:, 0])
    return roots.real


def _search(polynomial: SpatialPolynomial, guesses: Real) -> Complex:
    """The nearest roots where the guesses alone do not settle it."""
    count, elements = guesses.shape[1], polynomial.elements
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


def _divided_out(derivatives: Complex, at: Real | Complex, known: Complex) -> Complex:
    """The derivatives, up to a common factor, after division by cos(φ − x) − cosh(y) for each known x + j·y."""
    value, slope, curve = derivatives
    apart = at[:, :, None] - known.real[:, None]
    factors = np.cos(apart) - np.cosh(known.imag[:, None])
    rates = -np.sin(apart) / factors
    rate, bend = rates.sum(axis=2), (-np.cos(apart) / factors - rates**2).sum(axis=2)
    return np.stack([value, slope - value * rate, curve - 2 * slope * rate + value * (rate**2 - bend)])


def _polish(polynomial: SpatialPolynomial, seeds: Real | Complex, known: Complex | None = None) -> Complex:
    """Step to the nearer root of the local parabola. Newton's method crawls toward a mirrored pair."""
    scale = 1 / polynomial.elements
    roots = seeds.astype(np.complex128)
    windows = np.arange(len(roots))
    at = seeds
    moving = np.ones(seeds.shape, bool)
    for _ in range(_MOST_STEPS):
        derivatives = polynomial.derivatives(at)
        value, slope, curve = derivatives if known is None else _divided_out(derivatives, at, known[windows])
        radical = np.sqrt((slope * slope - 2 * value * curve).astype(np.complex128))
        radical[(slope.conj() * radical).real < 0] *= -1
        step = -2 * value / (slope + radical + 1e-150)
        length = np.abs(step)
        at = at + step * (moving / np.maximum(length / (_LONGEST_STEP * scale), 1))
        at.imag = np.clip(at.imag, -_FARTHEST * scale, _FARTHEST * scale)
        moving &= length > _LAST_STEP * scale
        roots[windows] = at
        busy = np.flatnonzero(moving.any(axis=1))
        if not len(busy):
            return roots
        if len(busy) < len(windows):
            windows, at, moving, polynomial = windows[busy], at[busy], moving[busy], polynomial.select(busy)
    roots[windows] = np.where(moving, complex(np.nan, np.nan), at)
    return roots


def _nearest(roots: Complex, count: int, elements: int) -> Complex:
    """The `count` distinct roots nearest to the circle, each standing for its mirror image too."""
    roots = np.asarray(wrap(roots.real) + 1j * np.abs(roots.imag))
    if roots.shape[1] == 1:
        return roots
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
