"""An array whose gains change with direction, as references at several directions have shown.

Each channel's gain is a Gaussian process over the cosines: a sum of bumps, one at each reference.
"""

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.arrays.adapted import Adapted
from rpidoa_cli.doa.arrays.model import ArrayModel
from rpidoa_cli.doa.linalg import row_sums

# The widths that are tried, in cosines, and the shares of a reference's own that are not to be followed.
_WIDTHS = np.geomspace(0.04, 2.5, 19)
_NUGGETS = (1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 1.0)


def _bumps(offsets: Real, width: float) -> tuple[Real, Real]:
    """Matérn's kernel of order 5/2 for (..., axes) offsets, and the factor on an offset that gives its slope."""
    distance = np.sqrt(5 * row_sums(offsets**2)) / width
    decay = np.exp(-distance)
    return (1 + distance + distance**2 / 3) * decay, -5 / (3 * width**2) * (1 + distance) * decay


@bundle
class Variation:
    """Each channel's gain is 1 + Σ bump·coefficient, once its plain gain is out."""

    cosines: Real  # (references, axes)
    coefficients: Complex  # (references, elements)
    width: float

    @classmethod
    def fitted(cls, cosines: Real, gains: Complex, smoothing: "Smoothing") -> "Variation":
        """`gains` has a row for each direction, and no direction comes twice."""
        return cls(cosines, smoothing.inverse(cosines) @ _changes(gains), smoothing.width)


@bundle
class Smoothing:
    width: float
    nugget: float

    def inverse(self, cosines: Real) -> Real:
        return np.linalg.inv(_bumps(cosines[:, None] - cosines, self.width)[0] + self.nugget * np.eye(len(cosines)))

    @classmethod
    def best(cls, cosines: Real, gains: Complex) -> "Smoothing":
        """The one that best predicts each direction's gains from the others."""
        changes = _changes(gains)
        products = (changes @ changes.conj().T).real

        def cost(smoothing: Smoothing) -> float:
            inverse = smoothing.inverse(cosines)
            misses = np.vecdot(inverse @ products, inverse) / np.diagonal(inverse) ** 2
            # The logarithm keeps one reference at the edge, which nothing predicts, from deciding alone.
            return float(np.log(misses + 1e-12).sum())

        return min((cls(width, nugget) for width in _WIDTHS.tolist() for nugget in _NUGGETS), key=cost)


def _changes(gains: Complex) -> Complex:
    """A factor that all channels share is the emitter's, and is taken out."""
    return np.asarray(gains / gains.mean(axis=1, keepdims=True) - 1)


class MeasuredArray(Adapted):
    """The coarse search is the plain array's, since the gains vary far less than a wrong lobe would."""

    def __init__(self, base: ArrayModel, to_cosines: Real, variation: Variation) -> None:
        super().__init__(base)
        self._to_cosines, self._variation = to_cosines, variation

    def distorted(self, rows: Complex, cosines: Real) -> Complex:
        return np.asarray(rows * self._gains(cosines @ np.linalg.inv(self._to_cosines))[0][..., None, :])

    def _gains(self, wavevectors: Real) -> tuple[Complex, Complex]:
        variation = self._variation
        offsets = (wavevectors @ self._to_cosines)[..., None, :] - variation.cosines
        bumps, slopes = _bumps(offsets, variation.width)
        return 1 + bumps @ variation.coefficients, (
            slopes[..., None] * offsets @ self._to_cosines.T
        ).mT @ variation.coefficients

    def _unscaled(self, wavevectors: Real) -> Complex:
        return np.asarray(self.base.response(wavevectors) * self._gains(wavevectors)[0])

    def _unscaled_derivatives(self, wavevectors: Real) -> Complex:
        gains, slopes = self._gains(wavevectors)
        return np.asarray(
            self.base.derivatives(wavevectors) * gains[..., None, :]
            + self.base.response(wavevectors)[..., None, :] * slopes
        )

    def beam_map(self, rows: Complex) -> Real:
        return self.base.beam_map(rows)

    def matrix_map(self, matrices: Complex) -> Real:
        return self.base.matrix_map(matrices)
