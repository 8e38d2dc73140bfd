"""Averages that restore the rank which coherent multipath takes from a covariance.

Spatial smoothing is from Shan, Wax and Kailath (1985), and its forward-backward form from Pillai and Kwon (1989).
"""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.subspace.covariance import Covariance, DenseCovariance, SnapshotCovariance

# The transforms of this many bytes of snapshots stay in the cache.
_TRANSFORMED_BYTES = 1 << 20


def smoothed(covariance: Covariance, subarrays: Integers) -> Covariance:
    """The mean covariance of the `subarrays`, each a row of elements. On snapshots they must be runs of a line."""
    shifts, subarray = subarrays.shape
    if isinstance(covariance, SnapshotCovariance):
        running = np.pad(covariance.diagonal.cumsum(axis=1), ((0, 0), (1, 0)))
        return _Smoothed(covariance, (running[:, shifts:] - running[:, :subarray]) / shifts)
    full = covariance.matrices()
    total = np.zeros((len(full), subarray, subarray), full.dtype)
    for elements in subarrays:
        run = slice(elements[0], elements[-1] + 1)
        total += full[:, run, run] if (np.diff(elements) == 1).all() else full[:, elements[:, None], elements]
    return DenseCovariance(total / shifts)


@bundle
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
        base = self.base.select(windows)
        assert isinstance(base, SnapshotCovariance)
        return _Smoothed(base, self.diagonal[windows])


def forward_backward(covariance: Covariance, mirror: Integers) -> Covariance:
    """The mean of R and of the covariance of the conjugated snapshots, with each element swapped for its `mirror`."""
    if not isinstance(covariance, DenseCovariance):
        return _ForwardBackward(covariance, mirror)
    forward = covariance.matrices()
    return DenseCovariance((forward + forward.take(mirror, axis=1).take(mirror, axis=2).conj()) / 2)


class _ForwardBackward(Covariance):
    def __init__(self, base: Covariance, mirror: Integers) -> None:
        self._base, self._mirror = base, mirror
        self.diagonal = (base.diagonal + base.diagonal[:, mirror]) / 2

    def apply(self, vectors: Complex) -> Complex:
        both = self._base.apply(np.concatenate([vectors, vectors[..., self._mirror].conj()], axis=1))
        forward, backward = np.split(both, 2, axis=1)
        return np.asarray((forward + backward[..., self._mirror].conj()) / 2)

    def _subset(self, windows: Integers) -> Covariance:
        return _ForwardBackward(self._base.select(windows), self._mirror)
