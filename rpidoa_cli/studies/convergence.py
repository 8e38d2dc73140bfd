"""How power iteration converges, by start, direction, SNR and tolerance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from rpidoa_cli.array_types import Complex
from rpidoa_cli.doa.arrays.line import UniformLine
from rpidoa_cli.doa.direction.rooting import root_phase_steps
from rpidoa_cli.doa.options import EstimatorOptions
from rpidoa_cli.doa.sky.line import EvenLine
from rpidoa_cli.doa.subspace.observation import Observation
from rpidoa_cli.doa.subspace.power_iteration import PowerIteration
from rpidoa_cli.doa.subspace.starts import STARTS, random_rows
from rpidoa_cli.errors import require
from rpidoa_cli.pipeline.condition.conditioning import condition
from rpidoa_cli.pipeline.run.workers import thread_pool
from rpidoa_cli.simulation.scene import Emitter
from rpidoa_cli.studies import trials

NEAR_SIGNAL = "near-signal"
"""A start that knows the answer. Only a benchmark can have it."""
_NEAR_SIGNAL_ERROR = 0.01
_MOST_EXACT_ELEMENTS = 4096


@dataclass(frozen=True)
class ConvergenceStudy:
    starts: list[str]
    elements: list[int]
    snr_db: list[float]
    angles_deg: list[float]
    tolerances: list[float]
    snapshots: int
    max_iterations: int
    exact: bool
    seed: int

    def __post_init__(self) -> None:
        trials.check_sizes(self.elements, [self.snapshots])
        trials.check_ranges(self.elements, self.snr_db, self.angles_deg)
        for start, tolerance in product(self.starts, self.tolerances):
            name = STARTS[0] if start == NEAR_SIGNAL else start
            EstimatorOptions(init=name, tolerance=tolerance, max_iterations=self.max_iterations, seed=self.seed)
        require(
            not self.exact or max(self.elements) <= _MOST_EXACT_ELEMENTS,
            f"--exact is limited to {_MOST_EXACT_ELEMENTS} elements",
            "Give fewer --elements",
        )

    def __len__(self) -> int:
        return len(self.starts) * len(self.elements) * len(self.snr_db) * len(self.angles_deg) * len(self.tolerances)

    def rows(self) -> Iterator[trials.Row]:
        with thread_pool(1), np.errstate(all="ignore"):
            for count, level_db, angle_deg in product(self.elements, self.snr_db, self.angles_deg):
                line = UniformLine(count, 0.5)
                samples = trials.draw(
                    EvenLine(count, 0.5), self.snapshots, Emitter(angle_deg=angle_deg, snr_db=level_db), self.seed
                )
                if self.exact:
                    samples = _exact_snapshots(line.steering(angle_deg), level_db)
                observation = condition(
                    next(trials.plan_for(samples, len(samples), EstimatorOptions()).units())
                ).observation
                ratio = _eigenvalue_ratio(samples)
                for start, tolerance in product(self.starts, self.tolerances):
                    row = {
                        "init": start,
                        "elements": count,
                        "snr_db": level_db,
                        "angle_deg": angle_deg,
                        "tolerance": tolerance,
                    }
                    # The paper's bound: (N − 1)·(λ₂/λ₁)ⁿ ≤ tolerance.
                    bound = math.ceil(math.log(tolerance / (count - 1)) / math.log(ratio))
                    yield (
                        row
                        | self._iterate(observation, line, angle_deg, start, tolerance)
                        | {"iterations_bound": bound}
                    )

    def _iterate(
        self, observation: Observation, line: UniformLine, angle_deg: float, start: str, tolerance: float
    ) -> trials.Row:
        errors: list[float] = []
        iteration = PowerIteration(observation.snapshots, self.max_iterations, tolerance)
        iteration.on_iteration = lambda residuals: errors.append(float(residuals[0, 0]))
        nudge = _NEAR_SIGNAL_ERROR * random_rows(1, line.elements, self.seed) / np.sqrt(2)
        initial = (line.steering(angle_deg) + nudge)[None] if start == NEAR_SIGNAL else start
        subspace = iteration.run(observation.covariance, 1, initial, self.seed)
        return {
            "iterations": int(subspace.iterations[0]),
            "converged": bool(subspace.converged[0]),
            # Only a restart goes on after the tolerance was met.
            "stalled_at": next((at for at, error in enumerate(errors[:-1], start=1) if error <= tolerance), None),
            "estimate_deg": float(line.angle_deg(root_phase_steps(subspace.vectors, observation.live))[0][0, 0]),
            "errors": errors,
        }


def _exact_snapshots(steering: Complex, snr_db: float) -> Complex:
    """Snapshots without a mean, whose covariance is exactly that of the emitter in white noise."""
    rows = np.vstack([np.eye(len(steering)), 10 ** (snr_db / 20) * steering])
    return np.vstack([rows, -rows])


def _eigenvalue_ratio(samples: Complex) -> float:
    centred = samples - samples.mean(axis=0, dtype=np.complex128)
    gram = centred @ centred.conj().T if len(centred) < centred.shape[1] else centred.conj().T @ centred
    values = np.append(0, np.linalg.eigvalsh(gram))
    return float(np.clip(np.nan_to_num(values[-2] / values[-1]), 1e-300, 1 - 1e-12))
