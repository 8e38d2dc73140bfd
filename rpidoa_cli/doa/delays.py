"""How late each channel is, from the slope of its cross-spectrum's phase against one of the others.

A direction gives the same phase at all frequencies, and a delay a straight line. Emitters in neighbouring bands, and
echoes, give steps and ripples. Those must not pass for a fault, so most of this is about telling them apart.
"""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.kernel.block import Block
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.doa.linalg import evenly_picked, real_diagonal, squared_magnitude
from rpidoa_cli.doa.spectral.channelizer import BAND_RAMP_SHARE, window_bank

FEWEST_SNAPSHOTS = 256
# Each of these lags suits a band a third as wide as the one before. Chance passes the limit once in 100,000 times.
_QUICK_LAGS = (1, 3, 9, 27)
_QUICK_CHI_SQUARED = 11.5
# The band is found on the power of this many bins at a time. Of its cells, a fifth must hold signal.
_POOLED_BINS = 16
_BAND_CELLS = 48
_FEWEST_FILLED_CELLS = 10
# A band spans at least so many bins, stands 3 dB above the floor, and ends 30 dB below the peak.
_FEWEST_BINS = 48
_OCCUPIED = 2.0
_SKIRT_SHARE = 1e-3
# The highest peak of a correlation of noise passes its usual height by this many nats once in 100,000 times.
_PEAK_MARGIN = 11.5
# The deviation is itself estimated, so chance gives this many about once in a million times.
_SIGNIFICANT = 6.0
# Up to three steps are tried against the line. Fitted to noise, they gain this χ² in under one row of a thousand.
_MOST_STEPS = 3
_STEPS_CHI_SQUARED = (16.0, 26.0, 34.0)
# The filters of real channels bend the line a little.
_CROOKED_SHARE = 0.003
# An echo tilts the gain about as much as the phase, and a delay does not.
_ECHO_TILT = 0.35
# If taking a delay out raises the coherence within the cells this much, nothing else can be the cause.
_PLAIN_GAIN = 1.3


@bundle
class Allowance:
    """The delays that are no fault: the time that a wave takes from element to element, and `least_samples` more."""

    positions_samples: Real  # (elements, axes), in the distance that the wave travels in one sample
    least_samples: float

    def against(self, reference: int) -> Real:
        distances = np.linalg.norm(self.positions_samples - self.positions_samples[reference], axis=1)
        return np.asarray(distances + self.least_samples)

    def select(self, elements: Integers) -> "Allowance":
        return Allowance(self.positions_samples[elements], self.least_samples)


@bundle
class Delays:
    """For each channel, against the `reference`. Positive is late."""

    reference: int
    samples: Real
    deviation: Real
    is_coherent: Mask  # with the reference, over a band that is wide enough to tell
    is_delayed: Mask  # by more than is allowed

    @property
    def sureness(self) -> Real:
        """How many deviations each fault is from none."""
        return np.where(self.is_delayed, np.abs(self.samples) / self.deviation, 0)


def seem_in_step(snapshots: Complex) -> bool | None:
    """A quick test of (snapshots, channels), which errs toward False. None if the channels have nothing in common.

    In step, a channel's correlation with another at a lag is the conjugate of that at the opposite lag.
    """
    longest, count = max(_QUICK_LAGS), len(snapshots) - 2 * max(_QUICK_LAGS)
    inner = snapshots[longest:-longest]
    means = np.full(count, 1 / count, snapshots.dtype) @ inner
    reference = (snapshots[:, 0] - means[0]).conj()
    lags = (0, *_QUICK_LAGS, *(-lag for lag in _QUICK_LAGS))
    shifted = np.array([reference[longest + lag :][:count] for lag in lags])
    floats = inner.view(inner.real.dtype)
    power = np.einsum("kn,kn->n", floats, floats).reshape(-1, 2).sum(axis=1) / count - squared_magnitude(means)
    products = (shifted @ inner - shifted.sum(axis=1)[:, None] * means)[:, 1:] / (count * np.sqrt(power[0] * power[1:]))
    coherence = squared_magnitude(products[0])
    # A narrow signal has few independent samples, and so correlates a little with anything.
    if not (coherence > max(_QUICK_CHI_SQUARED / count, coherence.max() / 8)).all():
        return None if (coherence * count < _QUICK_CHI_SQUARED).all() else False
    turned = products[1:] * (products[0].conj() / np.sqrt(coherence))
    asymmetry = squared_magnitude(turned[: len(_QUICK_LAGS)] - turned[len(_QUICK_LAGS) :].conj())
    # A correlation that is cut from a longer signal is a little uneven by itself.
    variance = 2 * (1 - coherence) / count + (np.array(_QUICK_LAGS)[:, None] / count) ** 2
    return bool((asymmetry < _QUICK_CHI_SQUARED * variance).all())


