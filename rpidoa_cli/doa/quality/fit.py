"""How well the array model explains the subspace."""

import numpy as np

from rpidoa_cli.array_types import Mask, Real
from rpidoa_cli.doa.linalg import orthonormal, real_diagonal, row_sums, squared_norm, without
from rpidoa_cli.doa.noise import LOUDEST_NOISE, eigenvector_variance, noise_edge, noise_power
from rpidoa_cli.doa.quality.candidates import Candidates

# Gains within ±3 dB alone fit to about 0.96. A measured array without calibration fitted to 0.50 to 0.83.
GOOD_FIT = 0.9
# Below this, most of the response lies outside the subspace, and no amount of noise excuses that.
_POOR_FIT = 0.5
# This is well above the 0.05 of a line's first sidelobe, and below the fit of that measured array.
_SIDELOBE_FIT = 0.3
# The loss to noise is only a mean, so a window is allowed this multiple of it. Both values are chosen margins.
_NOISE_MARGIN = 3
_NEIGHBOUR_NOISE_MARGIN = 4
# A neighbour is not looked for more than 30 dB down, which is the default dynamic range of the count.
_FAINTEST_NEIGHBOUR = 1e-3
# With fewer than ten snapshots, the noise is too uncertain to show a neighbour against it.
_LEAST_NOISE_SHARE = 0.9


def subspace_fit(candidates: Candidates) -> Real:
    """The share of each response that lies in the subspace, from 0 to 1: (windows, sources)."""
    return np.asarray(np.minimum(squared_norm(candidates.overlap) / row_sums(candidates.live)[:, None], 1))


def loss_to_noise(candidates: Candidates, noise: Real) -> Real:
    """How much fit each vector of the subspace is expected to lose through noise alone: (windows, sources)."""
    variance = eigenvector_variance(candidates.values, noise[:, None], candidates.snapshots[:, None])
    return np.asarray((candidates.subspace_elements - candidates.count) * variance)


def is_sidelobe(fit: Real, loss: Real) -> Mask:
    """A strong source's sidelobe has power, but lies outside the subspace. A noisy subspace cannot show that."""
    return np.asarray((fit <= _SIDELOBE_FIT) & (loss[:, :1] <= 1 - GOOD_FIT))


def is_below_noise(fit: Real, loss: Real) -> Mask:
    return np.asarray(fit < np.maximum(GOOD_FIT - _NOISE_MARGIN * loss, _POOR_FIT))


def is_poor(candidates: Candidates, fit: Real, loss: Real, detected: Mask) -> Mask:
    """Whether the fit is worse than noise explains, or hides a second emitter: (windows, sources)."""
    poor = is_below_noise(fit, loss[:, -1:])
    has_room_for_neighbour = candidates.subspace_elements > 1 + candidates.array.axes
    if candidates.count == 1 and has_room_for_neighbour and not candidates.decorrelated:
        is_imperfect = 1 - fit > _NEIGHBOUR_NOISE_MARGIN * loss + _FAINTEST_NEIGHBOUR
        suspect = (detected & ~poor & is_imperfect)[:, 0] & (candidates.noise_share > _LEAST_NOISE_SHARE)
        if suspect.any():
            poor[suspect, 0] = _hides_a_neighbour(candidates, suspect)
    return poor


def _hides_a_neighbour(candidates: Candidates, rows: Mask) -> Mask:
    """Two emitters within a beamwidth fit one wave between them well, but leave power in its derivatives."""
    vector, value = candidates.vectors[rows], candidates.values[rows, 0]
    trace, live = candidates.trace[rows], candidates.live[rows]
    slopes = candidates.array.derivatives(candidates.wavevectors[rows, 0]) * live[:, None]
    slopes = orthonormal(without(vector, slopes))
    covariance = candidates.observation.covariance.select(candidates.windows[rows])
    powers = real_diagonal(covariance.beams(slopes))
    noise = noise_power(trace - value - powers.sum(axis=1), trace, live.sum(axis=1) - 1 - candidates.array.axes)
    most_from_noise = LOUDEST_NOISE * noise * noise_edge(2, candidates.snapshots[rows])
    return np.asarray(powers.max(axis=1) > np.maximum(most_from_noise, _FAINTEST_NEIGHBOUR * value))
