"""The snapshots of a scene. Each block has its own seed, so no chunk size can change a sample."""

from collections.abc import Iterator

import numpy as np

from rpidoa_cli.array_types import Complex, Integers
from rpidoa_cli.simulation.delays import DelayedEmitter, largest_gain
from rpidoa_cli.simulation.randomness import NOISE, RECEIVER, gaussian
from rpidoa_cli.simulation.scene import Scene
from rpidoa_cli.simulation.schedule import Schedule
from rpidoa_cli.simulation.waveform import Waveform

# The seeds are counted in blocks, so this size is part of what a seed means.
_BLOCK_VALUES = 1 << 18
# A Gaussian value passes this many deviations about once in 10¹¹ times.
_PEAK_DEVIATIONS = 7


class _SteeredEmitter:
    """The paper's model: all elements hear the same signal at once, each with its own phase."""

    def __init__(self, scene: Scene, number: int) -> None:
        self._scene, self._emitter = scene, scene.emitters[number]
        self._waveform, self._schedule = Waveform(scene, number), Schedule(scene, number)

    def _response(self, instants: Integers) -> Complex:
        """The array's response at the emitter's own frequency: one row, or one for each instant."""
        emitter, geometry = self._emitter, self._scene.geometry
        if emitter.end_angle_deg is None and np.ptp(self._schedule.offsets_hz(instants)) == 0:
            instants = instants[:1]
        scale = 1 + self._schedule.offsets_hz(instants) / self._scene.frequency_hz
        response = geometry.steering(self._schedule.angles_deg(instants), emitter.elevation_deg, scale)
        for echo in emitter.reflections:
            reflected = geometry.steering(echo.angle_deg, emitter.elevation_deg, scale)
            response += 10 ** (echo.gain_db / 20) * np.exp(1j * np.radians(echo.phase_deg)) * reflected
        return np.asarray(10 ** (emitter.snr_db / 20) * response)

    def add_to(self, block: Complex, instants: Integers) -> None:
        signal = self._waveform.at(instants).astype(np.complex64)
        block += signal[:, None] * self._response(instants).astype(np.complex64)


def receiver_gains(scene: Scene) -> Complex:
    gain, phase = np.random.default_rng([scene.error_seed, RECEIVER]).uniform(-1, 1, (2, scene.elements))
    return np.asarray(10 ** (gain * scene.gain_error_db / 20) * np.exp(1j * np.radians(phase * scene.phase_error_deg)))


def peak_amplitude(scene: Scene) -> float:
    """What I and Q stay below."""
    steady, variance = 0.0, 0.5
    for emitter in scene.emitters:
        amplitude = 10 ** (emitter.snr_db / 20) * (1 + sum(10 ** (echo.gain_db / 20) for echo in emitter.reflections))
        amplitude *= largest_gain(scene, emitter)
        steady += amplitude * (emitter.signal == "tone")
        variance += amplitude**2 / 2 * (emitter.signal != "tone")
    dc = 0 if scene.dc_db is None else 10 ** (scene.dc_db / 20)
    return float((steady + _PEAK_DEVIATIONS * np.sqrt(variance)) * np.abs(receiver_gains(scene)).max() + dc)


def blocks(scene: Scene) -> Iterator[Complex]:
    """(snapshots, elements) of complex64, in order."""
    rows = max(1, _BLOCK_VALUES // scene.elements)
    model = DelayedEmitter if scene.true_delays else _SteeredEmitter
    emitters = [model(scene, number) for number in range(len(scene.emitters))]
    gains = receiver_gains(scene).astype(np.complex64)
    for index, start in enumerate(range(0, scene.snapshots, rows)):
        instants = np.arange(start, min(start + rows, scene.snapshots))
        block = gaussian([scene.seed, NOISE, index], (len(instants), scene.elements))
        for emitter in emitters:
            emitter.add_to(block, instants)
        if scene.gain_error_db or scene.phase_error_deg:
            block *= gains
        if scene.dc_db is not None:
            block += np.float32(10 ** (scene.dc_db / 20))
        yield block


def synthesise(scene: Scene) -> Complex:
    return np.concatenate(list(blocks(scene)))
