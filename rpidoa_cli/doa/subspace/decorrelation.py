"""Averages that restore the rank which coherent multipath takes from a covariance.

Spatial smoothing is from Shan, Wax and Kailath (1985), and its forward-backward form from Pillai and Kwon (1989).
"""

from dataclasses import dataclass

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.doa.subspace.covariance import Covariance, DenseCovariance, SnapshotCovariance

# The transforms of this many bytes of snapshots stay in the cache.
_TRANSFORMED_BYTES = 1 << 20


def smoothed(covariance: Covariance, subarray: int) -> Covariance:
    """The mean covariance of all runs of `subarray` neighbouring elements."""
    shifts = covariance.diagonal.shape[1] - subarray + 1
    if isinstance(covariance, SnapshotCovariance):
        running = np.pad(covariance.diagonal.cumsum(axis=1), ((0, 0), (1, 0)))
        return _Smoothed(covariance, (running[:, shifts:] - running[:, :subarray]) / shifts)
    full = covariance.matrices()
    total = full[:, :subarray, :subarray].copy()
    for shift in range(1, shifts):
        total += full[:, shift : shift + subarray, shift : shift + subarray]
    return DenseCovariance(total / shifts)


@dataclass
class _Smoothed(Covariance):
    """The smoothed covariance without any matrix. A vector slides along each snapshot, and an FFT does the sliding."""

    base: SnapshotCovariance
    diagonal: Real

    def apply(self, vectors: Complex) -> Complex:
        base = self.base
        images = np.zeros(vectors.shape, np.complex128)
        for rows, block in base.source.blocks(base.windows):
            for window, snapshots in enumerate(block.values(), start=rows.start):
                images[window] += self._sum_of_images(snapshots, vectors[window])
        images /= base.count[:, None, None]
        for window, mean in enumerate(() if base.mean is None else base.mean):
            images[window] -= self._sum_of_images(mean[None], vectors[window])
        return images

    def _sum_of_images(self, snapshots: Complex, vectors: Complex) -> Complex:
        """For each vector v: the mean over the runs z of a snapshot of z·(zᴴ·v), summed over the snapshots."""
        from scipy import fft  # It is several times as fast as numpy's in single precision.

        elements, subarray = snapshots.shape[1], vectors.shape[1]
        shifts, points = elements - subarray + 1, fft.next_fast_len(elements)
        filters = fft.fft(vectors, points).conj().astype(snapshots.dtype)
        total = np.zeros(filters.shape, np.complex128)
        step = max(1, _TRANSFORMED_BYTES // filters[0].nbytes)
        for first in range(0, len(snapshots), step):
            part = snapshots[first : first + step]
            if self.base.weights is not None:
                part = part * self.base.weights.astype(part.dtype)
            # With these scales, nothing leaves single precision that the samples' own products would not.
            spectra = fft.fft(part, points, norm="forward")
            for row, response in zip(total, filters, strict=True):
                outputs = fft.ifft(spectra * response, norm="forward", overwrite_x=True)[:, :shifts]
                row += (fft.fft(outputs, points).conj() * spectra).sum(axis=0)
        return np.asarray(fft.ifft(total, norm="forward")[:, :subarray] / shifts)

    def _subset(self, windows: Integers) -> Covariance:
        return smoothed(self.base.select(windows), self.diagonal.shape[1])


def forward_backward(covariance: Covariance) -> Covariance:
    """The mean of R and of the covariance of the reversed, conjugated snapshots."""
    if not isinstance(covariance, DenseCovariance):
        return _ForwardBackward(covariance)
    forward = covariance.matrices()
    return DenseCovariance((forward + forward[:, ::-1, ::-1].conj()) / 2)


class _ForwardBackward(Covariance):
    def __init__(self, base: Covariance) -> None:
        self._base = base
        self.diagonal = (base.diagonal + base.diagonal[:, ::-1]) / 2

    def apply(self, vectors: Complex) -> Complex:
        both = self._base.apply(np.concatenate([vectors, vectors[..., ::-1].conj()], axis=1))
        forward, backward = np.split(both, 2, axis=1)
        return np.asarray((forward + backward[..., ::-1].conj()) / 2)

    def _subset(self, windows: Integers) -> Covariance:
        return _ForwardBackward(self._base.select(windows))
