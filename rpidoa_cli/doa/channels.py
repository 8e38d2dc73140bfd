"""Channels that would mislead the estimate: one whose noise drowns the others, and one that hears only noise."""

from collections.abc import Callable

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.doa.bearings import WIDEBAND, Bearings
from rpidoa_cli.doa.linalg import row_maxima, row_sums, squared_magnitude
from rpidoa_cli.doa.noise import LOUD_RATIO, LOUDEST_NOISE
from rpidoa_cli.doa.subspace.observation import Observation
from rpidoa_cli.doa.subspace.starts import unit_vectors

# With fewer snapshots, a channel may be loud or faint by chance.
_FEWEST_SNAPSHOTS = 32
# A channel that is loud with noise shares at most this much of its power with the others.
_NOISY_COHERENCE = 1 / LOUDEST_NOISE
# A deaf channel has the emitter 17 dB or more below the others, give or take so many variances of the noise.
_DEAF_SHARE = 0.02
_NOISE_MARGIN = 7.0
# With more noise than this in a response, a weak channel cannot be told from a deaf one.
_MOST_VARIANCE = 0.005
# An echo can null an element too, but leaves its neighbours uneven by more than this, and spoils the fit.
_EVEN_GAINS = 0.25
# Emitters this weak leave a channel's power to its noise. Noise that differs by 5% or more is then evened out.
_WEAK_SNR = 0.5
_UNEVEN_VARIANCE = 0.0025

ChannelCheck = Callable[[Observation, Bearings], Real | None]
"""It gives weights of (windows, elements), which are all 1 in a window that passes; or None if all pass."""


def quietening_weights(observation: Observation, _: Bearings) -> Real | None:
    """They bring loud channels down to the median."""
    power, elements = observation.covariance.diagonal, observation.live.shape[1]
    # Sorting is slow, and most batches have no two channels that far apart in any window.
    if (
        elements < 3
        or power.max() < LOUDEST_NOISE * power.min()
        or (row_maxima(power) < -LOUDEST_NOISE * row_maxima(-power)).all()
    ):
        return None
    ratios = power / np.sort(np.where(observation.live, power, np.inf))[:, (elements - 1) // 2, None]
    snapshots = observation.degrees_of_freedom[:, None]
    is_loud = (
        (ratios > LOUDEST_NOISE * (1 + 3 / np.sqrt(snapshots))) & (snapshots >= _FEWEST_SNAPSHOTS) & (ratios < np.inf)
    )
    windows = np.flatnonzero(is_loud.any(axis=1))
    if not len(windows):
        return None
    loudest = ratios[windows].argmax(axis=1)
    shared = _column_power(observation, windows, loudest) / np.maximum(power[windows], 1e-300)
    is_noise = row_sums(shared) / (elements - 1) < _NOISY_COHERENCE * power[windows, loudest]
    is_loud[windows] &= is_noise[:, None] | (ratios[windows] > LOUD_RATIO)
    return np.where(is_loud, 1 / np.sqrt(np.maximum(ratios, 1)), 1.0) if is_loud.any() else None


def evening_weights(observation: Observation, bearings: Bearings) -> Real | None:
    """Weights that give the channels equal power, where the emitters are so weak that unequal noise would pull them."""
    is_weak = ~np.isnan(bearings.fit[:, 0]) & (row_sums(np.nan_to_num(bearings.snr)) < _WEAK_SNR)
    windows = np.flatnonzero(is_weak & (bearings.model & WIDEBAND == 0))
    if not len(windows):
        return None
    power, live = observation.covariance.diagonal[windows], observation.live[windows]
    ratios = np.where(live, power / power.mean(axis=1, where=live, keepdims=True), 1)
    is_uneven = ratios.var(axis=1) > _UNEVEN_VARIANCE + 4 / observation.snapshots[windows]
    weights = np.ones(observation.live.shape)
    weights[windows[is_uneven]] = ratios[is_uneven] ** -0.5
    return weights if is_uneven.any() else None


def _column_power(observation: Observation, windows: Integers, channels: Integers) -> Real:
    """|R[m, n]|² for all m but n, with one channel n for each of the windows."""
    column: Complex = observation.covariance.select(windows).apply(unit_vectors(channels, observation.live.shape[1]))
    column[np.arange(len(windows)), 0, channels] = 0
    return squared_magnitude(column[:, 0])


def hearing_weights(observation: Observation, bearings: Bearings) -> Real | None:
    """They are 0 for the live channels that do not hear the emitter."""
    live, elements = observation.live, observation.live.shape[1]
    variance = 2 * bearings.error_terms[:, 0, 0]
    # A deaf channel takes its share of the fit.
    windows = np.flatnonzero((bearings.fit[:, 0] < 1 - 0.5 / elements) & (variance < _MOST_VARIANCE))
    windows = windows[observation.snapshots[windows] >= _FEWEST_SNAPSHOTS]
    if not len(windows):
        return None
    gains = squared_magnitude(bearings.gains[windows, 0])
    gains /= gains.mean(axis=1, keepdims=True)
    is_deaf = (gains < _DEAF_SHARE + _NOISE_MARGIN * variance[windows, None]) & live[windows]
    has_some = is_deaf.any(axis=1) & (3 * is_deaf.sum(axis=1) <= elements)
    windows, gains, is_deaf = windows[has_some], gains[has_some], is_deaf[has_some]
    if not len(windows):
        return None

    hearing = live[windows] & ~is_deaf
    are_even = np.std(np.sqrt(gains), axis=1, where=hearing) < _EVEN_GAINS
    fits_without = bearings.fit[windows, 0] * live[windows].sum(axis=1) > 0.9 * hearing.sum(axis=1)
    # A mixture of two emitters has nulls too, but a channel in one is still coherent with the others.
    suspect, usual = np.where(is_deaf, gains, -1).argmax(axis=1), np.abs(gains - 1).argmin(axis=1)
    power = observation.covariance.diagonal[windows]
    chance = power[np.arange(len(windows)), suspect] * row_sums(power) / observation.snapshots[windows]
    most = 2 * _DEAF_SHARE * row_sums(_column_power(observation, windows, usual)) + _NOISE_MARGIN * chance
    is_confirmed = (are_even | fits_without) & (row_sums(_column_power(observation, windows, suspect)) < most)
    deaf = np.zeros(live.shape, bool)
    deaf[windows] = is_deaf & is_confirmed[:, None]
    return 1.0 - deaf if is_confirmed.any() else None
