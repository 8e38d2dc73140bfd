"""Noise that comes equally from all directions. Elements closer than half a wavelength share it.

Between two elements its coherence is sinc(2·distance/λ) (Cook and others, 1955). At a low frequency it therefore
looks like a source at the array's broadside, and coupled antennas share their noise in the same way.
"""

from functools import lru_cache

import numpy as np

from rpidoa_cli.array_types import Complex, Mask, Real
from rpidoa_cli.doa.arrays.aperture import Aperture
from rpidoa_cli.doa.linalg import inner, orthonormal, real_diagonal, squared_norm, unit_rows, unmixing
from rpidoa_cli.doa.problem import Problem

# Elements that are further apart than this phase, 0.4 wavelengths, have a coherence of under a quarter.
_SHARED_PHASE = 0.8 * np.pi
_MOST_ELEMENTS = 1024


def diffuse_odds(aperture: Aperture, beams: Complex, scale: Real, live: Mask) -> tuple[Real, Real]:
    """For (windows, cells, beams, elements) at (windows, cells) scales, in a diffuse field: the power of each beam,
    with nulls on the others, over that of each dimension that they all leave; and how many those are worth."""
    odds, dimensions = np.ones(beams.shape[:3]), np.ones(beams.shape[:3])
    others = np.maximum(live.sum(axis=1, keepdims=True) - beams.shape[2], 1)
    for each in set(scale.ravel().tolist()):
        windows, cells = np.nonzero(scale == each)
        coherence, is_live = np.sinc(_distances(aperture) * each / np.pi), live[windows].astype(float)
        unit = unit_rows(beams[windows, cells] * is_live[:, None])
        basis, taps = orthonormal(unit), unit_rows(unmixing(unit))
        images = basis @ coherence * is_live[:, None]
        within = inner(basis, images)
        beside = np.maximum(is_live.sum(axis=1) - real_diagonal(within).sum(axis=1), 1e-9)[:, None]
        squares = np.vecdot(is_live @ coherence**2, is_live) + (squared_norm(within) - 2 * squared_norm(images)).sum(
            axis=1
        )
        odds[windows, cells] = np.maximum(np.vecdot(taps, taps @ coherence).real / beside * others[windows], 1)
        dimensions[windows, cells] = np.clip(beside**2 / np.maximum(squares[:, None], 1e-12), 1, others[windows])
    return odds, dimensions


def may_be_diffuse(problem: Problem) -> bool:
    """An idle capture has measured the noise's shape, and then nothing is assumed of it."""
    is_known = problem.noise or problem.takes_noise_as_white
    return not is_known and bool(has_diffuse_cells(problem.aperture, np.array(problem.tuning.lowest_scale)))


def has_diffuse_cells(aperture: Aperture, scale: Real) -> Mask:
    return np.asarray(np.abs(scale) * _nearest(aperture) < _SHARED_PHASE)


@lru_cache(maxsize=2)
def _distances(aperture: Aperture) -> Real:
    """As phases at a scale of 1."""
    products = aperture.radians @ aperture.radians.T
    return np.asarray(np.sqrt(np.maximum(aperture.squares[:, None] + aperture.squares - 2 * products, 0)))


@lru_cache(maxsize=8)
def _nearest(aperture: Aperture) -> float:
    if aperture.elements > _MOST_ELEMENTS:
        return np.inf
    some = aperture.radians[:: 1 + aperture.elements // 16]
    return float(np.median(np.sort(np.linalg.norm(some[:, None] - aperture.radians, axis=2), axis=1)[:, 1]))
