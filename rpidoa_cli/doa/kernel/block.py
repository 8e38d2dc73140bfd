"""What the kernel reads, and the sums that it makes of it."""

from dataclasses import dataclass, replace

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.bundles import bundle, keyword_bundle
from rpidoa_cli.doa.linalg import squared_magnitude
from rpidoa_cli.snapshots import Snapshots

PEAK_CHANNELS = 8
"""An impulse strikes all channels, so it is looked for in only so many."""


@bundle
class Block:
    """Windows of one `length` in a run of snapshots. They may overlap, and choosing some copies no samples."""

    snapshots: Snapshots
    starts: Integers  # ascending
    length: int

    @classmethod
    def of(cls, values: Complex) -> "Block":
        """From a complex array of (windows, snapshots, elements)."""
        windows, length, elements = values.shape
        return cls(Snapshots.of(values.reshape(-1, elements)), length * np.arange(windows, dtype=np.int64), length)

    @property
    def elements(self) -> int:
        return self.snapshots.channels

    def __len__(self) -> int:
        return len(self.starts)

    def select(self, windows: Integers | Mask | slice) -> "Block":
        return Block(self.snapshots, self.starts[windows], self.length)

    def head(self, length: int) -> "Block":
        """At most this many snapshots from the start of each window."""
        return replace(self, length=min(length, self.length))

    def values(self) -> Complex:
        """As complex (windows, snapshots, elements), perhaps read-only."""
        return self.snapshots.windows(self.starts, self.length)


@keyword_bundle
class Wanted:
    """What to find beside each channel's sum and power."""

    outer: bool = False
    clipping: bool = False  # and the crest
    full_scale: float | None = None  # the limit of the integers that the samples were, if they were any


@dataclass
class Sums:
    """Over the snapshots of each window. The first axis of each is the windows."""

    count: Real
    total: Complex  # Σ y
    power: Real  # Σ |y|²
    outer: Complex | None  # Σ y·yᴴ
    at_limit: Integers  # how many I and Q reach the full scale
    crest: Real  # the largest I or Q of the first PEAK_CHANNELS, less their largest mean, over their largest deviation
    may_pile: Mask  # whether the largest I or Q recurs, as it does at a limit that the type does not tell

    @classmethod
    def blank(cls, block: Block, wanted: Wanted) -> "Sums":
        windows, elements = len(block), block.elements
        return cls(
            np.full(windows, float(block.length)),
            np.zeros((windows, elements), np.complex128),
            np.zeros((windows, elements)),
            np.zeros((windows, elements, elements), np.complex128) if wanted.outer else None,
            np.zeros(windows, np.int64),
            np.zeros(windows),
            np.zeros(windows, bool),
        )

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.count + other.count,
            self.total + other.total,
            self.power + other.power,
            None if self.outer is None else self.outer + other.outer,
            self.at_limit + other.at_limit,
            np.maximum(self.crest, other.crest),
            self.may_pile | other.may_pile,
        )

    @property
    def mean(self) -> Complex:
        return np.asarray(self.total * (1 / np.maximum(self.count, 1))[:, None])

    @property
    def mean_power(self) -> Real:
        return np.asarray(self.power / np.maximum(self.count, 1)[:, None])

    def power_about(self, mean: Complex | None) -> Real:
        """Each channel's mean power, less that of its `mean` if that is removed."""
        return self.mean_power if mean is None else np.maximum(self.mean_power - squared_magnitude(mean), 0)


SAFE_POWER = (1e-20, 1e20)
"""Outside this range of mean power, the products of the samples would leave single precision."""


@bundle
class SampleCovariance:
    """R = W·(Σ y·yᴴ/count − mean·meanᴴ)·Wᴴ for each window, left as snapshots. W is the diagonal of the weights."""

    block: Block
    count: Real  # (windows,); any other snapshots of the block are zero
    mean: Complex | None  # (windows, elements)
    weights: Complex | None  # (elements,)
