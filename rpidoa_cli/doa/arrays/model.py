"""What the stages may ask of an array: its response, the derivatives of that, and its ambiguities.

A direction is a wave vector k: the phase that a plane wave gains per unit of length along each axis of the
array. An element at p then sees exp(+j·p·k), whatever the frequency. Only the step from k to an angle needs that.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.doa.arrays.lattice import Lattice
from rpidoa_cli.doa.arrays.phases import phasors
from rpidoa_cli.doa.linalg import inner, squared_magnitude

SPEED_OF_LIGHT_M_S = 299_792_458.0
# Opposite elements may be off by this share of the array's size, as rounded positions are.
_SYMMETRY_SHARE = 1e-3


class ArrayModel(ABC):
    """Elements at `positions`, of shape (elements, axes) and in any one unit of length.

    Wave vectors have the shape (..., axes), in radians per that unit.
    """

    is_plain = True
    """Whether the response is that of the positions alone, which many formulas have a shortcut for."""

    def __init__(self, positions: Real) -> None:
        self.positions = positions
        self.elements: int = positions.shape[0]
        self.axes: int = positions.shape[1]

    def response(self, wavevectors: Real) -> Complex:
        """What each element sees of a wave of amplitude 1: (..., elements)."""
        return phasors(wavevectors @ self.positions.T)

    def derivatives(self, wavevectors: Real) -> Complex:
        """How the response changes with each component of the wave vector: (..., axes, elements).

        The phase at the array's centre is held still, since a common phase says nothing about direction.
        """
        return np.asarray(self.response(wavevectors)[..., None, :] * (1j * self._offsets.T))

    @cached_property
    def spread(self) -> Real:
        """The products of the derivatives with each other, Σ (p − p̄)·(p − p̄)ᵀ: (axes, axes)."""
        return np.asarray(self._offsets.T @ self._offsets)

    @cached_property
    def _offsets(self) -> Real:
        return np.asarray(self.positions - self.positions.mean(axis=0))

    def likeness(self, first: Real, second: Real) -> Real:
        """The ambiguity function, from 0 to 1. At 1 the array cannot tell the two wave vectors apart."""
        return squared_magnitude(np.vecdot(self.response(first), self.response(second)) / self.elements)

    def beam_shape(self, rows: Complex, wavevectors: Real) -> tuple[Real, Real, Real]:
        """Σ |uᴴ·a|² over the `rows` u of each window at its wave vector, its gradient, and minus its Hessian."""
        axes = self.axes
        terms = rows.conj() * self.response(wavevectors)[:, None]
        moments = (terms.reshape(-1, self.elements) @ self._moments).reshape(*terms.shape[:-1], -1)
        beams, slopes = moments[..., :1], moments[..., 1 : 1 + axes]
        with_beams = (beams.conj() * moments).real.sum(axis=1)
        bends = with_beams[:, 1 + axes :].reshape(-1, axes, axes) + inner(slopes.mT, slopes.mT).real
        return with_beams[:, 0], 2 * with_beams[:, 1 : 1 + axes], -2 * bends

    @cached_property
    def _moments(self) -> Complex:
        """What turns a response into itself and its first and second derivatives: (elements, 1 + axes + axes²)."""
        offsets = self._offsets
        products = (offsets[:, :, None] * offsets[:, None, :]).reshape(self.elements, -1)
        return np.hstack([np.ones((self.elements, 1)), 1j * offsets, -products])

    def distorted(self, rows: Complex, cosines: Real) -> Complex:
        """What this model makes of (..., rows, elements) as ideal elements see them, from about these (..., axes)."""
        return rows

    @property
    def unwhitened(self) -> "ArrayModel":
        return self

    def as_received(self, vectors: Complex) -> Complex:
        """Vectors of this model's space as the elements themselves would see them."""
        return vectors

    @property
    def highest_sidelobe(self) -> float:
        """The likeness of the most alike directions in different lobes, or 1 if that is not known."""
        return 1.0

    @property
    def few_starts(self) -> Real | None:
        """All wave vectors of the coarse search, if they are few."""
        return None

    def visibility(self, wavevectors: Real) -> Real | float:
        """About the likeness to the nearest real direction. It decides between peaks that are otherwise equal."""
        return 1.0

    @property
    def lattice(self) -> Lattice | None:
        """The elements' places, if they stand on an even grid. The wave vector is then a phase step for each axis."""
        return None

    @cached_property
    def mirror(self) -> Integers | None:
        """For each element the one opposite to it through the centre, if all have one."""
        sizes = np.abs(self._offsets).max(axis=0)
        # Sorted along an oblique line, partners come from opposite ends.
        order = np.argsort(self._offsets / sizes @ np.sqrt([1, 0.31, 0.047])[: self.axes])
        partners = np.empty(self.elements, int)
        partners[order] = order[::-1]
        is_symmetric = np.abs(self._offsets + self._offsets[partners]).max() < _SYMMETRY_SHARE * sizes.max()
        return partners if is_symmetric else None

    def part(self, elements: Integers) -> "ArrayModel":
        """The array of only these elements, for the same wave vectors."""
        raise NotImplementedError

    @property
    @abstractmethod
    def search_cells(self) -> float:
        """How many chances noise has to cross a high threshold when all directions are searched."""

    @abstractmethod
    def beam_map(self, rows: Complex) -> Real:
        """Σ |aᴴ·u|² over the rows u of (windows, rows, elements), on a coarse grid of directions: (windows, points)."""

    @abstractmethod
    def matrix_map(self, matrices: Complex) -> Real:
        """The same for aᴴ·M·a, with M of shape (windows, elements, elements)."""

    @abstractmethod
    def peaks(self, powers: Real, count: int) -> Real:
        """Where such a map peaks, highest first: (windows, count, axes). NaN stands in where there are fewer peaks."""

    def search_rows(self, rows: Complex, count: int) -> Real:
        return self.peaks(self.beam_map(rows), count)

    def search_matrices(self, matrices: Complex, count: int) -> Real:
        return self.peaks(self.matrix_map(matrices), count)
