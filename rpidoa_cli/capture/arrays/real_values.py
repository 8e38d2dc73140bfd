"""Real values, seen as complex samples whose Q is zero."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpidoa_cli.bundles import bundle, by_value
from rpidoa_cli.capture.arrays.layouts import Interleaved
from rpidoa_cli.capture.storage.datatypes import datatype_name
from rpidoa_cli.snapshots import Snapshots


def with_zero_quadrature(values: NDArray[Any]) -> NDArray[Any]:
    """A C-ordered (..., 2) array of the same type, which is then scaled as any I and Q are."""
    pairs = np.empty((*values.shape, 2), values.dtype)
    pairs[..., 0] = values
    pairs[..., 1] = 1 << (8 * values.itemsize - 1) if values.dtype.kind == "u" else 0
    return pairs


@by_value
@bundle
class RealInterleaved(Interleaved):
    """One value of each channel side by side."""

    @property
    def datatype(self) -> str:
        return datatype_name(self.component, real=True)

    @property
    def is_mapped(self) -> bool:
        return False

    @property
    def snapshot_bytes(self) -> int:
        return self.channels * self.component.itemsize

    def read(self, start: int, count: int) -> Snapshots:
        stored = super().read(start, count)
        pairs = with_zero_quadrature(stored.data.view(self.component))
        return Snapshots(pairs.reshape(-1).view(np.uint8), self.component, self.channels, stored.count)


def interleaved_layout(real: bool) -> type[Interleaved]:
    return RealInterleaved if real else Interleaved
