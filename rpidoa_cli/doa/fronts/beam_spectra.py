"""What the output of a beam says of its source: the mean frequency, the width, and whether the array delays it.

A delay across the array makes the direction seem to move with the frequency. The beam's derivatives show that.
"""

from functools import lru_cache, reduce
from operator import add

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.fronts.setting import Setting
from rpidoa_cli.doa.kernel.block import Block
from rpidoa_cli.doa.linalg import inner, inverse, orthonormal, product, squared_magnitude, squared_norm
from rpidoa_cli.doa.taper import tukey

_RAMP_SHARE = 1 / 16
# Noise passes this multiple of its power, over so many bins, about once in a million times.
_SMOOTHED_BINS, _OCCUPIED = 8, 4.0
# Beams that are more alike than this may be two halves of one wide source.
_NEIGHBOUR_LIKENESS = 0.02
# The transforms of a chunk of this many outputs stay in the cache.
_CHUNK_OUTPUTS = 1 << 17
# A longer block is cut into segments, whose spectra are summed (Welch's method).
_LONGEST_TRANSFORM, _SEGMENT_SNAPSHOTS = 1 << 15, 1 << 13
RUNS, RUN_SNAPSHOTS = 4, 32


@bundle
class BeamSpectra:
    """Each is (windows, sources)."""

    cycles: Real  # the mean, by power
    spread: Real  # the standard deviation about that
    smear: Real  # the power that moves with the frequency, over the beam's
    deviations: Real  # by which that stands out of the noise
    power: Real  # per snapshot, without the noise


def unmixing(beams: Complex) -> Complex:
    """For (windows, sources, elements) of unit length, taps that pass one each and null the others."""
    return beams if beams.shape[1] == 1 else product(inverse(inner(beams, beams)).mT, beams)


def unit_rows(vectors: Complex) -> Complex:
    return orthonormal(vectors[..., None, :])[..., 0, :]


def sampled_lags(setting: Setting, windows: Integers, taps: Complex) -> tuple[Complex, Real]:
    """From a few short runs of each window: the outputs' correlation a snapshot apart, and their mean power."""
    probe, count = setting.observation.probe, taps.shape[1]
    assert probe
    lags, powers = np.empty(taps.shape[:2], complex), np.empty(taps.shape[:2])
    for rows, block in probe.source.first_blocks(windows):
        starts = block.starts[:, None] + np.linspace(0, block.length - RUN_SNAPSHOTS, RUNS).astype(np.int64)
        runs = np.empty((len(block), count, RUNS, RUN_SNAPSHOTS), np.complex64)
        for run in range(RUNS):
            part = Block(block.snapshots, starts[:, run].copy(), RUN_SNAPSHOTS)
            runs[:, :, run] = probe.outputs(windows[rows], part, taps[rows])
        earlier, later = runs[..., :-1], runs[..., 1:]
        power = (squared_norm(earlier) + squared_norm(later)).sum(axis=2) / 2 + 1e-37
        lags[rows], powers[rows] = np.vecdot(earlier, later).sum(axis=2) / power, power / (RUNS * (RUN_SNAPSHOTS - 1))
    return lags, powers


