"""When an emitter is on, at what frequency, and where. Instants are snapshots at the array's centre."""

from collections.abc import Iterator

import numpy as np

from rpidoa_cli.array_types import Integers, Mask, Real
from rpidoa_cli.simulation.randomness import HOPS
from rpidoa_cli.simulation.scene import Scene

# Random hops are drawn this many at a time, so the size is part of what a seed means.
_HOPS_PER_DRAW = 1024


class Schedule:
    def __init__(self, scene: Scene, number: int) -> None:
        self._emitter, self._snapshots = scene.emitters[number], scene.snapshots
        self._key = [scene.seed, HOPS, number]

    def is_on(self, instants: Integers) -> Mask:
        """An emitter with no start and no bursts was on before the capture too."""
        start, burst = self._emitter.start, self._emitter.burst
        has_begun = (instants >= start) | (start == 0)
        return has_begun & ((instants - start) % sum(burst) < burst[0]) if burst else has_begun

    def offsets_hz(self, instants: Integers) -> Real:
        emitter = self._emitter
        hops = np.maximum(instants - emitter.start, 0) // emitter.dwell
        if emitter.hop_span_hz is None:
            return np.asarray(np.array(emitter.offsets_hz)[hops % len(emitter.offsets_hz)])
        draws = range(hops.min() // _HOPS_PER_DRAW, hops.max() // _HOPS_PER_DRAW + 1)
        drawn = [np.random.default_rng([*self._key, at]).uniform(*emitter.hop_span_hz, _HOPS_PER_DRAW) for at in draws]
        return np.asarray(np.concatenate(drawn)[hops - draws.start * _HOPS_PER_DRAW])

    def angles_deg(self, instants: Integers) -> Real:
        emitter = self._emitter
        travel_deg = 0 if emitter.end_angle_deg is None else emitter.end_angle_deg - emitter.angle_deg
        return np.asarray(emitter.angle_deg + travel_deg * instants / max(self._snapshots - 1, 1))

    def transmissions(self) -> Iterator[range]:
        """The stretches in which the emitter is on and keeps its frequency."""
        emitter, snapshots = self._emitter, self._snapshots
        on, off = emitter.burst or (snapshots, 0)
        dwell = emitter.dwell if emitter.hop_span_hz or len(emitter.offsets_hz) > 1 else snapshots
        for burst in range(emitter.start, snapshots, on + off):
            start, end = burst, min(burst + on, snapshots)
            while start < end:
                stop = min(end, start + dwell - (start - emitter.start) % dwell)
                yield range(start, stop)
                start = stop
