"""What the richer models know of a batch of windows, and the responses that they measure."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.bundles import bundle, keyword_bundle
from rpidoa_cli.doa.arrays.model import ArrayModel
from rpidoa_cli.doa.arrays.phases import phasors
from rpidoa_cli.doa.fronts.aperture import Aperture
from rpidoa_cli.doa.options import EstimatorOptions
from rpidoa_cli.doa.subspace.observation import Observation

# With fewer spare dimensions, errors of the channels' phases would often pass for a curve.
_FEWEST_SPARE_PHASES = 3
Columns = TypeVar("Columns")


def selected(columns: Columns, rows: Mask | Integers) -> Columns:
    """A dataclass with only these rows of each array."""
    arrays = {name: value for name, value in vars(columns).items() if isinstance(value, np.ndarray)}
    if rows.all() if rows.dtype == bool else len(rows) == len(next(iter(arrays.values()))):
        return columns
    dataclass_: Any = columns
    subset: Columns = replace(dataclass_, **{name: value[rows] for name, value in arrays.items()})
    return subset


@keyword_bundle
class Tuning:
    """A scale is a frequency over the one that the array's wavelengths are of. Cycles are per snapshot."""

    cycles: Real  # (windows,): what the plain model is steered at
    per_cycle: float | None = None  # the scale that a cycle adds, if that is known
    at_zero: float = 1.0  # 0 without a carrier
    first_cycles: Real | None = None  # (windows,): where the snapshots are the bins of a band, that of the first
    bin_cycles: float = 0.0

    @property
    def plain_scale(self) -> Real:
        return self.scale(self.cycles)

    def scale(self, cycles: Real) -> Real:
        return np.asarray(self.at_zero + (self.per_cycle or 0.0) * cycles)


@dataclass
class Examples:
    """What earlier batches of a capture have shown. It saves looks, and changes no result."""

    plain_wavevectors: Real | None = None  # (sources, axes) of a window whose signals need no frequency of their own
    has_told_uncorrected: bool = False


@bundle
class Setting:
    array: ArrayModel
    aperture: Aperture
    observation: Observation
    tuning: Tuning
    options: EstimatorOptions
    examples: Examples

    @property
    def may_curve(self) -> bool:
        if self.options.near_field is not None or self.options.decorrelates:
            return bool(self.options.near_field)
        return self.aperture.spare_phases >= _FEWEST_SPARE_PHASES

    @property
    def may_shift(self) -> bool:
        return self.options.wideband is not False and self.observation.probe is not None

    @property
    def may_focus(self) -> bool:
        return self.may_shift and self.tuning.per_cycle is not None and not self.options.decorrelates

    def gains(self, fronts: Real, scale: Real) -> Complex | None:
        """What whitening or a measured response does to each element, for about these directions."""
        if self.array.is_plain:
            return None
        wavevectors = fronts[..., :-1] * scale[..., None]
        return np.asarray(self.array.response(wavevectors) * phasors(-wavevectors @ self.array.positions.T))


@keyword_bundle
class Arrivals:
    """The same number of sources in each of some windows. The first two axes are the windows and the sources."""

    windows: Integers
    vectors: Complex  # each source's response as measured, at its `scale`
    scale: Real
    snr: Real  # of all that the vector holds
    variance: Real  # that noise gives the phase of an element
    fronts: Real  # about right, or NaN
    is_unaliased: Mask  # The delays have told the direction from a grid's repeats.
    is_settled: Mask  # (windows,)


def phase_variance(snr: Real, snapshots: Real, elements: int) -> Real:
    """Of one element, in the response of a lone source."""
    return np.asarray((1 + 1 / (elements * snr)) / (2 * snapshots * snr))
