"""The patches of a spectrogram, as the kernel describes them."""

from collections.abc import Sequence

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.bundles import bundle

FOLDED_TAPS = 4
"""A filter of the bank is this many frames long."""
PATCH_FRAMES, PATCH_BINS = 16, 2
PATCH_CELLS = PATCH_FRAMES * PATCH_BINS


@bundle
class Components:
    """Each patch as a sum of vector·waveform and a rest. The first axes are columns of time and rows of frequency.

    A waveform has unit length. Its moments are the mean frame, counted from the patch's start, the mean square of
    that, the share of the upper bin, and the real and imaginary part of its correlation with itself a frame before.
    """

    vectors: Complex  # (components, elements)
    moments: Real  # (components, 5)
    rest: Real  # (6,): its power in each bin, and then in each quarter of the frames

    @classmethod
    def blank(cls, columns: int, bins: int, count: int, elements: int) -> "Components":
        shape = (columns, bins // PATCH_BINS)
        return cls(
            np.empty((*shape, count, elements), np.complex64),
            np.empty((*shape, count, 5), np.float32),
            np.empty((*shape, 6), np.float32),
        )

    @classmethod
    def joined(cls, parts: Sequence["Components"]) -> "Components":
        return cls(
            *(np.concatenate([getattr(part, name) for part in parts]) for name in ("vectors", "moments", "rest"))
        )
