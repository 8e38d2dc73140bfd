"""Healthy captures of the signals that are on the air. No check may find fault with any of them."""

import numpy as np
import textbook as tb


def _wave(kind, rng, count):
    """Of about unit power."""
    if kind == "tone":
        return np.exp(2j * np.pi * (rng.uniform(0.01, 0.49) * rng.choice([-1, 1]) * np.arange(count) + rng.random()))
    if kind == "bpsk":
        length = int(rng.choice([1, 2, 4, 8, 32]))
        return rng.choice([-1.0, 1.0], count).repeat(length)[:count] * np.exp(0.25j * np.pi * rng.integers(8))
    if kind == "ofdm":
        carriers = 1j ** rng.integers(4, size=(count // 80 + 1, 64)) * (np.abs(np.arange(64) - 32) > 5)
        symbols = np.fft.ifft(carriers * (np.arange(64) > 0), norm="ortho")
        return np.hstack([symbols[:, -16:], symbols]).ravel()[:count]
    if kind == "chirp":
        period = int(rng.choice([128, 1000, 4096]))
        return np.exp(2j * np.pi * 0.3 * ((np.arange(count) % period) - period / 2) ** 2 / period)
    width = rng.choice([0.01, 0.05, 0.2, 0.6])
    low = rng.uniform(-0.5, 0.5 - width)
    wave = tb.band_limited(tb.gaussian(rng, count, 1), low, low + width)[:, 0]
    if kind == "burst":
        return wave * ((np.arange(count) + rng.integers(3000)) % rng.integers(2000, 5000) < rng.integers(200, 1500))
    return wave


KINDS = ("tone", "bpsk", "ofdm", "chirp", "band", "burst", "noise", "several", "neighbours")


def healthy(kind, seed, count=8192):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    elements = int(rng.choice([2, 3, 4, 4, 5, 8, 8, 16, 40]))
    if kind == "neighbours":
        edges = np.cumsum([rng.uniform(-0.4, 0), *rng.uniform(0.02, 0.12, rng.integers(2, 4))])
        waves = [tb.band_limited(tb.gaussian(rng, count, 1), *edges[at : at + 2])[:, 0] for at in range(len(edges) - 1)]
    else:
        kinds = rng.choice(KINDS[:6], rng.integers(2, 4)) if kind == "several" else [kind] * (kind != "noise")
        waves = [_wave(each, rng, count) for each in kinds]
    samples, level_db = tb.gaussian(rng, count, elements).astype(complex), rng.choice([-5, 0, 10, 20, 40])
    for wave in waves:
        angle_deg = rng.choice([0, 25, 30, rng.uniform(-70, 70), rng.uniform(-70, 70)])
        samples += 10 ** ((level_db + rng.uniform(-3, 3)) / 20) * np.outer(wave, tb.steering(elements, angle_deg))
    if seed % 3 == 2:
        samples *= 10 ** rng.uniform(-0.15, 0.15, elements) * np.exp(2j * np.pi * rng.random(elements))
    return samples.astype(np.complex64)
