import numpy as np
import pytest
from circle import Circle

from rpidoa_cli.doa.arrays.line import UniformLine
from rpidoa_cli.doa.quality.bounds import wavevector_covariance


@pytest.mark.parametrize(
    ("stochastic", "expected"),
    [(False, [2.636339e-6, 5.868361e-7, 1.495266e-6]), (True, [2.663109e-6, 5.922466e-7, 1.512018e-6])],
)
def test_the_bounds_of_doatools(stochastic, expected):
    upper = np.array([[5, 1 + 0.3j, 0.5 - 0.1j], [0, 5.5, 0.9 - 0.2j], [0, 0, 4.5]])
    theta = np.radians([-60, -7.5, 45])
    variance = wavevector_covariance(
        UniformLine(10, 0.5),
        np.pi * np.sin(theta)[None, :, None],
        (upper + upper.conj().T)[None],
        np.array([100.0]),
        stochastic=stochastic,
    )
    assert variance[0, :, 0, 0] / (np.pi * np.cos(theta)) ** 2 == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("truth", [[[1.0, -2.0]], [[1.0, -2.0], [-3.0, 0.5]]], ids=["one", "two"])
def test_the_bound_on_a_circle_is_the_inverse_of_the_fisher_information(truth):
    circle, truth = Circle(7, 0.6), np.array(truth)
    count = len(truth)

    def covariance(parameters):
        responses = np.exp(1j * circle.positions @ parameters[: 2 * count].reshape(count, 2).T)
        free = parameters[2 * count : -1].reshape(count, count)
        sources = (free + free.T) / 2 + 1j * (free - free.T) / 2
        return responses @ sources @ responses.conj().T + parameters[-1] * np.eye(7)

    at = np.concatenate([truth.ravel(), 2 * np.eye(count).ravel(), [1]])
    steps = 1e-5 * np.eye(len(at))
    slopes = [np.linalg.solve(covariance(at), covariance(at + step) - covariance(at - step)) / 2e-5 for step in steps]
    expected = np.diag(np.linalg.inv(300 * np.einsum("aij,bji->ab", slopes, slopes).real))[: 2 * count]
    found = wavevector_covariance(circle, truth[None], 2 * np.eye(count)[None], np.array([300.0]), stochastic=True)
    assert np.diagonal(found, axis1=2, axis2=3).ravel() == pytest.approx(expected, rel=1e-6)
