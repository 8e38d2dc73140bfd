"""What the stages may ask of an array: its response, the derivatives of that, and its ambiguities.

A direction is a wave vector k: the phase that a plane wave gains per unit of length along each axis of the
array. An element at p then sees exp(+j·p·k), whatever the frequency. Only the step from k to an angle needs that.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.doa.linalg import squared_magnitude

SPEED_OF_LIGHT_M_S = 299_792_458.0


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
        return np.asarray(np.exp(1j * (wavevectors @ self.positions.T)))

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
        return squared_magnitude(self.response(first - second).mean(axis=-1))

    @abstractmethod
    def aliases(self, wavevectors: Real) -> Real:
        """The other real directions with the same response: (..., aliases, axes), NaN where there are fewer."""

    @property
    @abstractmethod
    def search_cells(self) -> float:
        """How many chances noise has to cross a high threshold when all directions are searched."""

    @abstractmethod
    def search_rows(self, rows: Complex, count: int) -> Real:
        """Roughly where Σ |aᴴ·u|² peaks over the rows u of (windows, rows, elements): (windows, count, axes).

        NaN stands in where there are fewer peaks.
        """

    @abstractmethod
    def search_matrices(self, matrices: Complex, count: int) -> Real:
        """The same for aᴴ·M·a, with M of shape (windows, elements, elements)."""
