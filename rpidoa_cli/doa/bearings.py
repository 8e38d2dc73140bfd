"""What the estimator finds in a batch of windows."""

from dataclasses import dataclass, replace

import numpy as np

from rpidoa_cli.array_types import Integers, Mask, Real
from rpidoa_cli.doa.arrays.model import ArrayModel
from rpidoa_cli.doa.quality.error_bars import ErrorTerms


@dataclass(frozen=True, kw_only=True)
class Bearings:
    """NaN stands where a window has no further source."""

    wavevector: Real  # (windows, sources, axes)
    variance: Real  # the bound on each of those
    sensitivity: Real  # the variance of each of those, if each element's phase has a variance of 1
    error_terms: Real  # (windows, sources, terms), from which `ErrorTerms` gives that variance
    snr: Real  # (windows, sources), as a ratio of powers
    fit: Real  # (windows, sources)
    poor_fit: Mask  # (windows,), like the rest
    iterations: Integers
    not_converged: Mask

    @classmethod
    def blank(cls, windows: int, sources: int, array: ArrayModel) -> "Bearings":
        axes = array.axes
        return cls(
            wavevector=np.full((windows, sources, axes), np.nan),
            variance=np.full((windows, sources, axes), np.nan),
            sensitivity=np.full((windows, sources, axes), np.nan),
            error_terms=np.full((windows, sources, len(ErrorTerms(array.elements, axes))), np.nan),
            snr=np.full((windows, sources), np.nan),
            fit=np.full((windows, sources), np.nan),
            poor_fit=np.zeros(windows, bool),
            iterations=np.zeros(windows, int),
            not_converged=np.zeros(windows, bool),
        )

    def without(self, dropped: Mask) -> "Bearings":
        """Without the sources marked in (windows, sources). The others move to the front."""
        windows = np.arange(len(dropped))[:, None]
        order = np.argsort(dropped, axis=1, kind="stable")

        def kept(column: Real) -> Real:
            column = column.copy()
            column[dropped] = np.nan
            return np.asarray(column[windows, order])

        fit = kept(self.fit)
        return replace(
            self,
            wavevector=kept(self.wavevector),
            variance=kept(self.variance),
            sensitivity=kept(self.sensitivity),
            error_terms=kept(self.error_terms),
            snr=kept(self.snr),
            fit=fit,
            poor_fit=self.poor_fit & ~np.isnan(fit[:, 0]),
        )
