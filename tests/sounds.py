"""Sound at microphones, from path lengths. It shares nothing with the product."""

import numpy as np
import sky
import textbook as tb

import rpidoa_cli

RATE_HZ, SOUND_M_S = 16_000, 343


def heard_from(points, direction_deg, spectrum, rate_hz=RATE_HZ):
    """The sound of this one-sided spectrum at each microphone, with a power of 1."""
    hertz = np.linspace(0, rate_hz / 2, len(spectrum))
    leads_s = (points - points.mean(axis=0)) @ sky.toward(*direction_deg) / SOUND_M_S
    wave = np.fft.irfft(spectrum[:, None] * np.exp(2j * np.pi * np.outer(hertz, leads_s)), axis=0)
    return wave / wave.std()


def hiss(rng, snapshots, shape, rate_hz=RATE_HZ):
    """A random spectrum whose amplitude is `shape` of the frequency."""
    hertz = np.fft.rfftfreq(snapshots, 1 / rate_hz)
    return tb.gaussian(rng, len(hertz)) * shape(hertz)


def drone(rng, snapshots, rate_hz=RATE_HZ):
    """The spectrum of a blade's harmonics, which drift."""
    turns = np.cumsum(np.linspace(160, 163, snapshots)) / rate_hz
    harmonics = np.arange(1, 31)
    return np.fft.rfft(np.cos(2 * np.pi * (np.outer(turns, harmonics) + rng.random(30))) @ harmonics**-0.8)


def diffuse(rng, points, snapshots):
    """A rumble whose every frequency comes from fifty directions of its own, all over the sphere."""
    hertz = np.fft.rfftfreq(snapshots, 1 / RATE_HZ)
    directions = rng.standard_normal((len(hertz), 50, 3))
    leads_s = directions / np.linalg.norm(directions, axis=2, keepdims=True) @ points.T / SOUND_M_S
    waves = tb.gaussian(rng, len(hertz), 50, 1) * np.exp(2j * np.pi * hertz[:, None, None] * leads_s)
    field = np.fft.irfft(waves.sum(axis=1) / (100 + hertz[:, None]), axis=0)
    return field / field.std()


def gusts(rng, snapshots, channels):
    """Each microphone's own rumble, with a power of 1."""
    rumbles = np.array([np.fft.irfft(hiss(rng, snapshots, lambda hz: (30 + hz) ** -2)) for _ in range(channels)]).T
    return rumbles / rumbles.std(axis=0)


def estimate(samples, points, rate_hz=RATE_HZ, **keywords):
    return rpidoa_cli.estimate(
        samples, array=points, real=True, sample_rate_hz=rate_hz, speed_m_s=SOUND_M_S, **keywords
    )
