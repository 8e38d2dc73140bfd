"""Whether a focused beam holds a source, or noise with a level of its own in each cell, or a diffuse field.

Each cell gives the log-likelihood ratio of `quality.detection`. Under noise it is 0 half of the time, and else half
a χ² of one degree, so their sum has a chi-bar-squared law, whose tail is taken from Chernoff's bound.
"""

import math

import numpy as np

from rpidoa_cli.array_types import Integers, Mask, Real
from rpidoa_cli.doa.fronts.cells import first_values, sum_cells
from rpidoa_cli.doa.fronts.focusing import Focused
from rpidoa_cli.doa.fronts.vote import Sky
from rpidoa_cli.doa.linalg import evenly_picked, squared_magnitude
from rpidoa_cli.doa.quality.detection import FEWEST_INDEPENDENT, beam_deviance, filled_share

_CHERNOFF_TILTS = 1 - np.geomspace(1e-4, 0.97, 32)
_PROBED_CHANNELS = 4
# A search over curvatures gives noise about so many times the chances of one over directions.
_CURVATURE_CHANCES = 8
# The best beam of a search holds up to so many dimensions' share of a random vector.
_LEAK_DIMENSIONS = 4
# The channels of an array that is not calibrated may differ by this RMS phase, which would make any field lopsided.
_CHANNELS_PHASE = 0.05
# Cells agree on a front if they misfit it by no more than this many times what their noise does.
_MOST_MISFIT = 2.0


def are_present(focused: Focused, *, must_be_lopsided: bool = False) -> Mask:
    """(windows, sources). Noise passes at the false-alarm rate of the options, or less."""
    problem, cells = focused.problem, focused.cells
    # Noise that is loud in a few bins of a cell has fewer independent ones. But it is no narrower than some bins, or
    # it could not be told from a tone, unless it piles up toward 0 Hz as the rumble of wind does.
    filled = (cells.rest**2 / (cells.rest_squares + 1e-300))[..., None] * (1 + 1 / focused.free)
    above_zero = (
        problem.tuning.scale(cells.cycles(0 * focused.bins)) * cells.transform_bins / (problem.tuning.per_cycle or 1)
    )
    independent = np.minimum(np.maximum(filled, np.minimum(above_zero, FEWEST_INDEPENDENT)), focused.bins)
    independent *= focused.worth(problem.observation.degrees_of_freedom)[:, None, None]

    chances = 2 * len(Sky.of(problem).directions) * (_CURVATURE_CHANCES if problem.may_curve else 1)
    threshold = math.log(chances / problem.options.false_alarm)

    lopsided = _lopsidedness(focused) if must_be_lopsided else None

    def surprise(independent: Real) -> Real:
        of_power = _surprise(focused, independent)
        return of_power if lopsided is None else np.minimum(of_power, _summed(lopsided, independent))

    passes: Mask = surprise(independent) > threshold
    fewest = np.minimum(FEWEST_INDEPENDENT / independent.sum(axis=1, keepdims=True), 1)
    if len(rows := np.flatnonzero((passes & (surprise(independent * fewest) <= threshold)).any(axis=1))):
        independent[rows] *= np.maximum(_filled_time(focused, rows)[:, None, None], fewest[rows])
        passes &= surprise(independent) > threshold
    return passes


def _surprise(focused: Focused, independent: Real) -> Real:
    """−ln of the chance of the stronger of two tests: for a source in some cells, and for a faint one in all."""
    odds = _own_odds(focused)
    deviance, over_field = beam_deviance(odds, focused.free), odds / focused.field_odds
    deviance = np.where(
        focused.field_odds > 1, np.minimum(deviance, beam_deviance(over_field, focused.field_dimensions)), deviance
    )
    # The mean of the beam's share of the power, in the cells whose noise is nearly white across the array.
    white = independent * (focused.field_odds < 2)
    share = (white * over_field / (over_field + focused.free)).sum(axis=1) / (white.sum(axis=1) + 1e-300)
    free = focused.free[:, 0]
    return np.asarray(
        np.maximum(_summed(deviance, independent), white.sum(axis=1) * beam_deviance(free * share / (1 - share), free))
    )


def _summed(deviance: Real, independent: Real) -> Real:
    total, count = (independent * deviance).sum(axis=1), (independent > 0).sum(axis=1)
    bounds = total[..., None] * _CHERNOFF_TILTS - count[..., None] * np.log((1 + (1 - _CHERNOFF_TILTS) ** -0.5) / 2)
    return np.asarray(bounds.max(axis=2))


def _lopsidedness(focused: Focused) -> Real:
    """Each cell's deviance for a lone source, against a field that comes as much from the opposite direction.

    The covariance of such a field is real, so the two waveforms have the same power, whatever their coherence.
    """
    leads, sizes = focused.leads, focused.sizes
    both = sum_cells(focused.problem, np.hstack([leads, -leads]), np.hstack([sizes, sizes.conj()])).coherence
    toward, away = both[..., 0, :1].real, both[..., 1, 1:].real
    determinant = np.maximum(toward * away - squared_magnitude(both[..., 0, 1:]), 1e-12 * toward * away) + 1e-300
    is_wide_enough = focused.cell_scale * leads.std(axis=2)[:, None] > _CHANNELS_PHASE
    # Where a field is there too, it pulls each cell toward the broadside by another amount, and so they misfit.
    spare = focused.free * focused.cells.pieces * (focused.bins > 1)
    misfit = (focused.cells.misfit * focused.bins / focused.noise).sum(axis=1, keepdims=True)
    agree = misfit < _MOST_MISFIT * spare.sum(axis=1, keepdims=True)
    return np.asarray(np.log1p(np.maximum(toward - away, 0) ** 2 / (4 * determinant)) * is_wide_enough * agree)


def _own_odds(focused: Focused) -> Real:
    """Louder cells leak into a quiet one through the window's ends. Those are few snapshots, which look like a wave."""
    cells, bins = focused.cells, np.maximum(focused.cells.bins, 1)
    levels = np.moveaxis(cells.rest[..., None] + cells.beam, 2, 0) / bins
    leaked = np.maximum(cells.leaked(levels * bins) - levels * cells.leaked(cells.bins), 0)
    in_beam = np.moveaxis(leaked, 0, 2) * np.minimum(_LEAK_DIMENSIONS / focused.free, 1)
    return np.asarray(focused.odds * np.maximum(1 - in_beam / (cells.beam + 1e-300), 0))


def _filled_time(focused: Focused, rows: Integers) -> Real:
    """Noise that comes in bursts has fewer independent snapshots too, and all of its bins are alike."""
    cells = focused.cells
    channels = evenly_picked(focused.live.shape[1], _PROBED_CHANNELS)
    values = np.concatenate(list(first_values(focused.problem.select(rows), channels)))
    firsts = np.arange(0, values.shape[1], cells.cell_bins)
    levels = np.add.reduceat(squared_magnitude(values).astype(float), firsts, axis=1).repeat(cells.cell_bins, axis=1)
    # The taper's own share is counted already.
    of_taper = 1 - 1 / cells.ramp_bins
    return np.asarray(
        np.minimum(
            filled_share(np.fft.fft(values / np.sqrt(levels[:, : values.shape[1]] + 1e-300), axis=1)) / of_taper, 1
        )
    )
