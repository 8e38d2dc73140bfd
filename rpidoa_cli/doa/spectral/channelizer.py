"""The filter banks, and the `Subbands` that they give. Bin m of M lies at (m − M/2)/M cycles per snapshot.

Noise of unit power gives each bin unit power.
"""

from functools import lru_cache

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.bundles import keyword_bundle
from rpidoa_cli.doa.kernel.spectra import Bank, transform_size

BAND_RAMP_SHARE = 1 / 8
"""With ramps of this share of a window, a strong neighbour stays out of a band, and few snapshots are lost."""
SPARE_FRAMES = 3
"""A frame of a scan takes so many frames' snapshots beyond its own. Half of them lie on each side."""
# The sidelobes of a scan are then 95 dB down, and the powers of neighbouring bins sum to nearly the same everywhere.
_KAISER_BETA, _WIDTH_BINS = 9.5, 1.2
# What a constant gives the other bins is removed down to this share of it.
_LEAST_LEAK = 1e-5
MAIN_LOBE_BINS = 2


@keyword_bundle
class Subbands:
    """A run of bins for each window. Rows beyond the `counts` are zero."""

    values: Complex  # (windows, bins, elements)
    first_cycles: Real  # (windows,), like the next two
    counts: Integers
    rows: Real  # how many of the probe's rows these are worth
    bins: int  # of the whole transform
    ramp_bins: float  # how far the taper's sidelobes reach before they fall steeply


def tukey(rows: int, ramp_rows: float) -> Real:
    """Flat, with half a cosine at each end."""
    from_edge = np.minimum(np.arange(rows), np.arange(rows)[::-1]) + 0.5
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_edge / ramp_rows, 1)) ** 2)


@lru_cache(maxsize=8)
def window_bank(length: int, ramp: float, longest: int, remove_mean: bool) -> Bank:
    """One frame for a whole window, so that its snapshots count alike. It has the bins of the `longest` piece."""
    taper = tukey(length, ramp)
    return _bank(taper * np.sqrt(length / longest / (taper @ taper)), transform_size(longest), remove_mean)


@lru_cache(maxsize=8)
def scan_bank(bins: int, remove_mean: bool) -> Bank:
    """A polyphase filter with one frame for each `bins` snapshots."""
    length = (1 + SPARE_FRAMES) * bins
    taps = np.sinc(_WIDTH_BINS * (np.arange(length) - (length - 1) / 2) / bins) * np.kaiser(length, _KAISER_BETA)
    return _bank(taps / np.linalg.norm(taps), bins, remove_mean)


def _bank(prototype: Real, bins: int, remove_mean: bool) -> Bank:
    # Alternating signs put the lowest frequency first.
    taps, leaks = prototype * (1 - 2 * (np.arange(len(prototype)) % 2)), None
    if remove_mean:
        response = np.fft.fft(np.pad(taps, (0, -len(taps) % bins)).reshape(-1, bins).sum(axis=0)) / prototype.sum()
        reach = min(bins // 2 - int(np.argmax(np.abs(response) > _LEAST_LEAK)), bins // 2 - 1)
        leaks = response[bins // 2 - reach : bins // 2 + reach + 1].astype(np.complex64)
    return Bank(taps.astype(np.float32), bins, leaks)


def independent_share(bank: Bank) -> float:
    """A taper weighs the snapshots of a window unequally, so each is worth this much of one."""
    squares = np.square(bank.taps, dtype=float)
    return float(squares.sum() ** 2 / (len(squares) * (squares**2).sum()))


@lru_cache(maxsize=8)
def leakage_beyond(bins: int, ramp_bins: float) -> Real:
    """At most this share of a tone's power lies each number of bins or further above it: a Tukey taper's envelope."""
    distance = np.maximum(np.arange(2 * bins + MAIN_LOBE_BINS), 1)
    envelope = np.pi * (1 - 1 / ramp_bins) * distance * np.maximum((2 * distance / ramp_bins) ** 2 - 1, 1)
    return np.cumsum(envelope[::-1] ** -2.0)[::-1]