def measure_spectra(
    setting: Setting, windows: Integers, beams: Complex, noise: Real, head: int | None = None
) -> BeamSpectra:
    """`beams` have unit length, and `noise` is the power per element. `head` looks at only so many snapshots."""
    probe, tuning, (_, count, elements) = setting.observation.probe, setting.tuning, beams.shape
    assert probe
    taps, gram = unmixing(beams), inner(beams, beams)
    slopes = (1j * setting.aperture.unit_offsets * beams[:, :, None]).reshape(len(beams), -1, elements)
    vectors, floor = np.concatenate([taps, slopes], axis=1), noise[:, None] * squared_norm(taps)
    blend = (gram * (squared_magnitude(gram) > _NEIGHBOUR_LIKENESS)).astype(np.complex64)
    sums = _Sums(len(windows), count, setting.aperture.axes)
    for rows, block in probe.source.first_blocks(windows) if head else probe.blocks(windows):
        block = block.head(head or block.length)
        step = max(1, _CHUNK_OUTPUTS // (block.length * vectors.shape[1]))
        for first in range(0, len(block), step):
            some = slice(rows.start + first, min(rows.start + first + step, rows.stop))
            outputs = probe.outputs(windows[some], block.select(slice(first, first + step)), vectors[some])
            if tuning.first_cycles is None:
                sums.add_snapshots(some, outputs, blend[some], floor[some])
            else:
                basis = _basis(tuning.bin_cycles * np.arange(block.length))
                is_used = np.arange(block.length) < probe.lengths[windows[some], None, None]
                sums.add_bins(some, _Bins.of(outputs, blend[some]), basis, is_used, floor[some])
    return sums.result(None if tuning.first_cycles is None else tuning.first_cycles[windows, None], floor)


def _basis(cycles: Real) -> Real:
    return np.stack([cycles**0, cycles, cycles**2, np.cos(2 * np.pi * cycles), np.sin(2 * np.pi * cycles)], axis=1)


@lru_cache(maxsize=4)
def _taper_and_basis(length: int) -> tuple[Real, Real]:
    taper = tukey(length, _RAMP_SHARE * length)
    return (taper / np.sqrt(np.mean(taper**2))).astype(np.float32), _basis(np.fft.fftfreq(length))


@bundle
class _Bins:
    """Products of the outputs' spectra, summed over so many segments. Each is (windows, sources, ..., bins)."""

    own_power: Real
    beam_power: Real
    crossed: Complex  # of the beam and each of its derivatives
    slope_power: Real
    segments: int = 1

    @classmethod
    def of(cls, spectra: Complex, blend: Complex) -> "_Bins":
        own = spectra[:, : blend.shape[1]]
        slopes = spectra[:, blend.shape[1] :].reshape(*own.shape[:2], -1, own.shape[2])
        beam = product(blend, own)
        slope_power = squared_magnitude(slopes).sum(axis=2)
        return cls(squared_magnitude(own), squared_magnitude(beam), beam.conj()[:, :, None] * slopes, slope_power)

    @classmethod
    def of_snapshots(cls, outputs: Complex, blend: Complex) -> "_Bins":
        # Without a `norm`, numpy transforms single precision in double, and takes eight times as long.
        return cls.of(np.fft.fft(outputs * _taper_and_basis(outputs.shape[2])[0], norm="ortho"), blend)

    def __add__(self, other: "_Bins") -> "_Bins":
        return _Bins(
            self.own_power + other.own_power,
            self.beam_power + other.beam_power,
            self.crossed + other.crossed,
            self.slope_power + other.slope_power,
            self.segments + other.segments,
        )


class _Sums:
    def __init__(self, windows: int, count: int, axes: int) -> None:
        self._count, self._axes = count, axes
        self._lag, self._energy = np.zeros((windows, count), complex), np.zeros((windows, count))
        self._rows = np.zeros((windows, 1))
        # Sums over the occupied bins, times 1, f, f², cos 2πf and sin 2πf.
        self._signal, self._beam = np.zeros((2, windows, count, 5))
        self._crossed = np.zeros((windows, count, axes, 5), complex)
        self._slope_power, self._bins = np.zeros((2, windows, count))

    def add_snapshots(self, rows: slice, outputs: Complex, blend: Complex, floor: Real) -> None:
        own, length = outputs[:, : self._count], outputs.shape[2]
        if length < 2:
            return
        self._lag[rows] += np.vecdot(own[..., :-1], own[..., 1:]) * (length / (length - 1))
        self._energy[rows] += squared_norm(own) - length * floor
        step = length if length <= _LONGEST_TRANSFORM else _SEGMENT_SNAPSHOTS
        *segments, rest = np.split(outputs, range(step, length + 1, step), axis=2)
        for alike in (segments, [rest]):
            if (size := alike[0].shape[2]) > 1:
                bins = reduce(add, (_Bins.of_snapshots(each, blend) for each in alike))
                self.add_bins(rows, bins, _taper_and_basis(size)[1], np.ones((1, 1, size), bool), floor)

    def add_bins(self, rows: slice, bins: _Bins, basis: Real, is_used: Mask, floor: Real) -> None:
        floor, length = bins.segments * floor[..., None], len(basis)
        excess = bins.own_power - floor
        firsts = np.arange(0, length, _SMOOTHED_BINS)
        is_loud = np.add.reduceat(excess, firsts, axis=2) > (_OCCUPIED - 1) * _SMOOTHED_BINS * floor
        is_loud = is_loud.repeat(_SMOOTHED_BINS, axis=2)[..., :length] & is_used
        # A weak, wide signal shows in no single bin.
        is_faint = np.vecdot(excess, is_loud) < np.vecdot(excess, is_used) / 2
        is_occupied = is_loud | (is_faint[..., None] & is_used)
        self._rows[rows] += bins.segments * is_used.sum(axis=2)
        self._signal[rows] += (excess * is_occupied) @ basis
        self._beam[rows] += (bins.beam_power * is_occupied) @ basis
        self._crossed[rows] += (bins.crossed * is_occupied[:, :, None]) @ basis
        self._slope_power[rows] += np.vecdot(bins.slope_power, is_occupied)
        self._bins[rows] += bins.segments * is_occupied.sum(axis=2)

    def result(self, first_cycles: Real | None, floor: Real) -> BeamSpectra:
        power = np.maximum(self._signal[..., 0], 1e-300)
        mean, square, cosine, sine = np.moveaxis(self._signal[..., 1:], -1, 0) / power
        spread = np.sqrt(np.clip(square - mean**2, 0, 0.25))
        if first_cycles is None:
            # The covariance has no taper, and the lag tells what that does to the mean.
            change = self._lag / np.maximum(self._energy, 1e-300) - (cosine + 1j * sine)
            # Unlike the occupied bins, the lag has all of the noise. These are the variances of both, times the rows.
            of_taper, of_noise = 0.3 * _RAMP_SHARE * spread, (floor * self._rows / power) ** 2 / 80
            change *= of_taper / (of_taper + of_noise + 1e-300)
            cycles = np.clip(np.nan_to_num(mean + (change * np.exp(-2j * np.pi * mean)).imag / (2 * np.pi)), -0.5, 0.5)
        else:
            cycles = first_cycles + np.maximum(mean, 0)

        # The derivatives, fitted to the beam times a straight line in the frequency.
        total, first, second = np.moveaxis(self._beam[..., :3], -1, 0) + 1e-300
        level, moment = self._crossed[..., 0], self._crossed[..., 1]
        leverage = np.maximum(second - first**2 / total, 1e-12 * total)
        explained = ((moment - (first / total)[..., None] * level).real ** 2).sum(axis=2) / leverage
        left = self._slope_power - squared_magnitude(level).sum(axis=2) / total - explained
        variance = np.maximum(left, 1e-7 * total) / np.maximum((self._bins - 2) * self._axes, 1e-3) / 2
        return BeamSpectra(cycles, spread, explained / total, np.sqrt(explained / variance), power / self._rows)
