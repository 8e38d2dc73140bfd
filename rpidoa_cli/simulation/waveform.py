"""One emitter's signal, of unit power while it is on."""

from collections.abc import Iterator
from itertools import count, pairwise

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.doa.arrays.phases import phasors
from rpidoa_cli.simulation.randomness import SIGNAL, gaussian
from rpidoa_cli.simulation.scene import Scene
from rpidoa_cli.simulation.schedule import Schedule

# The seeds are counted in frames, so this size is part of what a seed means.
FRAME_SNAPSHOTS = 1 << 14


class Waveform:
    def __init__(self, scene: Scene, number: int) -> None:
        self._emitter, self._rate_hz = scene.emitters[number], scene.sample_rate_hz
        self._schedule = Schedule(scene, number)
        self._key = [scene.seed, SIGNAL, number]
        self._frames: dict[int, Complex] = {}

    def _new_frame(self, index: int) -> Complex:
        """Band-limited frames overlap by half under a sine taper, which keeps the power even."""
        # Frames before the capture have a negative index, which a seed cannot hold.
        frame = gaussian([*self._key, index % (1 << 64)], (2 * FRAME_SNAPSHOTS,))
        if self._emitter.bandwidth_hz:
            inside = np.abs(np.fft.fftfreq(len(frame))) <= self._emitter.bandwidth_hz / self._rate_hz / 2
            frame = np.fft.ifft(frame * inside) * len(frame) / np.sqrt(inside.sum())
        return np.asarray(frame * np.sin(np.pi * (np.arange(len(frame)) + 0.5) / len(frame)))

    def _frame(self, index: int) -> Complex:
        if index not in self._frames:
            self._frames = {at: kept for at, kept in self._frames.items() if abs(at - index) < 2}
            self._frames[index] = self._new_frame(index)
        return self._frames[index]

    def at(self, instants: Integers) -> Complex:
        emitter = self._emitter
        signal = np.ones(len(instants), np.complex128)
        if emitter.signal == "gaussian":
            frames, within = np.divmod(instants, FRAME_SNAPSHOTS)
            for index in range(frames[0], frames[-1] + 1):
                here = frames == index
                signal[here] = self._frame(index)[within[here] + FRAME_SNAPSHOTS] + self._frame(index + 1)[within[here]]
        if emitter.farthest_offset_hz:
            signal *= np.exp(2j * np.pi * (self._schedule.offsets_hz(instants) / self._rate_hz * instants % 1))
        if emitter.burst or emitter.start:
            signal *= self._schedule.is_on(instants)
        return signal

    def shifted(self, first_frame: int, shifts: Real) -> Iterator[Complex]:
        """The signal at each instant plus each of `shifts`, frame after frame: (shifts, FRAME_SNAPSHOTS).

        The shifts are within half a snapshot, which is where bursts and hops have their edges.
        """
        for index, envelope in enumerate(self._envelopes(first_frame, shifts), first_frame):
            instants = index * FRAME_SNAPSHOTS + np.arange(FRAME_SNAPSHOTS)
            if self._emitter.farthest_offset_hz:
                turns = self._schedule.offsets_hz(instants) / self._rate_hz * (instants + shifts[:, None])
                envelope = envelope * turned(turns)
            yield envelope * self._schedule.is_on(instants)

    def _envelopes(self, first_frame: int, shifts: Real) -> Iterator[Complex]:
        from scipy import fft

        while self._emitter.signal == "tone":
            yield np.ones((len(shifts), FRAME_SNAPSHOTS), np.complex64)
        # A frame tapers to nothing at both ends, so a circular shift carries nothing around.
        ramps = turned(shifts[:, None] * fft.fftfreq(2 * FRAME_SNAPSHOTS))
        frames = (fft.ifft(fft.fft(self._new_frame(at).astype(np.complex64)) * ramps) for at in count(first_frame))
        for earlier, later in pairwise(frames):
            yield earlier[:, FRAME_SNAPSHOTS:] + later[:, :FRAME_SNAPSHOTS]


def turned(turns: Real) -> Complex:
    """exp(j·2π·turns) in single precision, which is enough once the whole turns are gone."""
    return phasors((turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi))
