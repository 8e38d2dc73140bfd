"""Power iteration on a batch of covariances: the paper's Algorithm 3, and its block form."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.linalg import inner, orthonormal, product, squared_magnitude, squared_norm
from rpidoa_cli.doa.subspace.covariance import Covariance, DenseCovariance
from rpidoa_cli.doa.subspace.eigen import Subspace, eigenvector_variance, noise_edge, noise_power
from rpidoa_cli.doa.subspace.starts import initial_vectors, live_channel

_SHARE_OF_BOUND = 1 / 20
_LOOSEST_ERROR = 2e-3
# Enough for an emitter at the edge of the noise to show in the iterates.
_SCREEN_ITERATION = 4

Screen = Callable[[Integers, Complex], Mask]
"""Given window indices and all their iterates so far: which may hold an emitter?"""
Counter = Callable[[Integers, Real, Complex], Integers]
"""Given window indices and their eigenvalues and vectors so far: how many vectors are signal?"""


@dataclass
class PowerIteration:
    """Finds the dominant eigenvectors. `snapshots` (windows,) sets how exact they need to be.

    With a `tolerance`, a window stops when ‖R·v − λ·v‖/λ is below it. Without, it stops when its
    angle is within a twentieth of the bound of where it would end.
    """

    snapshots: Real
    max_iterations: int
    tolerance: float | None = None
    screen: Screen | None = None
    counter: Counter | None = None
    count_from: int = _SCREEN_ITERATION  # From this iteration on, vectors beyond the count need not settle.
    on_iteration: Callable[[Real], None] = field(default=lambda residuals: None)

    def run(self, covariance: Covariance, width: int, start: str | Complex, seed: int = 0) -> Subspace:
        """Iterate from a named or given start, and again from a safe one where that misled."""
        windows = np.arange(len(self.snapshots))
        subspace = self._iterate(covariance, windows, width, start, seed)
        largest = subspace.values[:, 0]
        # The largest eigenvalue is never below a diagonal entry.
        misled = subspace.converged & (largest < covariance.diagonal.max(axis=1) * (1 - 1e-4))
        from_unit = isinstance(start, str) and start == "unit"
        if not from_unit:
            misled |= subspace.empty | (subspace.converged & _missed_stronger(covariance, subspace))
        if misled.any():
            again = windows[misled]
            safe_start = "random" if from_unit else "unit"
            subspace.redo(again, self._iterate(covariance.select(again), again, width, safe_start, seed))
        return subspace

    def _iterate(
        self, covariance: Covariance, windows: Integers, width: int, start: str | Complex, seed: int
    ) -> Subspace:
        result = Subspace.blank(len(windows), width, covariance.diagonal.shape[1])
        vectors, ready = _start(covariance, width, start, seed)
        rows = np.arange(len(windows))
        running = np.ones(len(windows), bool)
        trace = covariance.diagonal.sum(axis=1)
        previous = np.ones((len(windows), width))
        iterates = [vectors]
        for iteration in range(1, self.max_iterations + 1):
            images = ready.pop(0) if ready else covariance.apply(vectors)
            values, residual, vectors = _advance(vectors, images)
            self.on_iteration(residual)
            close = self._close(covariance, windows[rows], trace, iteration, values, residual, previous)
            if width > 1 and self.counter and iteration >= self.count_from and not close.all():
                close[:, 1:] |= np.arange(1, width) >= self.counter(windows[rows], values, vectors)[:, None]
            settled = close.sum(axis=1) == width
            leaving = running & (settled | (iteration == self.max_iterations))
            if self.screen and iteration <= _SCREEN_ITERATION:
                iterates.append(vectors)
                if iteration == _SCREEN_ITERATION:
                    empty = self._empty(covariance, windows[rows], running & ~settled, values, iterates)
                    result.empty[rows[empty]] = True
                    leaving |= empty
            if leaving.any():
                done = rows[leaving]
                result.vectors[done], result.values[done] = vectors[leaving], values[leaving]
                result.iterations[done], result.converged[done] = iteration, settled[leaving]
                running &= ~leaving
                kept = np.flatnonzero(running)
                if not len(kept):
                    break
                # Dropping windows copies the others, so wait until it pays.
                if 3 * len(kept) <= 2 * len(rows) and not ready:
                    covariance = covariance.select(kept)
                    rows, running, trace = rows[kept], running[kept], trace[kept]
                    vectors, residual = vectors[kept], residual[kept]
                    iterates = [iterate[kept] for iterate in iterates]
            previous = residual
        return result

    def _close(
        self,
        covariance: Covariance,
        windows: Integers,
        trace: Real,
        iteration: int,
        values: Real,
        residual: Real,
        previous: Real,
    ) -> Mask:
        width, elements = values.shape[1], covariance.diagonal.shape[1]
        at_rounding = residual * values <= covariance.precision * values[:, :1]
        if self.tolerance is None and iteration == 1:
            return at_rounding
        unexplained = trace - values.sum(axis=1)
        noise = noise_power(unexplained, trace, elements - width)[:, None]
        snapshots = self.snapshots[windows, None]
        if self.tolerance is not None:
            close = residual <= self.tolerance
        else:
            # The second residual says little about the rate, so bound it: λ₂ ≤ trace − λ₁.
            rate = unexplained[:, None] / values if iteration == 2 else residual / (previous + 1e-300)
            wanted = np.minimum(
                _SHARE_OF_BOUND * np.sqrt(eigenvector_variance(values, noise, snapshots) / 2), _LOOSEST_ERROR
            )
            if width > 1 and isinstance(covariance, DenseCovariance):
                wanted *= 1e-3  # Close sources magnify the error, and these iterations cost little.
            close = residual * rate <= wanted * (1 - rate)
        return np.asarray(close | at_rounding)

    def _empty(
        self, covariance: Covariance, windows: Integers, open_: Mask, values: Real, iterates: list[Complex]
    ) -> Mask:
        """Noise converges slowest, so ask the detector before going on."""
        assert self.screen
        diagonal = covariance.diagonal
        loudest_noise = diagonal.max(axis=1) * noise_edge(diagonal.shape[1], self.snapshots[windows])
        doubtful = open_ & (values[:, 0] < 1.5 * loudest_noise)
        if doubtful.any():
            doubtful[doubtful] = ~self.screen(windows[doubtful], np.concatenate(iterates, axis=1)[doubtful])
        return np.asarray(doubtful)


def _start(covariance: Covariance, width: int, start: str | Complex, seed: int) -> tuple[Complex, list[Complex]]:
    """The first V, and the products R·V of as many iterations as come cheaply in advance."""
    vectors = initial_vectors(start, covariance, width, seed) if isinstance(start, str) else start
    if not (isinstance(start, str) and start == "unit" and width == 1):
        return orthonormal(vectors), []
    powers = covariance.column_powers(vectors[:, 0].real.argmax(axis=1))
    powers[:, 1:] /= np.sqrt(squared_norm(powers[:, :-1]))[..., None]
    return vectors, np.split(powers, powers.shape[1], axis=1)


def _advance(vectors: Complex, images: Complex) -> tuple[Real, Real, Complex]:
    """From V and R·V: the eigenvalues, the relative residuals and the next V."""
    projected = inner(vectors, images)
    if vectors.shape[1] == 1:
        values = projected[:, 0].real
    else:
        values, rotation = np.linalg.eigh(projected)
        values, rotation = values[:, ::-1], np.ascontiguousarray(rotation.mT[:, ::-1])
        vectors, images = rotation @ vectors, rotation @ images
    size = np.sqrt(squared_norm(images))
    values = np.maximum(values, 1e-12 * size.max(axis=1, keepdims=True) + 1e-140)
    residual = np.sqrt(squared_norm(images - values[..., None] * vectors)) / values
    # ‖R·v‖ is nearer to the eigenvalue than the Rayleigh quotient, and belongs to the next V.
    return np.maximum(size, values), residual, orthonormal(images)


def _missed_stronger(covariance: Covariance, subspace: Subspace) -> Mask:
    """Whether a column of R proves an eigenvalue outside the subspace above the first inside it.

    For the rest M of the covariance, ‖M·e_k‖² ≤ λ_max(M)·M_kk.
    """
    channel = live_channel(covariance.diagonal)
    windows = np.arange(len(channel))
    entries = subspace.vectors[windows, :, channel]
    rest = covariance.column_powers(channel)[:, :1] - product(
        (subspace.values * entries.conj())[:, None], subspace.vectors
    )
    own_power = covariance.diagonal[windows, channel]
    rest_power = own_power - (subspace.values * squared_magnitude(entries)).sum(axis=1)
    return np.asarray(squared_norm(rest)[:, 0] > subspace.values[:, 0] * (rest_power + 1e-3 * own_power))
