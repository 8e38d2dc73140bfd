"""Which bins of each window make its band: those that were asked for, or the strongest run that is occupied."""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.spectral.channelizer import MAIN_LOBE_BINS, leakage_beyond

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
    """A run of bins for each window, counted from the lowest frequency of a transform of `length`."""

    first: Integers
    count: Integers
    centre: Real  # in cycles per snapshot
    length: int

    @property
    def edges(self) -> Real:
        """(windows, 2), in cycles per snapshot."""
        bounds = np.stack([self.first, self.first + self.count], axis=1) - self.length // 2 - 0.5
        return np.asarray(np.clip(bounds / self.length, -0.5, 0.5))


def fixed_bins(edges: tuple[float, float], windows: int, length: int) -> Bins:
    """The bins between the edges, or the nearest one if they enclose none."""
    edges = max(edges[0], -0.5), min(edges[1], 0.5)
    centre, middle = sum(edges) / 2, length // 2
    first = int(np.ceil(edges[0] * length - 1e-9)) + middle
    last = min(int(np.floor(edges[1] * length + 1e-9)) + middle, length - 1)
    if first > last:
        first = last = min(max(round(centre * length) + middle, 0), length - 1)
    return Bins(np.full(windows, first), np.full(windows, last - first + 1), np.full(windows, centre), length)


def strongest_bins(power: Real, elements: int, is_real: bool = False) -> Bins:
    """The run of bins above the noise floor that holds the most power; all bins if none stands out."""
    (windows, length), power = power.shape, power.astype(float)
    padded = np.pad(power, ((0, 0), (_SMOOTHED_BINS // 2,) * 2), mode="symmetric")
    smooth = sum((padded[:, at : at + length] for at in range(1, _SMOOTHED_BINS)), padded[:, :length]) / _SMOOTHED_BINS
    floor = np.partition(smooth, length // 2, axis=1)[:, length // 2, None]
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


def leaked_share(power: Real, bins: Bins, ramp_bins: float) -> Real:
    """At most this share of a fixed band's power came in from outside, through the taper's sidelobes."""
    beyond = leakage_beyond(bins.length, ramp_bins)
    first, count, index = bins.first[0], bins.count[0], np.arange(bins.length)
    below, above = (first - index) % bins.length, (index - first - count + 1) % bins.length
    weights = sum(beyond[np.maximum(gap - 1, 0)] - beyond[np.maximum(gap - 1, 0) + count] for gap in (below, above))
    is_inside = (index >= first) & (index < first + count)
    # What lies within the taper's main lobe of the band belongs to its edge.
    is_outside = ~is_inside & (np.minimum(below, above) > MAIN_LOBE_BINS)
    columns = np.array([weights * is_outside, is_inside / count, is_outside / max(is_outside.sum(), 1)], power.dtype)
    leaked, inside, outside = np.vecdot(power, columns[:, None]).astype(float)
    # Noise leaks out as much as it leaks in.
    return np.asarray(
        np.maximum(leaked - np.minimum(inside, outside) * columns[0].sum(), 0) / (inside * count + 1e-300)
    )


def cut(values: Complex, bins: Bins) -> Complex:
    """From all bins of each window to its own, padded with zeros to the widest."""
    step = np.arange(bins.count.max())
    kept: Complex = values[np.arange(len(values))[:, None], np.minimum(bins.first[:, None] + step, bins.length - 1)]
    kept[step >= bins.count[:, None]] = 0
    return kept
