"""Block power iteration on any product: the paper's Algorithm 3, with a Rayleigh-Ritz step and deflation.

The block form is the subspace iteration with locking of Saad, "Numerical Methods for Large Eigenvalue Problems",
chapter 5.
"""

from collections.abc import Callable

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.doa.kernel.iteration import LOOSEST_ERROR, SHARE_OF_BOUND, Iteration, Rule
from rpidoa_cli.doa.linalg import inner, orthonormal, squared_norm, without
from rpidoa_cli.doa.noise import eigenvector_variance, noise_power

Product = Callable[[Integers, Complex], Complex]
"""Given window indices and their vectors: R·v for each."""


def iterate(product: Product, trace: Real, rule: Rule, iteration: Iteration, limit: int) -> None:
    """Steps each window until enough vectors have settled, or it has taken `limit` steps."""
    while len(windows := np.flatnonzero(iteration.is_open(limit))):
        step(windows, product(windows, iteration.vectors[windows]), trace, rule, iteration)


def step(windows: Integers, images: Complex, trace: Real, rule: Rule, iteration: Iteration) -> None:
    """One step for these windows, whose vectors have these images."""
    rows = slice(None) if len(windows) == len(trace) else windows
    vectors, done = iteration.vectors[rows], iteration.iterations[rows]
    remembered = done < iteration.history.shape[1]
    if remembered.any():
        iteration.history[windows[remembered], done[remembered]] = vectors[remembered]
    if iteration.width > 1:
        images = _deflated(vectors, images, iteration.values[rows], iteration.settled[rows])
    values, vectors, images = _rayleigh_ritz(vectors, images)

    sizes = np.sqrt(squared_norm(images))
    values = np.maximum(values, 1e-12 * sizes.max(axis=1, keepdims=True) + 1e-140)
    residuals = np.sqrt(squared_norm(images - values[..., None] * vectors)) / values
    # ‖R·v‖ is nearer to the eigenvalue than the Rayleigh quotient, and belongs to the next vectors.
    iteration.values[rows] = np.maximum(sizes, values)
    iteration.vectors[rows] = orthonormal(images)
    iteration.iterations[rows] += 1
    iteration.settled[rows] = _count_settled(iteration, rows, residuals, trace[rows], rule)
    iteration.residuals[rows] = residuals


def _deflated(vectors: Complex, images: Complex, values: Real, settled: Integers) -> Complex:
    """A settled vector counts as exact, and the others lose what they have along it. The C kernel skips its product."""
    if not settled.any():
        return images
    is_settled = (np.arange(vectors.shape[1]) < settled[:, None])[..., None]
    exact = vectors * is_settled
    return np.where(is_settled, values[..., None] * vectors, without(exact, images))


def _rayleigh_ritz(vectors: Complex, images: Complex) -> tuple[Real, Complex, Complex]:
    """The best eigenvalues and eigenvectors within the span of the block, largest first, and their images."""
    projected = inner(vectors, images)
    if vectors.shape[1] == 1:
        return projected[:, 0].real, vectors, images
    values, columns = np.linalg.eigh(projected)
    rotation = np.ascontiguousarray(columns.mT[:, ::-1])
    return values[:, ::-1], rotation @ vectors, rotation @ images


def _count_settled(iteration: Iteration, rows: Integers | slice, residuals: Real, trace: Real, rule: Rule) -> Integers:
    """If each step shrinks the error by `rate`, the next vector has about residual·rate/(1 − rate) still to go."""
    values, done = iteration.values[rows], iteration.iterations[rows, None]
    is_close = residuals * values <= rule.precision * values[:, :1]
    if iteration.tolerance is not None:
        is_close |= residuals <= iteration.tolerance
    elif (done > 1).any():
        unexplained = trace - values.sum(axis=1)
        noise = noise_power(unexplained, trace, iteration.vectors.shape[2] - iteration.width)[:, None]
        # After a cold start the second residual says little about the rate, so it is bounded: λ₂ ≤ trace − λ₁.
        bounds_rate = (done == 2) & ~iteration.warms_up[rows, None]
        rate = np.where(bounds_rate, unexplained[:, None] / values, residuals / (iteration.residuals[rows] + 1e-300))
        deviation = np.sqrt(eigenvector_variance(values, noise, iteration.snapshots[rows, None]) / 2)
        wanted = rule.strictness * np.minimum(SHARE_OF_BOUND * deviation, LOOSEST_ERROR)
        is_close |= (residuals * rate <= wanted * (1 - rate)) & (done > 1)
    return np.asarray(np.logical_and.accumulate(is_close, axis=1).sum(axis=1))
