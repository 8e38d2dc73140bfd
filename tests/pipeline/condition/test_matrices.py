"""--covariance."""

import numpy as np
import pytest
import scipy.io
import textbook as tb

from rpidoa_cli.doa.methods import METHODS

ANGLES_DEG = [-30, 10, 25]
MATRICES = np.array([tb.covariance(tb.scene(6, 1000, angle_deg, 10)) for angle_deg in ANGLES_DEG])
EXPECTED = pytest.approx([tb.root_music(matrix)[0] for matrix in MATRICES], abs=1e-2)


def test_each_way_to_save_them(estimate):
    np.save("first.npy", MATRICES)
    np.save("fortran.npy", np.asfortranarray(MATRICES))
    scipy.io.savemat("last.mat", {"R": np.moveaxis(MATRICES, 0, 2)})
    np.savetxt("rows.csv", MATRICES.reshape(-1, 6), delimiter=",", fmt="%.5f")
    for name in ("first.npy", "fortran.npy", "last.mat", "rows.csv"):
        assert estimate(name, "--covariance").angles == EXPECTED
        estimate(name).refused(1, name, "--covariance")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("elements", [10, 40])
def test_an_exact_matrix_gives_the_exact_angles(estimate, method, elements):
    np.save("r.npy", tb.model_covariance(elements, [-25, 30], 0.3))
    found = estimate("r.npy", "--covariance", "--sources", 2, "--method", method).angles
    assert found == pytest.approx([-25, 30], abs=0.5 if method in ("bartlett", "capon") else 1e-4)


def test_the_snapshots_give_detection_a_bound_and_a_time(estimate):
    np.save("r.npy", np.array([MATRICES[2], tb.covariance(tb.scene(6, 1000))]))
    emitter, noise = estimate("r.npy", "--covariance", "--snapshots", "1k", "--sample-rate", "1M").records
    assert emitter["sources"][0]["crlb_deg"] == pytest.approx(tb.bound_deg(6, 1000, 25, 10), rel=0.1)
    assert (noise["sources"], noise["start_sample"], noise["snapshots"], noise["time_s"]) == ([], 1000, 1000, 0.001)
    emitter, noise = estimate("r.npy", "--covariance").records
    assert (emitter["sources"][0]["crlb_deg"], emitter["snapshots"], len(noise["sources"])) == (None, None, 1)
    assert 0.3 < emitter["sources"][0]["error_deg"] / tb.bound_deg(6, 1000, 25, 10) < 3


def test_windows_count_matrices(cli, estimate):
    np.save("r.npy", MATRICES)
    found = estimate("r.npy", "--covariance", "--window", 2, "--hop", 1, "--sources", 2).angles
    assert found == pytest.approx([-30, 10, 10, 25], abs=0.2)
    flags = ["--covariance", "--snapshots", 1000, "--window", "all", "--sources", "auto", "--channels", "5-0"]
    assert estimate("r.npy", *flags, "--plot", "r.png").angles == pytest.approx([-25, -10, 30], abs=0.5)
    levels_db = [channel["power_db"] for channel in cli("info", "r.npy", "--covariance", "--json").json["channels"]]
    assert levels_db == pytest.approx([10 * np.log10(11)] * 6, abs=0.5)


def test_they_calibrate_and_are_calibrated(cli, estimate):
    gains = np.exp(1j * np.arange(6) ** 2)
    for name, matrix in zip("abc", MATRICES, strict=True):
        np.save(f"{name}.npy", matrix * np.outer(gains, gains.conj()))
    assert cli("calibrate", "a.npy", "b.npy", "--angle", -30, "--angle", 10, "--covariance", "-o", "c.json").status == 0
    assert estimate("c.npy", "--covariance", "--calibration", "c.json").angles == pytest.approx([25], abs=0.1)


def test_what_is_no_covariance_is_refused(estimate):
    np.save("samples.npy", tb.scene(4, 64))
    np.save("later.npy", np.array([MATRICES[0], tb.scene(6, 6)]))
    estimate("samples.npy", "--covariance").refused(1, "samples.npy", "Hermitian")
    estimate("later.npy", "--covariance").refused(1, "later.npy", "matrix 1")
    estimate("samples.npy", "--snapshots", 10).refused(2, "--covariance")
