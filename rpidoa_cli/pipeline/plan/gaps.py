"""Whether channels that are left out of a line leave gaps in it: a dead antenna does, and a spare input does not."""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers
from rpidoa_cli.capture.model import Recording
from rpidoa_cli.doa.linalg import evenly_picked

_LOOKS = 16
_SNAPSHOTS = 256
_POWER_STEPS = 8
# Gaps are taken only where a plane wave fits them well, and leaves less than half of what it leaves without.
_LEAST_FIT = 0.8
_LEAST_MISFIT = 0.002


def samples_show_gaps(recording: Recording, channels: tuple[int, ...]) -> bool:
    if recording.samples.sequential:
        return False
    count = min(_SNAPSHOTS, recording.snapshots)
    starts = evenly_picked(recording.snapshots - count + 1, _LOOKS).tolist()
    with np.errstate(all="ignore"):
        looks = [_strongest(recording.samples.read(start, count).take(channels).decoded()) for start in starts]
    _, vector = max(looks, key=lambda look: look[0])
    with_gaps = _fit(vector, np.array(channels) - min(channels))
    return with_gaps > _LEAST_FIT and 1 - _fit(vector, np.arange(len(channels))) > 2 * (1 - with_gaps) + _LEAST_MISFIT


def _strongest(snapshots: Complex) -> tuple[float, Complex]:
    """The share of the power that the leading eigenvector holds, and that vector."""
    snapshots = np.nan_to_num(snapshots.astype(complex), posinf=0, neginf=0)
    snapshots -= snapshots.mean(axis=0) * (len(snapshots) > 1)
    vector = snapshots[np.linalg.norm(snapshots, axis=1).argmax()]
    for _ in range(_POWER_STEPS):
        vector = (snapshots.conj() @ vector) @ snapshots
        vector = np.nan_to_num(vector / np.linalg.norm(vector))
    return float(np.nan_to_num(np.linalg.norm(snapshots.conj() @ vector) / np.linalg.norm(snapshots))), vector


def _fit(vector: Complex, places: Integers) -> float:
    line = np.zeros(32 * (places.max() + 1), complex)
    line[places] = vector
    return float(np.abs(np.fft.fft(line)).max() ** 2 / len(vector))
