"""Makes a receiver's noise white, given its covariance. The array's response then changes by the same matrix."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.arrays.adapted import Adapted
from rpidoa_cli.doa.arrays.model import ArrayModel
from rpidoa_cli.doa.linalg import squared_magnitude
from rpidoa_cli.doa.noise import LEAST_NOISE_SHARE
from rpidoa_cli.doa.subspace.counting import count_above_noise
from rpidoa_cli.doa.subspace.covariance import Covariance, DenseCovariance
from rpidoa_cli.doa.subspace.observation import Observation
from rpidoa_cli.doa.subspace.power_iteration import PowerIteration

# With so many snapshots for each element, inverting the whole covariance costs about half a decibel.
_SNAPSHOTS_PER_ELEMENT = 8
# Otherwise the noise is taken as each channel's own, and at most so many parts that the channels share.
_MOST_SHARED_PARTS = 16
# Each round takes the shared parts out of each channel's power, and finds them again with the rest evened out.
_ROUNDS = 3
_LEAST_WORTH = 4.0


@dataclass(frozen=True, repr=False)
class Whitening:
    """W = (I + Σ (λ^(−1/2) − 1)·u·uᴴ)·S: the `scales` S even the channels out; the rest flattens what they share."""

    scales: Real  # 0 for a channel that is dead
    vectors: Complex  # the rows u
    values: Real  # λ
    snapshots: float  # what the measurement of the noise is worth

    @classmethod
    def of(cls, covariance: Covariance, live: Mask, snapshots: float) -> "Whitening":
        """`covariance` has one window."""
        elements = len(live)
        scales = np.where(live, 1 / np.sqrt(np.maximum(covariance.diagonal[0], 1e-300)), 0)
        coherence = covariance.scaled(scales)
        if isinstance(coherence, DenseCovariance) and snapshots >= _SNAPSHOTS_PER_ELEMENT * elements:
            values, columns = np.linalg.eigh(coherence.matrices()[0] + np.diag(~live))
            vectors, values = columns.T, np.maximum(values, LEAST_NOISE_SHARE * elements)
            return cls(scales / scales.max(), vectors, values, snapshots)

        count, width = np.array([snapshots]), min(_MOST_SHARED_PARTS, elements // 2)
        own = np.ones(elements)
        for _ in range(_ROUNDS):
            scales = scales / np.sqrt(own)
            coherence = covariance.scaled(scales)
            subspace = PowerIteration(count, max_iterations=8).run(coherence, width, "unit")
            shared = count_above_noise(subspace.values, subspace.vectors, coherence.diagonal, count)[0]
            vectors, values = subspace.vectors[0, :shared], subspace.values[0, :shared]
            shares = squared_magnitude(vectors)
            own = (coherence.diagonal[0] - values @ shares) / np.maximum(1 - shares.sum(axis=0), 0.1)
            own = np.where(live, np.maximum(own, LEAST_NOISE_SHARE), 1)
        # A shared part leaks past its estimated vector by N/K of the noise, which the detector must allow for.
        worth = min(snapshots, 2 * (snapshots / elements) ** 2) if shared else snapshots
        return cls(scales / scales.max(), vectors, values / own[live].mean(), max(worth, _LEAST_WORTH))

    def __repr__(self) -> str:
        """It tells a rerun whether the noise is the same, so nothing may be left out as numpy's own would."""
        return hashlib.sha256(self.scales.tobytes() + self.vectors.tobytes() + self.values.tobytes()).hexdigest()

    def reordered(self, order: Integers) -> "Whitening":
        return replace(self, scales=self.scales[order], vectors=self.vectors[:, order])

    def _flattened(self, rows: Complex, exponent: float) -> Complex:
        flat = rows.reshape(-1, rows.shape[-1])
        change = (flat @ self.vectors.conj().T * (self.values**exponent - 1)) @ self.vectors
        return np.asarray(rows + change.reshape(rows.shape))

    def apply(self, rows: Complex) -> Complex:
        return self._flattened(rows * self.scales, -0.5)

    def adjoint(self, rows: Complex) -> Complex:
        return np.asarray(self._flattened(rows, -0.5) * self.scales)

    def undo(self, rows: Complex) -> Complex:
        return np.asarray(self._flattened(rows, 0.5) / np.where(self.scales > 0, self.scales, np.inf))

    def of_array(self, array: ArrayModel) -> ArrayModel:
        return WhitenedArray(array, self)

    def whitened(self, observation: Observation) -> Observation:
        base, probe = observation.covariance, observation.probe
        covariance: Covariance
        if isinstance(base, DenseCovariance):
            covariance = DenseCovariance(self.apply(self.apply(base.matrices().mT).mT.conj()).conj())
        else:
            covariance = _WhitenedCovariance(base, self, self._diagonal(base))
        return replace(
            observation,
            covariance=covariance,
            live=observation.live & (self.scales > 0),
            probe=probe and replace(probe, mixing=self),
            noise_snapshots=self.snapshots,
        )

    def _diagonal(self, base: Covariance) -> Real:
        """That of W·R·Wᴴ, from one walk with the rows u."""
        diagonal = base.diagonal * self.scales**2
        if not len(self.vectors):
            return np.asarray(diagonal)
        images = base.apply(np.repeat((self.vectors * self.scales)[None], len(diagonal), axis=0)) * self.scales
        parts = self.vectors * (self.values**-0.5 - 1)[:, None]
        crossed = 2 * images + (images @ self.vectors.conj().T) @ parts
        return np.asarray(np.maximum(diagonal + (crossed * parts.conj()).real.sum(axis=1), 0))


@dataclass
class _WhitenedCovariance(Covariance):
    base: Covariance
    whitening: Whitening
    diagonal: Real

    def apply(self, vectors: Complex) -> Complex:
        return self.whitening.apply(self.base.apply(self.whitening.adjoint(vectors)))

    def beams(self, vectors: Complex) -> Complex:
        return self.base.beams(self.whitening.adjoint(vectors))

    def _subset(self, windows: Integers) -> Covariance:
        return replace(self, base=self.base.select(windows), diagonal=self.diagonal[windows])


class WhitenedArray(Adapted):
    def __init__(self, base: ArrayModel, whitening: Whitening) -> None:
        super().__init__(base)
        self._whitening = whitening
        # ‖W·a‖²/N on the grid. It is exact where all elements respond equally strongly.
        shared = (whitening.vectors * whitening.scales)[:, None]
        losses = (1 - 1 / whitening.values) @ base.beam_map(shared) if len(shared) else 0
        whole = squared_magnitude(whitening.scales).sum()
        self._gains = np.maximum(whole - losses, LEAST_NOISE_SHARE * whole) / base.elements

    def _unscaled(self, wavevectors: Real) -> Complex:
        return self._whitening.apply(self.base.response(wavevectors))

    def _unscaled_derivatives(self, wavevectors: Real) -> Complex:
        return self._whitening.apply(self.base.derivatives(wavevectors))

    def beam_map(self, rows: Complex) -> Real:
        return np.asarray(self.base.beam_map(self._whitening.adjoint(rows)) / self._gains)

    def matrix_map(self, matrices: Complex) -> Real:
        adjoint = self._whitening.adjoint
        return np.asarray(self.base.matrix_map(adjoint(adjoint(matrices.mT).mT.conj()).conj()) / self._gains)

    def distorted(self, rows: Complex, cosines: Real) -> Complex:
        return self._whitening.apply(self.base.distorted(rows, cosines))

    @property
    def unwhitened(self) -> ArrayModel:
        return self.base

    def as_received(self, vectors: Complex) -> Complex:
        return self._whitening.undo(vectors)
