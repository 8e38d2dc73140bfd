"""--noise, on receivers whose noise has a known covariance."""

import numpy as np
import pytest
import textbook as tb

import rpidoa_cli
from rpidoa_cli.doa.methods import METHODS


def colouring(kind, elements):
    """Noise is a white row vector times this."""
    if kind == "unequal":
        return np.diag(10 ** np.linspace(-0.5, 0.5, elements))
    shared = {"shared": 0.5 * np.ones((1, elements)), "jammer": 10 * tb.steering(elements, [-30, 60])}[kind]
    return np.vstack([np.eye(elements), shared])


def noise(mixing, snapshots, seed):
    return (tb.scene(len(mixing), snapshots, seed=seed) @ mixing).astype(np.complex64)


def bound_deg(mixing, snapshots, angle_deg):
    """Slepian and Bangs' formula for an emitter of unit power, whose power is unknown too."""
    response = tb.steering(mixing.shape[1], angle_deg)[0]
    slope = 1j * np.pi * np.cos(np.radians(angle_deg)) * np.arange(len(response)) * response
    signal, turning = np.outer(response, response.conj()), np.outer(slope, response.conj())
    terms = np.linalg.solve(signal + mixing.T @ mixing.conj(), np.array([turning + turning.conj().T, signal]))
    information = snapshots * np.einsum("aij,bji->ab", terms, terms).real
    return np.degrees(np.sqrt(np.linalg.inv(information)[0, 0]))


@pytest.mark.parametrize("kind", ["shared", "unequal", "jammer"])
@pytest.mark.parametrize(("elements", "idle_snapshots"), [(4, 20_000), (4, 500), (40, 4000), (40, 200), (300, 2000)])
def test_noise_gives_no_bearings_and_an_emitter_is_at_its_bound(kind, elements, idle_snapshots):
    mixing = colouring(kind, elements)
    keywords = {"spacing": 0.5, "window": 256, "noise": noise(mixing, idle_snapshots, 1)}
    quiet = noise(mixing, (100 if elements < 100 else 30) * 256, 2)
    assert sum(bool(window.sources) for window in rpidoa_cli.estimate(quiet, **keywords)) <= 1
    assert not rpidoa_cli.estimate(quiet, **keywords | {"window": "all"})[0].sources
    windows = rpidoa_cli.estimate(quiet + tb.scene(elements, len(quiet), 25, 0, 3, noise=0), **keywords)
    scatter_deg = tb.rmse(tb.angles(windows), 25)[0]
    assert scatter_deg < (1.3 if idle_snapshots > 1000 else 2) * bound_deg(mixing, 256, 25)
    assert 0.6 < np.median([window.sources[0].error_deg for window in windows]) / scatter_deg < 2.5


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_it(method):
    mixing = colouring("jammer", 10)
    samples = noise(mixing, 4096, 2) + tb.scene(10, 4096, [5, 25], 5, noise=0)
    windows = rpidoa_cli.estimate(samples, spacing=0.5, sources=2, method=method, noise=noise(mixing, 8000, 1))
    assert tb.angles(windows) == pytest.approx(np.tile([5, 25], (4, 1)), abs=2 if METHODS[method].rotates else 0.5)


def test_the_flag(cli, estimate):
    mixing = colouring("shared", 4)
    np.save("idle.npy", noise(mixing, 20_000, 1))
    np.save("quiet.npy", noise(mixing, 8192, 2))
    np.save("other.npy", tb.scene(5, 2048))
    assert len(estimate("quiet.npy").angles) == 8
    assert estimate("quiet.npy", "--noise", "idle.npy", "--channels", "2,1,0").angles == []
    estimate("quiet.npy", "--noise", "other.npy").refused(1, "quiet.npy", "other.npy", "same receiver")
    estimate("quiet.npy", "--noise", "idle.npy", "--subarray", 3).refused(2, "--subarray")
    cli("estimate", "quiet.npy", "--noise", "idle.npy", "-o", "idle.npy", "--json", "--force").refused(2, "idle.npy")
