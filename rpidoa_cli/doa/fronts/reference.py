"""A reference for a calibration may be off the centre or wide too. Its direction is known, and its gains are not."""

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.doa.fronts.focusing import Beams, Focused
from rpidoa_cli.doa.fronts.frequency import Heard, Listener
from rpidoa_cli.doa.fronts.rows import spectrum_chunks
from rpidoa_cli.doa.fronts.setting import Setting, phase_variance
from rpidoa_cli.doa.linalg import orthonormal
from rpidoa_cli.doa.noise import noise_power
from rpidoa_cli.doa.subspace.power_iteration import SCREEN_STEP, PowerIteration

_FOCUSED_STEPS = 3
# A focused reference must have this many times the power that it leaves in a beam, and fit one vector this well.
_LEAST_BEAM_SNR, _LEAST_CHANGE_FIT = 4.0, 0.99


def at_own_frequency(setting: Setting, response: Complex | None, wavevector: Real) -> tuple[Complex | None, float]:
    """The response to the one emitter of a single window, and its scale. `response` is what the plain model found."""
    observation, aperture, window = setting.observation, setting.aperture, np.zeros(1, int)
    scale = float(setting.tuning.plain_scale[0])
    if not setting.may_focus:
        return response, scale
    subspace = PowerIteration(observation.degrees_of_freedom, SCREEN_STEP).run(observation.covariance, 1, "unit")
    trace = observation.covariance.diagonal.sum(axis=1)
    noise = noise_power(trace - subspace.values[:, 0], trace, aperture.elements - 1)
    snr = np.maximum(subspace.values / noise - 1, 1e-3) / aperture.elements
    heard = Heard(
        windows=window,
        noise=noise,
        snr=snr,
        lever=np.full((1, 1), aperture.most_rms_phase * (setting.tuning.per_cycle or 0)),
        # Its error goes into every later bearing, so the reference is held to a stricter measure.
        deviation=np.sqrt(phase_variance(snr, observation.snapshots, aperture.elements) / aperture.elements) / 4,
        lags=np.full((1, 1), np.nan, complex),
    )
    found = Listener(setting, heard, lambda _: subspace.vectors).listen(lambda rows, _: rows >= 0)
    scale = float(setting.tuning.scale(found.cycles)[0, 0])
    if not (found.is_wide[0] or setting.options.wideband):
        return response, scale

    leads = (aperture.offsets @ wavevector)[None, None]
    gains = subspace.vectors * np.exp(-1j * scale * leads)
    ((_, pieces),) = spectrum_chunks(setting, window)
    for _ in range(_FOCUSED_STEPS):
        sums = (Focused.of(Beams(piece, leads, gains), observation.live) for piece in pieces(window))
        focused, before = sum(sums, next(sums)), gains
        gains = orthonormal(gains + focused.images / focused.signal[..., None])
    is_clear = focused.signal[0, 0] > _LEAST_BEAM_SNR * focused.noise(observation.live)[0]
    is_clear &= np.abs(np.vdot(before, gains)) ** 2 > _LEAST_CHANGE_FIT
    return (gains * np.exp(1j * scale * leads))[0, 0] if is_clear else None, scale
