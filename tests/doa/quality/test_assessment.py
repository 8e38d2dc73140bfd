import numpy as np
import pytest
from circle import Circle

from rpidoa_cli.doa.quality.assessment import assess
from rpidoa_cli.doa.quality.candidates import Candidates
from rpidoa_cli.doa.quality.detection import Detector
from rpidoa_cli.doa.subspace.covariance import DenseCovariance
from rpidoa_cli.doa.subspace.observation import Observation

CIRCLE = Circle(9, 0.7)


def judged(truth, powers, claimed):
    """The quality of the claimed wave vectors, on the exact covariance of the true ones in noise of power 1."""
    responses = np.exp(1j * CIRCLE.positions @ np.array(truth).T)
    matrix = (responses * powers) @ responses.conj().T + np.eye(9)
    values, vectors = (part[..., ::-1][..., : len(claimed)] for part in np.linalg.eigh(matrix))
    live, snapshots = np.ones((1, 9), bool), np.array([1e5])
    observation = Observation(DenseCovariance(matrix[None]), snapshots, False, live, None)
    candidates = Candidates(
        array=CIRCLE,
        observation=observation,
        windows=np.array([0]),
        wavevectors=np.array([claimed]),
        vectors=vectors.T[None],
        values=values[None],
        trace=np.trace(matrix).real[None],
        live=live,
        snapshots=snapshots,
        decorrelated=False,
    )
    return assess(candidates, Detector(CIRCLE, observation, 0.001))


def test_two_emitters_on_a_circle():
    truth = [[5.0, 1.0], [-2.0, 4.0]]
    quality = judged(truth, [10, 3], truth)
    assert quality.detected.all() and not quality.poor_fit.any()
    assert quality.snr[0] == pytest.approx([10, 3], rel=1e-3)
    assert quality.fit[0] == pytest.approx([1, 1])


def test_a_wrong_direction_fits_as_the_bessel_function_says():
    from scipy.special import j0

    quality = judged([[5.0, 1.0]], [1000], [[5.0, 2.0]])
    assert quality.fit[0] == pytest.approx([j0(0.7) ** 2], abs=1e-6)
    assert quality.poor_fit.all()


@pytest.mark.parametrize("apart", [[0.6, 0.0], [0.0, 0.6]])
def test_a_neighbour_is_noticed_along_either_axis(apart):
    first = np.array([3.0, 1.0])
    quality = judged([first, first + apart], [100, 100], [first + 0.7 * np.array(apart)])
    assert quality.fit[0, 0] > 0.99 and quality.poor_fit.all()
