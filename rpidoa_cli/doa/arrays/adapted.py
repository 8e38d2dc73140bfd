"""An array whose response is not that of its positions alone."""

from abc import abstractmethod

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.doa.arrays.lattice import Lattice
from rpidoa_cli.doa.arrays.model import ArrayModel
from rpidoa_cli.doa.linalg import inner, orthonormal, squared_norm


class Adapted(ArrayModel):
    """Another array, seen through something that changes its response. The squared norm of that stays N."""

    is_plain = False

    def __init__(self, base: ArrayModel) -> None:
        super().__init__(base.positions)
        self.base = base

    @abstractmethod
    def _unscaled(self, wavevectors: Real) -> Complex: ...

    @abstractmethod
    def _unscaled_derivatives(self, wavevectors: Real) -> Complex: ...

    def response(self, wavevectors: Real) -> Complex:
        return np.asarray(orthonormal(self._unscaled(wavevectors)[..., None, :])[..., 0, :] * self.elements**0.5)

    def derivatives(self, wavevectors: Real) -> Complex:
        response, slopes = self._unscaled(wavevectors)[..., None, :], self._unscaled_derivatives(wavevectors)
        power = squared_norm(response)[..., None]
        return np.asarray((slopes - inner(response, slopes).mT / power * response) * np.sqrt(self.elements / power))

    def beam_shape(self, rows: Complex, wavevectors: Real) -> tuple[Real, Real, Real]:
        """The curvature is Gauss and Newton's, which needs no second derivative."""
        derivatives = self.derivatives(wavevectors)
        beams, slopes = inner(rows, self.response(wavevectors)[:, None]).mT, inner(rows, derivatives).mT
        power = squared_norm(beams)[:, 0]
        bends = inner(derivatives, derivatives) * (power / self.elements)[:, None, None] - inner(slopes, slopes)
        return power, 2 * np.vecdot(beams, slopes).real, 2 * bends.real

    @property
    def few_starts(self) -> Real | None:
        return self.base.few_starts

    def visibility(self, wavevectors: Real) -> Real | float:
        return self.base.visibility(wavevectors)

    @property
    def lattice(self) -> Lattice | None:
        return self.base.lattice

    @property
    def search_cells(self) -> float:
        return self.base.search_cells

    def peaks(self, powers: Real, count: int) -> Real:
        return self.base.peaks(powers, count)
