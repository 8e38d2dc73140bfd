"""Keeps one band of each window. Its FFT bins then stand in for the snapshots."""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.taper import tukey

# A Tukey taper keeps a strong neighbour out of the band and loses few snapshots.
_TAPERED_SHARE = 0.25
# That taper's main lobe ends within this many bins, and what lies there belongs to the band's edge.
_MAIN_LOBE_BINS = 2
# The power is averaged over a main lobe's width before it is compared with the noise floor.
_SMOOTHED_BINS = 5
# Noise passes this many deviations in about one of 300,000 bins, so in under 1% of the default windows.
_OCCUPIED_DEVIATIONS = 4.5
# On a large array that threshold nears the floor itself. This allows 1 dB for the ripple of a passband.
_LEAST_CONTRAST = 1.25
# A signal's band ends 30 dB below its peak, or the skirts of a strong one would fill it with noise.
_SKIRT_SHARE = 1e-3


@bundle
class Bins:
    """A run of bins for each window, counted from the lowest frequency of an FFT of `length`."""

    first: Integers
    count: Integers
    centre: Real  # in cycles per snapshot
    length: int

    @property
    def edges(self) -> Real:
        """(windows, 2), in cycles per snapshot."""
        bounds = np.stack([self.first, self.first + self.count], axis=1) - self.length // 2 - 0.5
        return np.asarray(np.clip(bounds / self.length, -0.5, 0.5))


def taper_of(rows: int) -> Real:
    return tukey(rows, _TAPERED_SHARE * rows / 2)


def transform(block: Complex, length: int, remove_dc: bool) -> Complex:
    """The tapered spectrum of (windows, snapshots, elements), in FFT order."""
    from scipy.fft import fft  # several times as fast as numpy's in single precision

    floats = block.view(block.real.dtype)
    taper = taper_of(block.shape[1]).astype(floats.dtype)
    # Spread over the channels, the taper multiplies in one long loop.
    tapered = floats * np.repeat(taper[:, None], floats.shape[2], axis=1)
    spectrum: Complex = fft(tapered.view(block.dtype), length, axis=1, overwrite_x=True)
    if remove_dc:
        # The tapered mean, since a strong signal elsewhere leaks into the plain one.
        leak = fft(taper / taper.sum(), length)
        near = np.flatnonzero(np.abs(leak) > 1e-5)
        spectrum[:, near] -= spectrum[:, :1] * leak[near, None]
    return spectrum


def bin_power(spectrum: Complex) -> Real:
    """Summed over the channels, from the lowest frequency up."""
    floats = spectrum.view(spectrum.real.dtype)
    return np.fft.fftshift(np.einsum("wkn,wkn->wk", floats, floats).astype(np.float64), axes=1)


def fixed_bins(edges: tuple[float, float], windows: int, length: int) -> Bins:
    """The bins between the edges, or the nearest one if they enclose none."""
    edges = edges[0], min(edges[1], 0.5)
    centre, middle = sum(edges) / 2, length // 2
    first = int(np.ceil(edges[0] * length - 1e-9)) + middle
    last = min(int(np.floor(edges[1] * length + 1e-9)) + middle, length - 1)
    if first > last:
        first = last = min(max(round(centre * length) + middle, 0), length - 1)
    return Bins(np.full(windows, first), np.full(windows, last - first + 1), np.full(windows, centre), length)


def strongest_bins(power: Real, elements: int, is_real: bool = False) -> Bins:
    """The run of bins above the noise floor that holds the most power; all bins if none stands out."""
    windows, length = power.shape
    padded = np.pad(power, ((0, 0), (_SMOOTHED_BINS // 2,) * 2), mode="symmetric")
    smooth = sum((padded[:, at : at + length] for at in range(1, _SMOOTHED_BINS)), padded[:, :length]) / _SMOOTHED_BINS
    floor = _floor(smooth)
    # Noise power is gamma-distributed, and its cube root nearly normal.
    contrast = (1 + _OCCUPIED_DEVIATIONS / (3 * np.sqrt(elements * _SMOOTHED_BINS))) ** 3
    occupied = smooth > np.maximum(
        floor * max(contrast, _LEAST_CONTRAST), _SKIRT_SHARE * smooth.max(axis=1, keepdims=True)
    )

    index, rows, lowest = np.arange(length), np.arange(windows), length // 2 * is_real
    occupied[:, :lowest] = False
    run_start = np.maximum.accumulate(np.where(occupied, 0, index + 1), axis=1)
    gathered = np.pad(np.cumsum(np.where(occupied, smooth - floor, 0), axis=1), ((0, 0), (1, 0)))
    last = (gathered[:, 1:] - np.take_along_axis(gathered, run_start, axis=1)).argmax(axis=1)
    found = occupied[rows, last]
    first, last = np.where(found, run_start[rows, last], lowest), np.where(found, last, length - 1)
    excess = np.maximum(power - floor, 0) * ((index >= first[:, None]) & (index <= last[:, None]))
    centre = np.where(found, excess @ (index - length // 2) / (excess.sum(axis=1) + 1e-300) / length, 0.25 * is_real)
    return Bins(first, last - first + 1, centre, length)


def leaked_power(power: Real, bins: Bins) -> Real:
    """At most this much of a fixed band's power came in from outside, through the taper's sidelobes."""
    # The envelope of a Tukey window's spectrum, summed from each distance outward.
    distance = np.arange(1, 2 * bins.length + 2)
    rolloff = np.maximum((_TAPERED_SHARE * distance) ** 2 - 1, 1)
    beyond = np.cumsum((np.pi * (1 - _TAPERED_SHARE / 2) * distance * rolloff)[::-1] ** -2.0)[::-1]
    first, count, index = bins.first[0], bins.count[0], np.arange(bins.length)
    below, above = (first - index) % bins.length, (index - first - count + 1) % bins.length
    weights = sum(beyond[np.maximum(gap - 2, 0)] - beyond[np.maximum(gap - 2, 0) + count] for gap in (below, above))
    is_outside = ((index < first) | (index >= first + count)) & (np.minimum(below, above) > _MAIN_LOBE_BINS)
    return np.asarray(np.maximum(power - _floor(power), 0) @ (weights * is_outside))


def _floor(power: Real) -> Real:
    return np.asarray(np.partition(power, power.shape[1] // 2, axis=1)[:, power.shape[1] // 2, None])


def cut(spectrum: Complex, bins: Bins) -> Complex:
    """The bins of each window, padded with zeros to the widest."""
    step = np.arange(bins.count.max())
    index = (bins.first[:, None] + step - bins.length // 2) % bins.length
    rows = (index + bins.length * np.arange(len(index))[:, None]).ravel()
    kept: Complex = spectrum.reshape(-1, spectrum.shape[2]).take(rows, axis=0).reshape(*index.shape, -1)
    kept[step >= bins.count[:, None]] = 0
    return kept
