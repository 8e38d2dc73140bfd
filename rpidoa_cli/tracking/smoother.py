"""The filter's pass over a whole series, and the Rauch-Tung-Striebel smoother's pass back."""

import math
from typing import NamedTuple

import numpy as np

from rpidoa_cli.array_types import Real
from rpidoa_cli.tracking.filter import State, corrected, initial, predicted

PRIOR_RATE_VARIANCE = 1e6
"""Nothing turns by a thousand degrees or flies a kilometre in a second, so this prior leaves the rate to the data."""


class Filtered(NamedTuple):
    states: list[State]
    diffusion: float
    chi_square: float  # of the innovations
    log_variance: float  # summed over the innovations. With the chi-square, it is −2 ln of the likelihood.


def filtered(series: list[tuple[float, float, float]], diffusion: float) -> Filtered:
    """Each measurement is a time, a value and its variance, in the order of time."""
    states, chi_square, log_variance = [initial(*series[0], 0.0, PRIOR_RATE_VARIANCE)], 0.0, 0.0
    for time_s, value, noise in series[1:]:
        prior = predicted(states[-1], time_s, diffusion)
        innovation, variance = value - prior.value, prior.variance + noise
        chi_square += innovation * innovation / variance
        log_variance += math.log(variance)
        states.append(corrected(prior, innovation, noise))
    return Filtered(states, diffusion, chi_square, log_variance)


def smoothed(forward: Filtered) -> tuple[Real, Real]:
    """The value at each measurement's time and its variance, given all measurements."""
    now = State(*np.array(forward.states).T)
    if not forward.diffusion:
        line = predicted(forward.states[-1], now.time_s, 0)
        return line.value, line.variance
    step_s = np.diff(now.time_s, append=now.time_s[-1])
    ahead = predicted(now, now.time_s + step_s, forward.diffusion)
    means, covariances = np.column_stack([now.value, now.rate]), _covariances(now)
    priors, prior_covariances = np.column_stack([ahead.value, ahead.rate]), _covariances(ahead)
    # The gain is P·Fᵀ·(F·P·Fᵀ + Q)⁻¹, where F carries a state over the step and Q is the diffusion's covariance.
    adjugates = prior_covariances[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    gains = covariances @ (np.eye(2) + step_s[:, None, None] * np.eye(2, k=-1)) @ adjugates
    gains /= ahead.determinant[:, None, None]
    for at in reversed(range(len(step_s) - 1)):
        means[at] += gains[at] @ (means[at + 1] - priors[at])
        covariances[at] += gains[at] @ (covariances[at + 1] - prior_covariances[at]) @ gains[at].T
    return means[:, 0], np.abs(covariances[:, 0, 0])


def _covariances(state: State) -> Real:
    return np.array([[state.variance, state.covariance], [state.covariance, state.rate_variance]]).T
