"""The snapshots of a scene. Each block has its own seed, so no chunk size can change a sample."""

from collections.abc import Iterator

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.simulation.scene import Emitter, Scene

# The seeds are counted in blocks and frames, so these two sizes are part of what a seed means.
_BLOCK_VALUES = 1 << 18
_FRAME_SNAPSHOTS = 1 << 14
# A Gaussian value passes this many deviations about once in 10¹¹ times.
_PEAK_DEVIATIONS = 7
_NOISE, _SIGNAL, _RECEIVER = range(3)


def _gaussian(key: list[int], shape: tuple[int, ...]) -> Complex:
    """Complex, of unit power."""
    floats = np.random.Generator(np.random.SFC64(key)).standard_normal((*shape, 2), np.float32)
    floats *= np.float32(np.sqrt(0.5))
    return floats.view(np.complex64)[..., 0]


class _Waveform:
    """One emitter's signal, of unit power while it is on."""

    def __init__(self, scene: Scene, number: int) -> None:
        self._emitter, self._rate_hz = scene.emitters[number], scene.sample_rate_hz
        self._key = [scene.seed, _SIGNAL, number]
        self._frames: dict[int, Complex] = {}

    def _frame(self, index: int) -> Complex:
        """Band-limited frames overlap by half under a sine taper, which keeps the power even."""
        if index not in self._frames:
            frame = _gaussian([*self._key, index], (2 * _FRAME_SNAPSHOTS,))
            if self._emitter.bandwidth_hz:
                inside = np.abs(np.fft.fftfreq(len(frame))) <= self._emitter.bandwidth_hz / self._rate_hz / 2
                frame = np.fft.ifft(frame * inside) * len(frame) / np.sqrt(inside.sum())
            self._frames = {at: kept for at, kept in self._frames.items() if abs(at - index) < 2}
            self._frames[index] = frame * np.sin(np.pi * (np.arange(len(frame)) + 0.5) / len(frame))
        return self._frames[index]

    def at(self, instants: Integers) -> Complex:
        emitter = self._emitter
        signal = np.ones(len(instants), np.complex128)
        if emitter.signal == "gaussian":
            frames, within = np.divmod(instants, _FRAME_SNAPSHOTS)
            for index in range(frames[0], frames[-1] + 1):
                here = frames == index
                signal[here] = (
                    self._frame(index)[within[here] + _FRAME_SNAPSHOTS] + self._frame(index + 1)[within[here]]
                )
        if any(emitter.offsets_hz):
            signal *= np.exp(2j * np.pi * (offsets_hz(emitter, instants) / self._rate_hz * instants % 1))
        if emitter.burst:
            signal *= instants % sum(emitter.burst) < emitter.burst[0]
        return signal


def offsets_hz(emitter: Emitter, instants: Integers) -> Real:
    return np.asarray(np.array(emitter.offsets_hz)[instants // emitter.dwell % len(emitter.offsets_hz)])


def angles_deg(scene: Scene, emitter: Emitter, instants: Integers) -> Real:
    travel_deg = 0 if emitter.end_angle_deg is None else emitter.end_angle_deg - emitter.angle_deg
    return np.asarray(emitter.angle_deg + travel_deg * instants / max(scene.snapshots - 1, 1))


def _response(scene: Scene, emitter: Emitter, instants: Integers) -> Complex:
    """The array's response at the emitter's own frequency: one row, or one for each instant."""
    if emitter.end_angle_deg is None and np.ptp(offsets_hz(emitter, instants)) == 0:
        instants = instants[:1]
    scale = 1 + offsets_hz(emitter, instants) / scene.frequency_hz
    response = scene.geometry.steering(angles_deg(scene, emitter, instants), emitter.elevation_deg, scale)
    for echo in emitter.reflections:
        reflected = scene.geometry.steering(echo.angle_deg, emitter.elevation_deg, scale)
        response += 10 ** (echo.gain_db / 20) * np.exp(1j * np.radians(echo.phase_deg)) * reflected
    return np.asarray(10 ** (emitter.snr_db / 20) * response)


def receiver_gains(scene: Scene) -> Complex:
    gain, phase = np.random.default_rng([scene.error_seed, _RECEIVER]).uniform(-1, 1, (2, scene.elements))
    return np.asarray(10 ** (gain * scene.gain_error_db / 20) * np.exp(1j * np.radians(phase * scene.phase_error_deg)))


def peak_amplitude(scene: Scene) -> float:
    """What I and Q stay below."""
    steady, variance = 0.0, 0.5
    for emitter in scene.emitters:
        amplitude = 10 ** (emitter.snr_db / 20) * (1 + sum(10 ** (echo.gain_db / 20) for echo in emitter.reflections))
        steady += amplitude * (emitter.signal == "tone")
        variance += amplitude**2 / 2 * (emitter.signal != "tone")
    dc = 0 if scene.dc_db is None else 10 ** (scene.dc_db / 20)
    return float((steady + _PEAK_DEVIATIONS * np.sqrt(variance)) * np.abs(receiver_gains(scene)).max() + dc)


def blocks(scene: Scene) -> Iterator[Complex]:
    """(snapshots, elements) of complex64, in order."""
    rows = max(1, _BLOCK_VALUES // scene.elements)
    waveforms = [_Waveform(scene, number) for number in range(len(scene.emitters))]
    gains = receiver_gains(scene).astype(np.complex64)
    for index, start in enumerate(range(0, scene.snapshots, rows)):
        instants = np.arange(start, min(start + rows, scene.snapshots))
        block = _gaussian([scene.seed, _NOISE, index], (len(instants), scene.elements))
        for emitter, waveform in zip(scene.emitters, waveforms, strict=True):
            block += waveform.at(instants).astype(np.complex64)[:, None] * _response(scene, emitter, instants).astype(
                np.complex64
            )
        if scene.gain_error_db or scene.phase_error_deg:
            block *= gains
        if scene.dc_db is not None:
            block += np.float32(10 ** (scene.dc_db / 20))
        yield block


def synthesise(scene: Scene) -> Complex:
    return np.concatenate(list(blocks(scene)))
