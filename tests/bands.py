"""Crowded bands from path lengths in metres, and how a scan's boxes match them. It shares nothing with the product."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import sky
import textbook as tb

import rpidoa_cli

CENTRE_HZ, RATE_HZ = 2.44e9, 20e6
WAVELENGTH_M = tb.LIGHT_M_S / CENTRE_HZ
CIRCLE = sky.circle(5, 0.045)
LINE_DEG, CIRCLE_DEG = [20, -31, 48, -8, -55, 5], [20, -131, 98, -48, 170, 60]


def line(elements):
    return np.outer((elements - 1) / 2 - np.arange(elements), [0, WAVELENGTH_M / 2, 0])


@dataclass
class Burst:
    angle_deg: float
    start: int
    length: int
    offset_hz: float
    width_hz: float
    snr_db: float  # in its own band
    turn_deg: float = 0  # from its start to its end
    range_m: float = 1e12
    elevation_deg: float = 0

    def leads_m(self, points, angle_deg):
        toward = sky.toward(angle_deg, self.elevation_deg)
        distances = np.linalg.norm(toward[..., None, :] - points / self.range_m, axis=-1)
        return (2 * toward @ points.T - (points**2).sum(axis=1) / self.range_m) / (1 + distances)


def crowd(angles_deg, snapshots=1 << 20, seed=0):
    """A link, a hopper that crosses it, bursts, short hops, a carrier, and a narrow signal at 0 dB."""
    rng, (link, hopper, bursts, hops, carrier, weak) = np.random.default_rng(seed), angles_deg
    return [
        Burst(link, 0, snapshots, -5e6, 8e6, 10),
        Burst(carrier, 0, snapshots, 9.2e6, 1e4, 25),
        Burst(weak, 0, snapshots, -9.6e6, 2e5, 0),
        *(Burst(hopper, at, 20_000, rng.uniform(-8e6, 8e6), 1e6, 18) for at in range(3000, snapshots - 20_000, 28_000)),
        *(
            Burst(bursts, at + rng.integers(20_000), 10_000, 4e6, 6e6, 15)
            for at in range(0, snapshots - 30_000, 60_000)
        ),
        *(Burst(hops, at, 8000, rng.uniform(0, 8e6), 1e6, 10) for at in range(11_000, snapshots - 8000, 50_000)),
    ]


def scene(points, snapshots, bursts, seed=0, rate_hz=RATE_HZ):
    rng = np.random.default_rng(seed)
    samples = tb.gaussian(rng, snapshots, len(points))
    for burst in bursts:
        offsets_hz = np.fft.fftfreq(burst.length, 1 / rate_hz)
        bins = np.flatnonzero(np.abs(offsets_hz - burst.offset_hz) <= max(burst.width_hz, rate_hz / burst.length) / 2)
        signal = tb.gaussian(rng, len(bins), 1)
        signal *= 10 ** (burst.snr_db / 20) * np.sqrt(burst.width_hz / rate_hz) * burst.length / np.linalg.norm(signal)
        leads_m, spectrum = burst.leads_m(points, burst.angle_deg), np.zeros((burst.length, len(points)), np.complex64)
        spectrum[bins] = signal * np.exp(2j * np.pi / tb.LIGHT_M_S * np.outer(CENTRE_HZ + offsets_hz[bins], leads_m))
        wave = scipy.fft.ifft(spectrum, axis=0, overwrite_x=True)
        if burst.turn_deg:
            angles_deg = burst.angle_deg + burst.turn_deg * np.arange(0, burst.length, 64) / burst.length
            turns = (CENTRE_HZ + burst.offset_hz) / tb.LIGHT_M_S * (burst.leads_m(points, angles_deg) - leads_m)
            wave *= np.exp(2j * np.pi * turns).astype(np.complex64).repeat(64, axis=0)[: burst.length]
        samples[burst.start : burst.start + burst.length] += wave
    return samples


def scan(samples, points, rate_hz=RATE_HZ, **keywords):
    return rpidoa_cli.scan(samples, array=points, frequency_hz=CENTRE_HZ, sample_rate_hz=rate_hz, **keywords)


def overlap(found, burst):
    """The boxes' intersection over their union. None is narrower than two cells."""

    def share(first, second):
        return max(min(first[1], second[1]) - max(first[0], second[0]), 0) / (
            max(first[1], second[1]) - min(first[0], second[0])
        )

    def widened(centre_hz, width_hz):
        return centre_hz - max(width_hz, RATE_HZ / 128) / 2, centre_hz + max(width_hz, RATE_HZ / 128) / 2

    band = widened((found.low_hz + found.high_hz) / 2 - CENTRE_HZ, found.high_hz - found.low_hz)
    times = (found.start_sample, found.start_sample + found.snapshots), (burst.start, burst.start + burst.length)
    return share(*times) * share(band, widened(burst.offset_hz, burst.width_hz))


def match(transmissions, bursts, within_deg=3):
    """The bursts that have no box, and the boxes that are of no burst."""
    spare, missed = list(transmissions), []
    for burst in bursts:
        near = [each for each in spare if abs((each.angle_deg - burst.angle_deg + 180) % 360 - 180) < within_deg]
        best = max(near, key=lambda each: overlap(each, burst), default=None)
        if best and overlap(best, burst) > 0.5:
            spare.remove(best)
        else:
            missed.append(burst)
    return missed, spare
