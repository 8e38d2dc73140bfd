"""How much sense samples of (snapshots, channels) make."""

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.linalg import real_diagonal, squared_magnitude, squared_norm

# Nothing counts as predicted to better than this, or rounding would decide between two noiseless readings.
_LEAST_ERROR = 1e-4
# By chance, a squared correlation passes this over its snapshots about once in a million times.
_CHANCE = 14.0


@bundle
class Score:
    cost: float  # the mean logarithm of the share of a sample that its neighbours do not predict
    fit: float  # of a plane wave
    phase_step: float
    is_proper: bool


def standardised(samples: Complex) -> Complex:
    """As (channels, snapshots), without their means and of unit power."""
    channels = np.array(samples.T, np.complex128, order="C")
    channels[~np.isfinite(channels)] = 0
    channels -= channels.mean(axis=1, keepdims=True)
    channels *= 1 / np.sqrt(squared_norm(channels) / channels.shape[1] + 1e-300)[:, None]
    return channels


def all_cohere(channels: Complex) -> bool:
    """Whether each channel has more in common with the next than chance gives."""
    products = np.vecdot(channels[:-1], channels[1:])
    return bool((squared_magnitude(products) > _CHANCE * channels.shape[1]).all())


def plane_wave_fit(channels: Complex) -> tuple[float, float]:
    """From the phase steps between neighbours: how alike they are, from 0 to 1, and their mean."""
    products = np.vecdot(channels[:-1], channels[1:])
    # Noise alone adds about this much to each product's size.
    sizes = np.sqrt(np.maximum(squared_magnitude(products) - channels.shape[1], 0))
    return float(min(abs(products.sum()) ** 2 / (sizes.sum() ** 2 + 1e-300), 1)), float(np.angle(products.sum()))


def is_even(channels: Complex) -> bool:
    """Whether every step between neighbours is the same, to a twentieth or within the noise."""
    steps = np.vecdot(channels[:-1], channels[1:]) / channels.shape[1]
    usual = steps.mean()
    noise = (1 - abs(usual) ** 2) / channels.shape[1]
    return bool((squared_magnitude(steps - usual) < 0.0025 * abs(usual) ** 2 + _CHANCE * noise).all())


def score(channels: Complex) -> Score:
    """Each sample is predicted from the two before it, and from the two newest of the channel before."""
    before = np.concatenate([np.zeros_like(channels[:1]), channels[:-1]])
    terms = np.stack([channels[:, 2:], channels[:, 1:-1], channels[:, :-2], before[:, 2:], before[:, 1:-1]], axis=1)
    count = terms.shape[2]
    gram = terms @ terms.conj().mT / count + _LEAST_ERROR * np.eye(5)
    errors = count / (count - 4) / real_diagonal(np.linalg.inv(gram))[:, 0]
    return Score(float(np.log(np.minimum(errors, 1.5)).mean()), *plane_wave_fit(channels), is_proper(channels))


def is_proper(channels: Complex) -> bool:
    """Whether I and Q are unrelated, as they are unless a signal is real or they are paired wrongly."""
    return bool((squared_magnitude((channels * channels).mean(axis=1)).mean()) < 0.01 + 3 / channels.shape[1])


def seam_evidence(stream: Complex, counts: list[int]) -> Real:
    """For each count of channels, how plainly the step from sample to sample repeats with it, less chance.

    Within a snapshot that step is the array's. From the last channel to the next snapshot it is another.
    """
    steps = stream[1:] * stream[:-1].conj()
    steps -= steps.mean()
    variance = squared_norm(steps) / len(steps) + 1e-300
    evidence = np.empty(len(counts))
    for at, count in enumerate(counts):
        rows = steps[: len(steps) // count * count].reshape(-1, count)
        sums = np.ones(len(rows), steps.dtype) @ rows
        evidence[at] = squared_norm(sums) / (max(len(rows), 1) * variance) - 2 * count - 2 * _CHANCE
    return evidence


def has_seams(channels: Complex, count: int) -> bool:
    """Whether the first channel by itself looks like so many channels in turn."""
    return bool(seam_evidence(channels[0], [count])[0] > 0)


def phase_jump(stream: Complex) -> float:
    """How far a tone's phase jumps in the middle of these samples, in radians."""
    half = len(stream) // 2
    step = np.angle(np.vdot(stream[: half - 1], stream[1:half]) + np.vdot(stream[half:-1], stream[half + 1 :]))
    still = stream * np.exp(-1j * step * np.arange(len(stream)))
    return float(abs(np.angle(still[half:].sum() * still[:half].sum().conj())))
