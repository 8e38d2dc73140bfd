"""Whether a measurement may belong to a track, on one axis, and at what cost."""

import math

from rpidoa_cli.bundles import keyword_bundle
from rpidoa_cli.tracking.filter import State


@keyword_bundle
class Gate:
    diffusion: float  # as in the filter
    deviations: float  # that are allowed for the errors of the measurement and of the state
    motion_deviations: float  # that are allowed for motion since the state's time
    farthest: float  # that such motion may lead from the prediction, however long the silence
    coast_s: float  # After a longer silence, a target may as well have stopped as gone on.
    period: float = math.inf

    def cost(self, state: State, time_s: float, value: float, noise: float) -> float:
        """−ln of the likelihood but for a constant, or infinity outside the gate. `noise` is the value's variance."""
        step_s, offset = time_s - state.time_s, value - state.value
        innovation = abs(math.remainder(offset - state.rate * step_s, self.period))
        if abs(step_s) > self.coast_s:
            innovation = min(innovation, abs(math.remainder(offset, self.period)))
        errors = noise + state.variance
        motion = max(step_s * (2 * state.covariance + step_s * state.rate_variance), 0)
        motion = min(motion + self.diffusion * abs(step_s) ** 3 / 3, (self.farthest / self.motion_deviations) ** 2)
        if innovation**2 < self.deviations**2 * errors + self.motion_deviations**2 * motion:
            return float(innovation**2 / (errors + motion) + math.log(errors + motion)) / 2
        return math.inf

    def candidates(self, states: list[State], time_s: float, value: float, noise: float) -> list[int]:
        """A coarse gate, which quickly rules out most of the states that `cost` would, and no others."""
        return [
            at
            for at, (then_s, last, rate, variance, _, _, _) in enumerate(states)
            if abs(math.remainder(value - last, self.period)) - abs(rate * (time_s - then_s))
            < self.farthest + self.deviations * math.sqrt(noise + variance)
        ]
