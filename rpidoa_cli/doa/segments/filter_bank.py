"""A polyphase filter bank with one frame for each `bins` snapshots. Bin m is at (m − bins/2)/bins cycles."""

from functools import cache

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.doa.kernel.patches import FOLDED_TAPS, PATCH_BINS, PATCH_FRAMES

# The sidelobes are then 95 dB down, and the powers of neighbouring bins sum to nearly the same everywhere.
_KAISER_BETA, _WIDTH_BINS = 9.5, 1.2
_LEAKING_BINS = np.arange(-2, 3)
SPARE_FRAMES = FOLDED_TAPS - 1
"""So many frames' snapshots are needed beyond one for each frame. Half of them lie on each side."""


@cache
def _prototype(bins: int) -> Real:
    length = FOLDED_TAPS * bins
    taps = np.sinc(_WIDTH_BINS * (np.arange(length) - (length - 1) / 2) / bins) * np.kaiser(length, _KAISER_BETA)
    return np.asarray(taps / np.linalg.norm(taps))


@cache
def _taps(bins: int) -> tuple[Real, Complex]:
    """With alternating signs, which put the lowest frequency first; and how a constant leaks from the middle bin."""
    taps = (_prototype(bins) * (-1) ** np.arange(FOLDED_TAPS * bins)).reshape(FOLDED_TAPS, bins)
    leaks = np.fft.fft(taps.sum(axis=0))[bins // 2 + _LEAKING_BINS]
    return taps.astype(np.float32), (leaks / leaks[len(leaks) // 2]).astype(np.complex64)


def spectra_of(samples: Complex, bins: int, gains: Real, *, remove_dc: bool) -> Complex:
    """(frames, bins, elements), for whole patches. The mean that is removed is that of each patch's frames."""
    from scipy.fft import fft  # several times as fast as numpy's in single precision

    taps, leaks = _taps(bins)
    spectra: Complex = fft(active().fold(samples, taps, gains), axis=1, overwrite_x=True)
    if remove_dc:
        columns = spectra.reshape(-1, PATCH_FRAMES, bins, len(gains))
        means = columns[:, :, bins // 2].mean(axis=1)[:, None, None]
        columns[:, :, bins // 2 + _LEAKING_BINS[0] : bins // 2 + _LEAKING_BINS[-1] + 1] -= means * leaks[:, None]
    return spectra


@cache
def patch_noise() -> tuple[float, float]:
    """How many independent cells white noise gives a patch, and its strongest direction in time over their mean."""
    bins = 32
    length = (PATCH_FRAMES + SPARE_FRAMES) * bins
    shifted = [
        np.roll(np.pad(_prototype(bins), (0, length - FOLDED_TAPS * bins)), at * bins) for at in range(PATCH_FRAMES)
    ]
    filters = np.vstack([shifted * np.exp(2j * np.pi * at * np.arange(length) / bins) for at in range(PATCH_BINS)])
    powers = np.linalg.eigvalsh(filters @ filters.conj().T)
    cells = float(powers.sum() ** 2 / (powers**2).sum())
    return cells, float(powers[-1] * cells / powers.sum())
