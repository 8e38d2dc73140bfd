"""Monte Carlo RMSE beside the bound. All methods see the same draws, and no trial is dropped."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from rpidoa_cli.doa.arrays.line import UniformLine
from rpidoa_cli.doa.options import EstimatorOptions
from rpidoa_cli.pipeline.estimate import run_unit
from rpidoa_cli.pipeline.run.workers import thread_pool
from rpidoa_cli.studies import trials
from rpidoa_cli.studies.bounds import bounds_deg
from rpidoa_cli.studies.trials import Row

# What a trial without any angle counts as: the largest error there is.
_WORST_ERROR_DEG = 180.0


@dataclass(frozen=True)
class AccuracyStudy:
    methods: list[str]
    elements: list[int]
    snapshots: list[int]
    snr_db: list[float]
    angle_deg: float
    trials: int
    seed: int

    def rows(self, advance: Callable[[float], None]) -> Iterator[Row]:
        """`advance` is told each share of the study that is done."""
        trials.check_sizes(self.elements, self.snapshots)
        trials.check_ranges(self.elements, self.snr_db, [self.angle_deg])
        points = list(product(self.elements, self.snapshots, self.snr_db))
        with thread_pool(None) as pool:
            for count, length, level_db in points:
                skipped = {method: trials.reason_to_skip(method, count) for method in self.methods}
                squares = {method: 0.0 for method in self.methods if not skipped[method]}
                step = trials.windows_per_draw(count, length)
                draws = range(0, self.trials if squares else 0, step)
                for result in pool.map(
                    partial(self._squared_errors, list(squares), count, length, level_db, step), draws
                ):
                    squares = {method: squares[method] + result[method] for method in squares}
                    advance(1 / (len(draws) * len(points)))
                angle, level = np.array([self.angle_deg]), np.array([level_db])
                bound_deg = float(bounds_deg(UniformLine(count, 0.5), length, angle, level, stochastic=False)[0])
                for method in self.methods:
                    yield {
                        "method": method,
                        "elements": count,
                        "snapshots": length,
                        "snr_db": level_db,
                        "trials": 0 if skipped[method] else self.trials,
                        "rmse_deg": None if skipped[method] else math.sqrt(squares[method] / self.trials),
                        "crlb_deg": bound_deg if math.isfinite(bound_deg) else None,
                        "skipped": skipped[method],
                    }

    def _squared_errors(
        self, methods: list[str], count: int, length: int, level_db: float, step: int, first: int
    ) -> dict[str, float]:
        seed = int(np.random.SeedSequence([self.seed, count, length, first]).generate_state(1, np.uint64)[0])
        samples = trials.draw(count, length, min(step, self.trials - first), self.angle_deg, level_db, seed)
        squares = {}
        for method in methods:
            plan = trials.plan_for(samples, length, EstimatorOptions(method=method, detect=False))
            errors_deg = np.concatenate([run_unit(unit).angle_deg[:, 0] for unit in plan.units()]) - self.angle_deg
            squares[method] = float(np.sum(np.nan_to_num(errors_deg, nan=_WORST_ERROR_DEG) ** 2))
        return squares
