import numpy as np
import pytest
import textbook as tb

GAINS = np.array([1, 0.8j, -1.2, 0.7 - 0.6j])


@pytest.mark.parametrize(("elements", "deaf"), [(3, 0), (4, 2), (40, 39)])
@pytest.mark.parametrize(("snr_db", "noise_gain"), [(0, 1), (15, 1), (20, 10)])
def test_a_reference_with_a_deaf_channel_is_refused(cli, elements, deaf, snr_db, noise_gain):
    samples = tb.scene(elements, 4096, 10, snr_db)
    samples[:, deaf] = noise_gain * tb.scene(1, 4096, seed=1)[:, 0]
    np.save("reference.npy", samples)
    cli("calibrate", "reference.npy", "--angle", 10, "-o", "c.json").refused(1, "reference.npy", f"channel {deaf} ")


@pytest.mark.parametrize("angles_deg", [(-20, 30), (0, 5), (10, 40, -50)])
def test_a_mirrored_spectrum_is_refused_and_the_remedy_works(cli, estimate, angles_deg):
    for angle_deg in (*angles_deg, 25):
        np.save(f"at{angle_deg}.npy", (tb.scene(4, 4096, angle_deg, 20) * GAINS).conj())
    call = ["calibrate", "-o", "c.json"]
    for angle_deg in angles_deg:
        call += [f"at{angle_deg}.npy", "--angle", angle_deg]
    cli(*call).refused(1, "--conjugate")
    assert "unchecked" not in cli(*call, "--conjugate").err
    assert estimate("at25.npy", "--conjugate", "--calibration", "c.json").angles == pytest.approx([25] * 4, abs=0.1)


@pytest.mark.parametrize("count", [1, 2])
def test_one_direction_leaves_the_sign_unchecked(cli, count):
    for seed in range(count):
        np.save(f"{seed}.npy", tb.scene(4, 4096, 15, 20, seed) * GAINS)
    result = cli("calibrate", *(f"{seed}.npy" for seed in range(count)), *["--angle", 15] * count, "-o", "c.json")
    assert result.status == 0 and result.err.count("sign of the angles is unchecked") == 1
