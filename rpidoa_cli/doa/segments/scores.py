"""How unlikely each component of a patch is to be noise.

The statistic is a component's share of the power that the stronger ones leave. It needs no noise floor, so a passband
that rolls off does not matter, nor does a signal that never pauses.
"""

import math
from functools import cache

import numpy as np

from rpidoa_cli.array_types import Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.kernel.spectra import PATCH_BINS, PATCH_CELLS, PATCH_FRAMES, Components
from rpidoa_cli.doa.spectral.channelizer import scan_bank

LEAST_EVIDENCE = 4.0
"""Noise has this much in one patch of 55."""
# A column with less than this share of the usual noise is partly silence, which has too few dimensions.
_SILENT_SHARE = 0.25


@bundle
class PatchScores:
    """Each is (columns, rows, components)."""

    energy: Real
    noise: Real  # per cell and element, if this component is the last that is a signal
    surprise: Real  # −ln of the chance; 0 where it is under LEAST_EVIDENCE


def weigh(components: Components, elements: int, dynamic_range: float, allowance: Real | float = 1.0) -> PatchScores:
    """`elements` counts the live ones. A component that is `dynamic_range` below the first is taken for its trace.

    The noise of each row may gather in one direction by its `allowance`.
    """
    # With the components first, each step works on whole planes of patches.
    energy, rests = (np.ascontiguousarray(np.moveaxis(each, 2, 0)) for each in (components.energy, components.rest))
    count, rest, (cells, loudest) = len(energy), rests[0] + rests[1] + np.float32(1e-30), patch_noise()
    left = np.array([sum(energy[at + 1 :], rest) for at in range(count)])
    # Noise that is louder in one bin, or for a part of the time, gathers in fewer directions.
    dimensions = max(elements - count, 1) * cells
    of_bins = rests[:2].max(axis=0) * (2 / (1 + 1.5 / math.sqrt(dimensions)))
    of_times = rests[2:].max(axis=0) * (4 / (1 + 3.5 / math.sqrt(dimensions)))
    unevenness = np.maximum(np.maximum(of_bins, of_times) / rest, 1) * np.float32(allowance)
    odds = energy / (left * (unevenness * loudest ** (elements / (elements + cells))))
    usual = np.median(rest[:, :: 1 + rest.shape[1] // 32], axis=1)
    odds *= (energy >= dynamic_range * energy[0]) & (usual >= _SILENT_SHARE * np.median(usual))[:, None]

    surprise = np.zeros(components.energy.shape)
    for at in range(count):
        places = np.flatnonzero(odds[at] > _needed_odds(elements - at, cells - at))
        surprise.reshape(-1, count)[places, at] = np.interp(
            np.log(odds[at].take(places)), *_surprises(elements - at, cells - at)
        )
    ranks = np.arange(1, count + 1)
    return PatchScores(
        components.energy.astype(float),
        np.moveaxis(left, 0, 2) / ((elements - ranks) * (cells - ranks) * PATCH_CELLS / cells),
        surprise,
    )


def least_odds(elements: int, count: int) -> Real:
    """With less, a component is no signal, and so weak that no later one can have twice the odds that it needs.

    A component is at least as strong as those after it, so their odds set a floor under its own.
    """
    needed = np.array([_needed_odds(elements - at, patch_noise()[0] - at) for at in range(count)])
    floors = [1 / (1 / (2 * needed[at:]) + np.arange(count - at)) for at in range(count)]
    return np.asarray(np.minimum(needed, [floor.min() for floor in floors]), np.float32)


def _needed_odds(elements: int, cells: float) -> float:
    log_odds, table = _surprises(elements, cells)
    return math.exp(np.interp(LEAST_EVIDENCE, table, log_odds))


@cache
def patch_noise() -> tuple[float, float]:
    """How many independent cells white noise gives a patch, and its strongest direction in time over their mean."""
    bank = scan_bank(32, False)
    taps = np.pad(bank.taps.astype(float), (0, bank.span(PATCH_FRAMES) - len(bank.taps)))
    shifted = [np.roll(taps, at * bank.bins) for at in range(PATCH_FRAMES)]
    filters = np.vstack(
        [shifted * np.exp(2j * np.pi * at * np.arange(len(taps)) / bank.bins) for at in range(PATCH_BINS)]
    )
    powers = np.linalg.eigvalsh(filters @ filters.conj().T)
    cells = float(powers.sum() ** 2 / (powers**2).sum())
    return cells, float(powers[-1] * cells / powers.sum())


@cache
def _surprises(elements: int, cells: float) -> tuple[Real, Real]:
    """ln(x/(1 − x)) for the largest eigenvalue's share x of a Wishart matrix's trace, and −ln of the chance of more.

    The density is exact but for its product over the other eigenvalues, which are put at Marchenko and Pastur's law.
    """
    few, many = min(elements, cells), max(elements, cells)
    others = (few - 1) * (many - 1)
    ratio, turns = (few - 1) / (many - 1), np.linspace(0, np.pi, 66)[1:-1]
    places = 1 + ratio + 2 * math.sqrt(ratio) * np.cos(turns)
    weights = np.sin(turns) ** 2 / places
    edge = (1 + math.sqrt(ratio)) ** 2 if few > 2 else 1.0
    log_odds = math.log(edge / (few - 1)) + np.geomspace(1e-3, 25, 600)
    log_share, log_rest = -np.logaddexp(0, -log_odds), -np.logaddexp(0, log_odds)
    apart = np.log1p(-(places if few > 2 else 1) / ((few - 1) * np.exp(log_odds)[:, None]) * np.ones(len(turns)))
    scale = math.lgamma(few * many) - math.lgamma(few) - math.lgamma(many) - math.lgamma(others)
    log_density = (
        scale + (few + many - 1) * log_share + others * log_rest + 2 * (few - 1) * apart @ weights / weights.sum()
    )
    log_tail = np.logaddexp.accumulate((log_density + np.log(np.gradient(log_odds)))[::-1])[::-1]
    return log_odds, np.maximum(-log_tail, 0)
