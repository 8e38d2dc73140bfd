"""From a ballot to a front: the peaks of the vote are climbed, and the one that fits the cells best is taken."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.arrays.aperture import Aperture
from rpidoa_cli.doa.arrays.phases import turns
from rpidoa_cli.doa.columns import selected
from rpidoa_cli.doa.fronts.ambience import has_diffuse_cells
from rpidoa_cli.doa.fronts.sphere import fit_fronts
from rpidoa_cli.doa.fronts.vote import WAVE_SHARE, Ballot, Sky
from rpidoa_cli.doa.linalg import squared_magnitude, squared_norm, without
from rpidoa_cli.doa.problem import Problem
from rpidoa_cli.doa.sky.geometry import ALIAS_CHI_SQUARED

# The last steps of a climb, as RMS phases: for a start, and to tell rivals apart.
_ROUGH_STEP, _FINE_STEP = 0.15, 1e-3
# The likelihood of cells with unknown errors is climbed as so many weighted least squares.
_REWEIGHTINGS = 3
# A start that has this share of what the cells' own noise allows needs no further search.
_GOOD_SHARE = 0.8
# Curvatures are tried this RMS phase apart, up to so many.
_CURVATURE_STEP, _MOST_CURVATURES = 0.7, 32
# A rival is an alias if its steering vector is this like the winner's, and not in the winner's own lobe.
_ALIAS_LIKENESS, _SAME_PHASE = 0.5, 0.5
_TIED_CHI_SQUARED = 1.0
# A real direction has cosines of length 1 or less. This allows for an error of the wave's speed or the array's size.
_LONGEST_COSINES = 1.05

Starts = tuple[Integers, Real]
"""Any number of fronts, each with its window."""


def best_fronts(problem: Problem, ballot: Ballot, live: Mask) -> tuple[Real, Real]:
    """Each window's front, and how far off in cosines an alias may still be.

    A strong curve spreads a wave over many plane ones. Its fit then grows from the array's middle, which sees a plane.
    That part may mislead, as on a ring or a sparse array, and then each curvature is tried in turn.
    """
    aperture, votes = problem.aperture, ballot.votes
    searches: list[Callable[[Problem, Ballot], Starts]] = [_plane_starts]
    if problem.may_curve:
        searches += [_grown_starts, _scanned_starts] if aperture.growing_parts else [_scanned_starts]
    found, best, todo = [], np.zeros(len(live)), np.arange(len(live))
    for search in searches:
        rows, starts = search(problem, selected(ballot, todo))
        fronts, explained = _climb(
            problem, aperture, replace(ballot, taken=None), live, todo[rows], starts, _ROUGH_STEP
        )
        found.append((todo[rows], fronts, explained))
        np.maximum.at(best, todo[rows], explained)
        if not len(todo := np.flatnonzero(best < _GOOD_SHARE * np.vecdot(votes, votes))):
            break
    windows, fronts, explained = map(np.concatenate, zip(*found, strict=True))
    winners = _firsts(windows, -explained)
    is_open = _are_aliases(aperture, fronts, fronts[winners[windows]], ballot.mean_scale[windows])
    is_open[winners[windows[is_open]]] = True
    # It takes a close fit to tell a source from a diffuse field.
    is_open[winners] |= (has_diffuse_cells(aperture, ballot.scale) & (votes > 0)).any(axis=1)
    chosen, reach = fronts[winners], np.zeros(len(live))
    if len(contested := np.flatnonzero(np.bincount(windows[is_open], minlength=len(live)))):
        chosen[contested], reach[contested] = _decide(problem, ballot, live, windows[is_open], fronts[is_open])
    return chosen, reach


def _climb(
    problem: Problem, aperture: Aperture, ballot: Ballot, live: Mask, windows: Integers, starts: Real, last_step: float
) -> tuple[Real, Real]:
    own, is_curved = ballot.of(windows), problem.may_curve
    rows, starts = own.responses[:, :, None], starts[:, None]
    fronts, explained = fit_fronts(
        aperture, rows, own.scale, live[windows], starts, last_step, is_curved, taken=own.taken
    )
    return fronts[:, 0], explained


def _firsts(windows: Integers, keys: Real) -> Integers:
    """For each window in turn, its entry with the least key."""
    order = np.lexsort((keys, windows))
    return np.asarray(order[np.flatnonzero(np.diff(windows[order], prepend=-1))])


def _are_aliases(aperture: Aperture, fronts: Real, others: Real, scale: Real) -> Mask:
    is_alias: Mask = aperture.rms_phases((fronts - others)[:, :-1]) * scale > _SAME_PHASE
    phases = (aperture.leads(fronts[is_alias])[0] - aperture.leads(others[is_alias])[0]) * scale[is_alias, None]
    is_alias[is_alias] = squared_magnitude(turns(phases).mean(axis=1)) > _ALIAS_LIKENESS
    return is_alias


def _likeliest(problem: Problem, ballot: Ballot, live: Mask, fronts: Real) -> tuple[Real, Real]:
    """The best front near each of these, and its χ². Each cell's own misfit measures its errors."""
    aperture, votes = problem.aperture, ballot.votes

    def misfits(fronts: Real) -> Real:
        steering = (
            aperture.steering(fronts[:, None], ballot.scale, np.zeros((1, 1), bool))[:, :, 0] * live[:, None, None]
        )
        steering = (steering if ballot.taken is None else without(ballot.taken, steering))[:, :, 0]
        fits = squared_magnitude(np.vecdot(steering, ballot.responses)) / (votes * squared_norm(steering) + 1e-30)
        return np.asarray(np.maximum(1 - fits, 1e-6))

    for _ in range(_REWEIGHTINGS):
        weighted = replace(ballot, responses=ballot.responses / np.sqrt(misfits(fronts), dtype=np.float32)[..., None])
        fronts = _climb(problem, aperture, weighted, live, np.arange(len(live)), fronts, _FINE_STEP)[0]
    # A climb may leave the real directions, and is then judged by the nearest of them.
    lengths = np.linalg.norm(fronts[:, :-1] @ aperture.to_cosines, axis=1, keepdims=True)
    real = fronts / np.maximum(lengths / _LONGEST_COSINES, 1)
    return fronts, (2 * live.sum(axis=1) - 2 - aperture.axes) * np.vecdot(votes, np.log(misfits(real)))


