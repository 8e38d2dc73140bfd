"""Plain numpy versions of the signal model and the estimators. They share nothing with the product."""

import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.fft

ROOT = Path(__file__).parent.parent
RPIDOA = str(Path(sys.executable).with_name("rpidoa"))
LIGHT_M_S = 299_792_458


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference material ../shared/{name} is absent")
    return path


def steering(elements, angles_deg, spacing=0.5):
    sines = np.sin(np.radians(np.atleast_1d(angles_deg)))
    return np.exp(2j * np.pi * spacing * np.outer(sines, np.arange(elements)))


def gaussian(rng, *shape):
    parts = rng.standard_normal((*shape, 2), np.float32)
    parts *= np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]


def scene(elements, snapshots, angles_deg=(), snr_db=0.0, seed=0, spacing=0.5, noise=1.0):
    rng = np.random.default_rng(seed)
    vectors = steering(elements, angles_deg, spacing)
    signals = gaussian(rng, snapshots, len(vectors)) * 10 ** (np.asarray(snr_db) / 20)
    samples = gaussian(rng, snapshots, elements)
    samples *= noise
    for first in range(0, snapshots if len(vectors) else 0, 4096):  # in pieces that stay in the cache
        samples[first : first + 4096] += signals[first : first + 4096] @ vectors
    return samples


def tone(elements, snapshots, angle_deg, cycles, snr_db, spacing=0.5):
    wave = 10 ** (snr_db / 20) * np.exp(2j * np.pi * cycles * np.arange(snapshots))
    return (wave[:, None] * steering(elements, angle_deg, spacing)).astype(np.complex64)


def band_limited(samples, low, high):
    cycles = np.fft.fftfreq(len(samples))
    inside = (cycles >= low) & (cycles < high)
    spectra = scipy.fft.fft(np.ascontiguousarray(samples.T))
    spectra *= (inside / np.sqrt(inside.mean())).astype(np.float32)
    return np.ascontiguousarray(scipy.fft.ifft(spectra, overwrite_x=True).T, np.complex64)


def with_covariance(matrix, snapshots=1024, seed=0):
    """Snapshots without a mean whose sample covariance is exactly `matrix`."""
    white = gaussian(np.random.default_rng(seed), snapshots, len(matrix)).astype(complex)
    white = np.linalg.qr(white - white.mean(axis=0))[0] * np.sqrt(snapshots)
    values, vectors = np.linalg.eigh(matrix)
    return white @ (vectors * np.sqrt(np.maximum(values, 0))).T


def model_covariance(elements, angles_deg, noise_power, spacing=0.5):
    vectors = steering(elements, angles_deg, spacing)
    return vectors.T @ vectors.conj() + noise_power * np.eye(elements)


def covariance(samples):
    centred = samples.astype(complex) - samples.mean(axis=0, dtype=complex)
    return centred.T @ centred.conj() / len(samples)


def to_degrees(phase_steps, spacing=0.5):
    return np.sort(np.degrees(np.arcsin(np.clip(phase_steps / (2 * np.pi * spacing), -1, 1))))


def root_music(matrix, sources=1):
    noise = np.linalg.eigh(matrix)[1][:, :-sources]
    projector = noise @ noise.conj().T
    size = len(matrix)
    roots = np.roots([np.trace(projector, offset) for offset in range(size - 1, -size, -1)])
    inside = roots[np.argsort(np.abs(roots))[: size - 1]]
    return to_degrees(np.angle(inside[-sources:]))


def esprit(matrix, sources=1):
    signal = np.linalg.eigh(matrix)[1][:, -sources:]
    return to_degrees(np.angle(np.linalg.eigvals(np.linalg.lstsq(signal[:-1], signal[1:])[0])))


def stacked_rotation(samples):
    """The paper's RPI-RI, with its stacked covariance formed and decomposed."""
    vector = np.linalg.eigh(covariance(np.hstack([samples[:, :-1], samples[:, 1:]])))[1][:, -1]
    return to_degrees(np.angle([np.vdot(*np.split(vector, 2))]))


def bound_deg(elements, snapshots, angle_deg, snr_db, spacing=0.5, stochastic=False):
    """The paper's formula, with distances from the array's centre."""
    snr = 10 ** (snr_db / 10)
    squares = np.sum((spacing * (np.arange(elements) - (elements - 1) / 2)) ** 2)
    variance = 1 / (8 * np.pi**2 * snapshots * snr * np.cos(np.radians(angle_deg)) ** 2 * squares)
    return np.degrees(np.sqrt(variance * (1 + stochastic / (elements * snr))))


def angles(estimates):
    return np.array([[source.angle_deg for source in estimate.sources] for estimate in estimates])


def rmse(values, truth):
    return np.sqrt(np.mean((np.asarray(values) - truth) ** 2, axis=0))


def delayed(samples, lags):
    """Each channel comes so many samples late, around the ends."""
    turns = np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(len(samples)), lags))
    return np.fft.ifft(np.fft.fft(samples, axis=0) * turns, axis=0).astype(np.complex64)


def emitter(elements, snapshots, angle_deg, snr_db, low=-0.5, high=0.5, seed=0):
    """Without noise, between these fractions of the sample rate."""
    return band_limited(scene(elements, snapshots, angle_deg, snr_db, seed + 1000, noise=0), low, high)
