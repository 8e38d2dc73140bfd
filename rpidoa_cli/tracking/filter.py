"""The Kalman filter of constant rate, on one axis: an angle, or a coordinate of a position.

The rate is a random walk whose variance grows by `diffusion` each second. Without diffusion, the filter is the line of
weighted least squares. The formulas take floats, which is quickest for one track, or arrays that broadcast.
"""

from typing import NamedTuple

from rpidoa_cli.array_types import Number


class State(NamedTuple):
    time_s: Number
    value: Number
    rate: Number  # per second
    variance: Number
    covariance: Number
    rate_variance: Number
    # With the covariance's determinant at hand, a precise measurement meets a vague prior with no loss of digits.
    determinant: Number


def initial(time_s: Number, value: Number, variance: Number, rate: Number, rate_variance: Number) -> State:
    return State(time_s, value, rate, variance, 0.0, rate_variance, variance * rate_variance)


def predicted(state: State, time_s: Number, diffusion: Number) -> State:
    """The time may lie before the state's only if there is no diffusion."""
    before_s, value, rate, variance, covariance, rate_variance, determinant = state
    step_s = time_s - before_s
    growth = diffusion * step_s
    return State(
        time_s,
        value + rate * step_s,
        rate,
        variance + step_s * (2 * covariance + step_s * (rate_variance + growth / 3)),
        covariance + step_s * (rate_variance + growth / 2),
        rate_variance + growth,
        determinant + growth * (variance + step_s * (covariance + step_s * (rate_variance / 3 + growth / 12))),
    )


def corrected(state: State, innovation: Number, noise: Number, age_s: Number = 0.0) -> State:
    """By a measurement of variance `noise` that is `age_s` older than the state, less the state's value for then."""
    time_s, value, rate, variance, covariance, rate_variance, determinant = state
    with_value, with_rate = variance - age_s * covariance, covariance - age_s * rate_variance
    total = with_value - age_s * with_rate + noise
    return State(
        time_s,
        value + with_value / total * innovation,
        rate + with_rate / total * innovation,
        (variance * noise + age_s * age_s * determinant) / total,
        (covariance * noise + age_s * determinant) / total,
        (rate_variance * noise + determinant) / total,
        determinant * noise / total,
    )