def measure_delays(snapshots: Complex, allowed: Allowance, reference: int | None = None) -> Delays:
    """`snapshots` is (snapshots, channels), and their number a power of two."""
    length, count = snapshots.shape
    spectra = _spectra(np.ascontiguousarray(snapshots.T))
    if reference is None:
        reference = _best_connected(spectra)
    band, weights = _band(spectra)
    spectra = spectra[:, band]
    cross = spectra * (spectra[reference].conj() * weights)
    cycles = (np.arange(band.start, band.stop) - length // 2) / length

    # A narrow band needs fewer lags than there are snapshots.
    points = min(length, 2 ** (4 * cross.shape[1] - 1).bit_length())
    correlation = squared_magnitude(np.fft.ifft(cross, points, norm="forward"))
    rows, best = np.arange(count), correlation.argmax(axis=1)
    peak = correlation[rows, best]
    is_coherent: Mask = peak > (np.log(cross.shape[1]) + _PEAK_MARGIN) * correlation.mean(axis=1)
    if is_coherent.sum() < 2:
        return Delays(reference, np.zeros(count), np.full(count, np.inf), rows < 0, rows < 0)
    is_far = is_coherent & (correlation[:, 0] < peak / 2)
    whole = np.where(is_far, (best + points // 2) % points - points // 2, 0) * (length / points)

    centres, as_read = _cells(cycles) / (len(cycles) // _BAND_CELLS), _cells(cross)
    cells = as_read.copy()
    if is_far.any():
        cells[is_far] = _cells(cross[is_far] * np.exp(2j * np.pi * np.outer(whole[is_far], cycles)))
    fraction, deviation, aligned = _fit_slope(cells, centres, is_coherent)
    samples = np.where(is_coherent, whole + fraction, 0)
    is_delayed = is_coherent & (
        np.abs(samples) - allowed.against(reference) > np.where(is_far, 0, _SIGNIFICANT * deviation)
    )
    is_delayed &= np.abs(samples) > _SIGNIFICANT * deviation
    if is_delayed.any():
        # An echo's correlation peaks on both sides.
        is_delayed &= ~is_far | (correlation[rows, -best] < peak / 2)
        is_plain = is_far & (np.abs(cells).sum(axis=1) > _PLAIN_GAIN * np.abs(as_read).sum(axis=1))
        tilt = np.abs(_gain_tilt(spectra, centres, reference)) - 3 * deviation
        is_echo = tilt[is_coherent].max() > _ECHO_TILT * np.abs(samples).max()
        is_straight, is_stepped = _shape(aligned, as_read)
        # What one channel shows of several directions, the others have too, if less plainly.
        is_scene = is_echo or (is_stepped & is_coherent).any()
        is_filled = aligned.real.sum(axis=1) ** 2 > _FEWEST_FILLED_CELLS * np.vecdot(aligned.real, aligned.real)
        # Where two emitters nearly cancel, the slightest difference between their spectra turns the phase.
        strength = aligned.real.sum(axis=1)
        is_strong = strength > np.median(strength[is_coherent & (rows != reference)]) / 3
        is_delayed &= is_plain | (is_straight & is_filled & is_strong & (not is_scene))
    return Delays(reference, samples, deviation, is_coherent, is_delayed)


def _spectra(channels: Complex) -> Complex:
    """Each channel's is scaled to the same power."""
    centred = channels - channels.mean(axis=1, keepdims=True)
    power = np.vecdot(centred, centred).real
    if not (np.isfinite(power) & (power > 1e-30)).all():
        finite = np.where(np.isfinite(channels), channels, 0).astype(np.complex128)
        centred = finite - finite.mean(axis=1, keepdims=True)
        power = np.vecdot(centred, centred).real + 1e-300
    centred *= 1 / np.sqrt(power[:, None])
    length = channels.shape[1]
    block = Block.of(centred.astype(np.complex64, copy=False)[..., None])
    bank = window_bank(length, BAND_RAMP_SHARE * length, length, False)
    return active().channelize(block, bank, range(length)).values[..., 0]


def _best_connected(spectra: Complex) -> int:
    """A channel that has much in common with the others, and so is not a deaf one."""
    some = spectra[:: max(1, len(spectra) // 8)]
    shared = squared_magnitude(some @ some.conj().T)
    return int((shared.sum(axis=1) - real_diagonal(shared)).argmax()) * max(1, len(spectra) // 8)


def _band(spectra: Complex) -> tuple[slice, Real]:
    """The strongest run of bins that is wide enough, or else all. The weights keep a tone in it from ruling."""
    width = _POOLED_BINS
    pools = spectra[:8].reshape(-1, spectra.shape[1] // width, width)
    power = np.vecdot(pools, pools).real.sum(axis=0)
    floor = np.sort(power)[len(power) // 8]
    is_occupied = power > max(_OCCUPIED * floor, _SKIRT_SHARE * power.max())
    runs = np.flatnonzero(np.diff(is_occupied, prepend=False, append=False)).reshape(-1, 2).tolist()
    wide = [(first, end) for first, end in runs if (end - first) * width >= _FEWEST_BINS]
    first, end = max(wide, key=lambda run: power[run[0] : run[1]].sum(), default=(0, len(power)))
    inside = power[first:end]
    weights = (1 / np.maximum(inside, np.sort(inside)[len(inside) * 3 // 4] + 1e-30)).repeat(width)
    spare = len(weights) % _BAND_CELLS
    return slice(first * width + spare // 2, end * width - (spare + 1) // 2), weights[spare // 2 :][
        : len(weights) - spare
    ]


def _cells(bins: Complex) -> Complex:
    grouped = bins.reshape(*bins.shape[:-1], _BAND_CELLS, -1)
    return np.asarray(grouped @ np.ones(grouped.shape[-1], bins.dtype)).astype(np.result_type(bins, float))


def _fit_slope(cells: Complex, cycles: Real, is_coherent: Mask) -> tuple[Real, Real, Complex]:
    """The delay that is left in each row, its deviation, and the cells once it and the common phase are out."""
    delay, aligned = np.zeros(len(cells)), cells
    sizes = np.abs(cells) + 1e-300
    offsets = cycles - (sizes @ cycles / sizes.sum(axis=1))[:, None]
    # A longer step would turn the edges of the band by more than 54°, and might leave the main peak.
    longest_step = 0.3 / (cycles[-1] - cycles[0])
    for _ in range(8):
        aligned = aligned * np.exp(-1j * np.angle(aligned.sum(axis=1, keepdims=True)))
        leverage = 2 * np.pi * np.maximum(np.vecdot(offsets**2, aligned.real), np.vecdot(offsets**2, sizes) / 8)
        step = np.clip(-np.vecdot(offsets, aligned.imag) / leverage, -longest_step, longest_step)
        deviation = np.sqrt(np.vecdot(offsets**2, _cell_variance(aligned))) / leverage
        delay += step
        if (np.abs(step) <= 3 * deviation)[is_coherent].all():
            break
        aligned = aligned * np.exp(2j * np.pi * step[:, None] * offsets)
    return delay, deviation, aligned


def _cell_variance(aligned: Complex) -> Real:
    """Of each imaginary part. It comes from neighbours' differences, which a smooth phase does not enter."""
    steps = (aligned.imag[:, 1:] - aligned.imag[:, :-1]) ** 2 / 2
    local = np.concatenate([steps[:, :1], steps], axis=1)
    return np.asarray((local + local.mean(axis=1, keepdims=True)) / 2)


def _shape(aligned: Complex, as_read: Complex) -> tuple[Mask, Mask]:
    """Whether a line explains each row's phase better than one step does, and whether a few steps clearly win."""
    with_line, flat = np.abs(aligned.sum(axis=1)), np.abs(as_read.sum(axis=1))
    # The best coherent sum up to each cell, for one piece more in each round.
    running = np.pad(as_read.cumsum(axis=1), ((0, 0), (1, 0)))
    pieces = np.triu(np.abs(running[:, None, :] - running[:, :, None]))
    best, with_steps = pieces[:, 0], []
    for _ in range(_MOST_STEPS):
        best = np.triu(best[:, :, None] + pieces).max(axis=1)
        with_steps.append(best[:, -1])
    per_chi_squared = _cell_variance(aligned).sum(axis=1) / (2 * with_line)
    chance = np.outer(np.add(_STEPS_CHI_SQUARED, 4 * np.log(len(aligned))), per_chi_squared)
    is_stepped = (np.array(with_steps) - with_line > chance + _CROOKED_SHARE * (with_line - flat).max()).any(axis=0)
    return with_line > with_steps[0], is_stepped


def _gain_tilt(spectra: Complex, cycles: Real, reference: int) -> Real:
    """The slope of each channel's gain against the reference's, in the unit of a delay: nepers for radians."""
    power = _cells(squared_magnitude(spectra)) + 1e-300
    weights = np.minimum(power[reference], np.median(power[reference])) ** 2
    offsets = cycles - weights @ cycles / weights.sum()
    return np.asarray(np.log(power / power[reference]) @ (weights * offsets) / (4 * np.pi * weights @ offsets**2))


def against_majority(delays: Delays, allowed: Allowance) -> tuple[Integers, Real]:
    """The channels that are out of step with the largest group, or on a tie the first, and by how many samples."""
    coherent = np.flatnonzero(delays.is_coherent)
    samples, deviation = delays.samples[coherent], delays.deviation[coherent]

    def apart_from(base: int) -> Mask:
        margin = allowed.against(coherent[base])[coherent] + 4 * np.hypot(deviation, deviation[base])
        return np.asarray(np.abs(samples - samples[base]) > margin)

    bases = evenly_picked(len(coherent), 16).tolist()
    base = min(bases, key=lambda base: apart_from(base).sum() or len(coherent))
    is_out = apart_from(base)
    return coherent[is_out], (samples - samples[base])[is_out]
