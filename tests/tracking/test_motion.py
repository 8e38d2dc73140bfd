"""The filter, its smoother and the choice of motion, against least squares and Gaussian conditioning."""

import numpy as np
import pytest

from rpidoa_cli.tracking.course import course_of
from rpidoa_cli.tracking.filter import corrected, initial, predicted
from rpidoa_cli.tracking.smoother import PRIOR_RATE_VARIANCE, filtered, smoothed


def series(seed, count=30, error=0.1, motion=lambda times_s: 40 + 5 * times_s):
    rng = np.random.default_rng(seed)
    times_s, errors = np.sort(rng.uniform(0, 2, count)), error * rng.uniform(0.5, 2, count)
    return times_s, motion(times_s) + errors * rng.standard_normal(count), errors**2


@pytest.mark.parametrize("age_s", [0, 0.3])
def test_a_step_is_the_textbook_one(age_s):
    mean, covariance, state = np.array([3.0, -2]), np.diag([0.5, 4]), initial(0, 3, 0.5, -2, 4)
    step, row = np.array([[1, 0.7], [0, 1]]), np.array([1, -age_s])
    for number, value in enumerate([2.0, 0.5, -1]):
        mean = step @ mean
        covariance = step @ covariance @ step.T + 9 * np.array([[0.7**3 / 3, 0.7**2 / 2], [0.7**2 / 2, 0.7]])
        gain, innovation = covariance @ row / (row @ covariance @ row + 0.2), value - row @ mean
        mean, covariance = mean + gain * innovation, covariance - np.outer(gain, row @ covariance)
        state = corrected(predicted(state, 0.7 * (number + 1), 9), innovation, 0.2, age_s)
        assert state[1:] == pytest.approx([*mean, *covariance[np.triu_indices(2)], np.linalg.det(covariance)])


@pytest.mark.parametrize("error", [0.1, 1e-7])
def test_without_diffusion_it_is_weighted_least_squares(error):
    times_s, values, variances = series(0, error=error)
    line, covariance = np.polyfit(times_s, values, 1, w=variances**-0.5, cov="unscaled")
    course, row = course_of(times_s, values, variances, 1.2), np.array([1.2, 1])
    assert course.values == pytest.approx(np.polyval(line, times_s), abs=1e-4 * error)
    assert (course.value, course.mean_rate) == pytest.approx((line @ row, line[0]), abs=1e-4 * error)
    inflation = max(((values - np.polyval(line, times_s)) ** 2 / variances).sum() / 28, 1)
    expected = inflation * np.array([row @ covariance @ row, covariance[0, 0]])
    assert (course.variance, 1 / course.rate_weight) == pytest.approx(expected, rel=1e-4, abs=0)


def test_the_smoother_is_the_mean_given_all_measurements():
    times_s, values, variances = series(1, motion=lambda times_s: np.sin(3 * times_s))
    times_s[5] = times_s[4]
    since_s = times_s - times_s[0]
    early, late = np.minimum.outer(since_s, since_s), np.maximum.outer(since_s, since_s)
    # The first measurement and the prior give a line, to which an integrated Wiener process is added.
    prior = variances[0] + PRIOR_RATE_VARIANCE * early * late + 20 * early**2 * (late / 2 - early / 6)
    total, seen = prior[1:, 1:] + np.diag(variances[1:]), values[1:] - values[0]
    gains = np.linalg.solve(total, prior[1:]).T
    forward = filtered(list(zip(times_s, values, variances, strict=True)), 20)
    means, errors = smoothed(forward)
    assert means == pytest.approx(values[0] + gains @ seen, abs=1e-6)
    assert errors == pytest.approx(np.diag(prior - gains @ prior[1:]), rel=1e-4)
    assert forward.chi_square == pytest.approx(seen @ np.linalg.solve(total, seen))
    assert forward.log_variance == pytest.approx(np.linalg.slogdet(total)[1])


@pytest.mark.parametrize(
    "motion", [lambda t: 7 + 0 * t, lambda t: 7 + 20 * t, lambda t: 3 * np.sin(3 * t)], ids=["still", "line", "curve"]
)
def test_the_error_bar_is_honest(motion):
    courses = [course_of(*series(seed, motion=motion), 1.0) for seed in range(200)]
    misses = np.array([(each.value - motion(1.0)) / each.variance**0.5 for each in courses])
    assert 0.6 < np.sqrt(np.mean(misses**2)) < 1.2


def test_noise_is_seldom_motion():
    courses = [course_of(*series(seed, motion=np.zeros_like), 1.0) for seed in range(500)]
    assert sum(each.mean_rate**2 * each.rate_weight > 9 for each in courses) <= 4


def test_a_few_precise_points_are_followed():
    times_s, values = np.array([0.0, 40, 41, 100]), np.array([10.0, 15, 15.1, 9])
    assert course_of(times_s, values, np.full(4, 1e-10), 20).values == pytest.approx(values, abs=1e-4)


@pytest.mark.parametrize("count", [1, 3])
def test_measurements_at_one_time_give_their_mean_and_no_rate(count):
    course = course_of(np.full(count, 5.0), np.arange(count) / 10, np.ones(count), 4.9)
    assert (course.value, course.variance, course.rate_weight) == pytest.approx(((count - 1) / 20, 1 / count, 0))
