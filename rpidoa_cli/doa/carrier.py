"""Whether the mean that was removed is an emitter: a carrier at the centre, or a path that does not move."""

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.doa.arrays.model import ArrayModel
from rpidoa_cli.doa.bearings import Bearings
from rpidoa_cli.doa.direction.local_search import subspace_directions
from rpidoa_cli.doa.linalg import evenly_picked, orthonormal, row_sums, squared_magnitude, squared_norm
from rpidoa_cli.doa.subspace.observation import Observation

# The mean of slow symbols can be this share of their power by chance. One that stays over several windows cannot.
_STRONG_SHARE = 0.1
_STEADY_SHARE = 0.01
_STEADY_WINDOWS = 4
_LOOKED_AT_WINDOWS = 16
# The channels' own offsets are random, and may fit a plane wave this often. The limits are chosen ones.
_CHANCE = 0.002
_FIT_LIMITS = (0.8, 0.998)
# A converter's offset is the same on all channels, and so looks like broadside.
_SAME_DIRECTION = 0.97


def carrier_wavevector(array: ArrayModel, observation: Observation, means: Complex, bearings: Bearings) -> Real | None:
    """`means` (windows, elements) are as received. None unless they are a strong plane wave that got no bearing."""
    windows = evenly_picked(len(means), _LOOKED_AT_WINDOWS)
    weights = observation.probe.calibration if observation.probe else None
    received = means[windows] * bearings.live[windows]
    corrected = received if weights is None else received * weights[windows]
    shares = squared_norm(corrected) / row_sums(observation.covariance.diagonal[windows])
    ranked = np.sort(np.nan_to_num(shares))
    is_steady = len(windows) >= _STEADY_WINDOWS and ranked[0] > ranked[-1] / 3
    share = ranked[len(ranked) // 2]
    if not share > max(_STEADY_SHARE if is_steady else _STRONG_SHARE, 20 / observation.snapshots[windows].min()):
        return None

    direction = np.linalg.svd(np.nan_to_num(orthonormal(corrected[:, None])[:, 0]), full_matrices=False)[2][None, :1]
    wavevector = subspace_directions(array, direction)
    elements = bearings.live[windows[0]].sum()
    fit = squared_magnitude(np.vecdot(direction, array.response(wavevector))).item() / elements
    least_fit = np.clip(1 - (_CHANCE / array.search_cells) ** (1 / max(elements - 1.5, 0.5)), *_FIT_LIMITS)
    is_common = (
        squared_magnitude(received.sum(axis=1)).sum() > _SAME_DIRECTION * elements * squared_norm(received).sum()
    )
    is_reported = share < 1 and (array.likeness(bearings.wavevector[windows], wavevector) > _SAME_DIRECTION).any()
    return wavevector[0, 0] if fit > least_fit and not (is_common or is_reported) else None