def _decide(problem: Problem, ballot: Ballot, live: Mask, windows: Integers, fronts: Real) -> tuple[Real, Real]:
    """Rules out each alias that fits worse by more than chance."""
    own, live = ballot.of(windows), live[windows]
    fronts, chi_squared = _likeliest(problem, replace(own, taken=None), live, fronts)
    if own.taken is not None and np.bincount(windows).max() > 1:
        # Only a fit that allows for the known sources is fair. It is no start, as it may run into one of them.
        chi_squared = _likeliest(problem, own, live, fronts)[1]
    cosines = fronts[:, :-1] @ problem.aperture.to_cosines
    place = np.unique(windows, return_inverse=True)[1]
    excess = chi_squared - chi_squared[_firsts(windows, chi_squared)][place]
    # Of those that fit alike, the one nearest to the array's broadside is given, as for a narrow signal.
    is_possible = excess < ALIAS_CHI_SQUARED
    off_broadside = np.linalg.norm(cosines, axis=1).round(2) + 1e-9 * excess
    chosen = _firsts(windows, np.where(excess < _TIED_CHI_SQUARED, off_broadside, np.inf))
    reach = np.zeros(len(chosen))
    np.maximum.at(reach, place, np.linalg.norm(cosines - cosines[chosen][place], axis=1) * is_possible)
    return fronts[chosen], 1.1 * reach


def _flat(directions: Real) -> Real:
    return np.column_stack([directions, np.zeros(len(directions))])


def _plane_starts(problem: Problem, ballot: Ballot) -> Starts:
    windows, directions, shares = Sky.of(problem).peaks(ballot)
    # Among the many peaks of a strong curve, a climb would be long and lead nowhere.
    is_kept = (
        (shares > WAVE_SHARE)
        | (not (problem.may_curve and problem.aperture.growing_parts))
        | (ballot.mean_scale[windows] == 0)
    )
    return windows[is_kept], _flat(directions[is_kept])


def _of_part(ballot: Ballot, elements: Integers) -> tuple[Ballot, Mask]:
    responses: Complex = ballot.responses[..., elements]
    return Ballot(responses, ballot.scale), np.asarray(responses.any(axis=1))


def _grown_starts(problem: Problem, ballot: Ballot) -> Starts:
    """Each part's fit is near enough to start that of a larger part."""
    parts = problem.aperture.growing_parts
    windows, directions, _ = Sky.of(problem, parts[0][1]).peaks(_of_part(ballot, parts[0][0])[0])
    fronts = _flat(directions)
    for elements, part in parts:
        fronts = _climb(problem, part, *_of_part(ballot, elements), windows, fronts, _ROUGH_STEP)[0]
    return windows, fronts


def _scanned_starts(problem: Problem, ballot: Ballot) -> Starts:
    """Takes out each of some curvatures in turn, as they look from a rough direction, and seeks a plane wave."""
    aperture, sky = problem.aperture, Sky.of(problem)
    weights, squares = aperture.curve_weights(sky.directions[sky.tally(ballot).argmax(axis=1)] * (aperture.axes > 1))
    curves = ballot.scale[..., None] * (weights @ aperture.quadratics.T)[:, None]
    steps = _CURVATURE_STEP / (ballot.mean_scale * np.sqrt(squares / aperture.elements) + 1e-9)
    counts = np.ceil(aperture.most_curvature / steps)
    best, highest = np.zeros((len(steps), aperture.axes + 1)), np.full(len(steps), -1.0)
    for done in range(int(min(counts.max() + 1, _MOST_CURVATURES))):
        rows = np.flatnonzero(counts >= done)
        curvature = aperture.most_curvature * done / counts[rows]
        tally = sky.tally(
            Ballot(ballot.responses[rows] * turns(-curvature[:, None, None] * curves[rows]), ballot.scale[rows])
        )
        found, is_higher = sky.directions[tally.argmax(axis=1)], tally.max(axis=1) > highest[rows]
        same_curve = curvature * np.sqrt(
            squares[rows] / (aperture.curve_weights(found)[1] + 1e-3 * squares[rows] + 1e-300)
        )
        best[rows[is_higher]] = np.column_stack([found, np.minimum(same_curve, aperture.most_curvature)])[is_higher]
        highest[rows] = np.maximum(highest[rows], tally.max(axis=1))
    return np.arange(len(best)), best
