"""Takes a calibration's delays out of the samples as they are read."""

import math

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.bundles import bundle

# A Kaiser-windowed sinc of so many taps delays by a fraction of a sample to 0.1°, over 94% of the band.
_HALF_TAPS = 32
_KAISER_BETA = 5.7
_FFT_POINTS = 1024
# A channel that lacks up to so many samples at the end of a capture gets zeros. With more, the capture is cut there.
_MOST_MISSING = 32


@bundle
class Alignment:
    """Channel n of the result, at snapshot k, is what that channel holds at k + `delays[n]`. None is negative."""

    delays: Real

    @property
    def _is_whole(self) -> bool:
        return bool((self.delays == np.rint(self.delays)).all())

    @property
    def before(self) -> int:
        """How many snapshots are needed before the first."""
        return 0 if self._is_whole else _HALF_TAPS

    @property
    def after(self) -> int:
        return math.ceil(float(self.delays.max())) + self.before

    @property
    def cut(self) -> int:
        """How many snapshots at the end have no partners."""
        longest = math.ceil(float(self.delays.max()))
        return longest if longest > _MOST_MISSING else 0

    def apply(self, values: Complex, lead: int, count: int) -> Complex:
        """`values` (snapshots, elements) begin `lead` snapshots before the first that is wanted."""
        whole, margin = np.rint(self.delays).astype(int), self.before
        hop = _FFT_POINTS - 2 * margin
        room = math.ceil(count / hop) * hop + 2 * margin
        shifted = np.zeros((len(whole), room), values.dtype)
        for channel, delay in enumerate(whole.tolist()):
            first = lead + delay - margin
            run = values[max(first, 0) : first + count + 2 * margin, channel]
            shifted[channel, max(-first, 0) :][: len(run)] = run
        aligned = shifted[:, margin : margin + count]
        for channel in np.flatnonzero(self.delays != whole).tolist():
            aligned[channel] = _advanced(shifted[channel], self.delays[channel] - whole[channel])[:count]
        return np.ascontiguousarray(aligned.T)


def _advanced(samples: Complex, fraction: float) -> Complex:
    """By overlap and save. The result lacks half of the taps at each end."""
    from scipy import fft

    offsets = np.arange(-_HALF_TAPS, _HALF_TAPS + 1) + fraction
    taps = np.sinc(offsets) * np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / (_HALF_TAPS + 1)) ** 2)) / np.i0(_KAISER_BETA)
    # One value that is not finite would spread over its whole block.
    is_broken = ~np.isfinite(samples)
    clean = np.where(is_broken, 0, samples) if is_broken.any() else samples
    blocks = np.lib.stride_tricks.sliding_window_view(clean, _FFT_POINTS)[:: _FFT_POINTS - 2 * _HALF_TAPS]
    spectra = fft.fft(blocks) * fft.fft(taps / taps.sum(), _FFT_POINTS).astype(samples.dtype)
    result: Complex = fft.ifft(spectra, overwrite_x=True)[:, 2 * _HALF_TAPS :].reshape(-1)
    result[is_broken[_HALF_TAPS:-_HALF_TAPS]] = np.nan
    return result
