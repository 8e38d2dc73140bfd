"""A reference for a calibration may be off the centre or wide too. Its direction is known, and its gains are not."""

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.doa.fronts.focusing import Focused
from rpidoa_cli.doa.fronts.frequency import Beams, measure_frequencies, with_lag_images
from rpidoa_cli.doa.linalg import orthonormal
from rpidoa_cli.doa.noise import noise_power
from rpidoa_cli.doa.problem import Problem
from rpidoa_cli.doa.subspace.power_iteration import SCREEN_STEP, PowerIteration

_FOCUSED_STEPS = 3
# A focused reference must have this many times the power that it leaves in a beam, and fit one vector this well.
_LEAST_BEAM_SNR, _LEAST_CHANGE_FIT = 4.0, 0.99


def at_own_frequency(problem: Problem, response: Complex | None, wavevector: Real) -> tuple[Complex | None, float]:
    """The response to the one emitter of a single window, and its scale. `response` is what the plain model found."""
    observation, aperture = problem.observation, problem.aperture
    scale = float(problem.tuning.plain_scale[0])
    if not problem.may_focus:
        return response, scale
    subspace = PowerIteration(observation.degrees_of_freedom, SCREEN_STEP).run(observation.covariance, 1, "unit")
    trace = observation.covariance.diagonal.sum(axis=1)
    noise = noise_power(trace - subspace.values[:, 0], trace, aperture.elements - 1)
    beams = Beams(
        responses=subspace.vectors,
        taps=subspace.vectors,
        lagged=with_lag_images(problem, subspace.vectors, subspace.lagged),
        power=subspace.values,
        noise=noise[:, None],
        # Its error goes into every later bearing, so the reference is held to a stricter measure.
        phase=np.full((1, 1), 4 * aperture.most_rms_phase),
    )
    found = measure_frequencies(problem, beams)
    scale = float(problem.tuning.scale(found.cycles)[0, 0])
    if not (found.is_wide[0] or problem.options.wideband):
        return response, scale

    leads = (aperture.offsets @ wavevector)[None, None]
    gains = subspace.vectors * np.exp(-1j * scale * leads)
    for _ in range(_FOCUSED_STEPS):
        focused, before = Focused(problem, leads, gains * aperture.elements**0.5), gains
        vectors, own_scale, _ = focused.responses()
        gains = orthonormal(vectors * np.exp(-1j * own_scale * leads))
    is_clear = focused.snr[0, 0] * aperture.elements > _LEAST_BEAM_SNR
    is_clear &= np.abs(np.vdot(before, gains)) ** 2 > _LEAST_CHANGE_FIT
    return (gains * np.exp(1j * scale * leads))[0, 0] if is_clear else None, scale
