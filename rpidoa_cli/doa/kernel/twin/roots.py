"""Steps from seeds to the nearest roots of a real trigonometric polynomial, in the complex phase φ."""

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.doa.arrays.polynomial import SpatialPolynomial
from rpidoa_cli.doa.kernel.interface import Polish


def polish_roots(lags: Complex, seeds: Real | Complex, known: Complex | None, polish: Polish) -> Complex:
    """Step to the nearer root of the local parabola. Newton's method crawls toward a mirrored pair."""
    polynomial = SpatialPolynomial(lags)
    roots = seeds.astype(np.complex128)
    windows = np.arange(len(roots))
    at = seeds
    moving = np.ones(seeds.shape, bool)
    for _ in range(polish.most_steps):
        derivatives = polynomial.derivatives(at)
        value, slope, curve = derivatives if known is None else _divided_out(derivatives, at, known[windows])
        radical = np.sqrt((slope * slope - 2 * value * curve).astype(np.complex128))
        # The sign that makes the divisor larger gives the nearer root.
        radical[(slope.conj() * radical).real < 0] *= -1
        step = -2 * value / (slope + radical + 1e-150)
        length = np.abs(step)
        at = at + step * (moving / np.maximum(length / polish.longest_step, 1))
        at.imag = np.clip(at.imag, -polish.farthest, polish.farthest)
        moving &= length > polish.last_step
        roots[windows] = at
        busy = np.flatnonzero(moving.any(axis=1))
        if not len(busy):
            return roots
        if len(busy) < len(windows):
            windows, at, moving, polynomial = windows[busy], at[busy], moving[busy], polynomial.select(busy)
    roots[windows] = np.where(moving, complex(np.nan, np.nan), at)
    return roots


def _divided_out(derivatives: Complex, at: Real | Complex, known: Complex) -> Complex:
    """The derivatives, up to a common factor, after division by cos(φ − x) − cosh(y) for each known x + j·y."""
    value, slope, curve = derivatives
    apart = at[:, :, None] - known.real[:, None]
    factors = np.cos(apart) - np.cosh(known.imag[:, None])
    rates = -np.sin(apart) / factors
    rate, bend = rates.sum(axis=2), (-np.cos(apart) / factors - rates**2).sum(axis=2)
    return np.stack([value, slope - value * rate, curve - 2 * slope * rate + value * (rate**2 - bend)])
