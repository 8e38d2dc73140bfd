"""Monte Carlo RMSE beside the bound. All methods see the same draws, and no trial is dropped."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from rpidoa_cli.array_types import Real
from rpidoa_cli.doa.options import EstimatorOptions
from rpidoa_cli.doa.sky.geometry import Geometry
from rpidoa_cli.pipeline.estimate import run_unit
from rpidoa_cli.pipeline.plan.array_choice import ArrayChoice
from rpidoa_cli.pipeline.plan.settings import Inputs
from rpidoa_cli.pipeline.run.workers import thread_pool
from rpidoa_cli.quantities import check_angle, signed_deg
from rpidoa_cli.simulation.scene import Emitter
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
    array: ArrayChoice
    frequency_hz: float | None
    angle_deg: float
    elevation_deg: float
    trials: int
    seed: int

    def rows(self, advance: Callable[[float], None]) -> Iterator[Row]:
        """`advance` is told each share of the study that is done."""
        trials.check_sizes(self.elements, self.snapshots)
        trials.check_ranges(self.elements, self.snr_db)
        geometries = [trials.scene_geometry(self.array, count, self.frequency_hz) for count in self.elements]
        points = list(product(geometries, self.snapshots, self.snr_db))
        with thread_pool(None) as pool:
            for geometry, length, level_db in points:
                check_angle(self.angle_deg, on_line=geometry.is_line)
                skipped = {method: trials.reason_to_skip(method, geometry) for method in self.methods}
                squares = {method: np.zeros(2) for method in self.methods if not skipped[method]}
                step = trials.windows_per_draw(geometry.elements, length)
                draws = range(0, self.trials if squares else 0, step)
                for result in pool.map(
                    partial(self._squared_errors, list(squares), geometry, length, level_db, step), draws
                ):
                    squares = {method: squares[method] + result[method] for method in squares}
                    advance(1 / (len(draws) * len(points)))
                direction_deg = np.array([[self.angle_deg, self.elevation_deg]])
                (bounds,) = bounds_deg(geometry, length, direction_deg, level_db, stochastic=False).tolist()
                bounds = [bound if math.isfinite(bound) else None for bound in bounds]
                for method in self.methods:
                    rmse_deg = [None, None] if skipped[method] else np.sqrt(squares[method] / self.trials).tolist()
                    row = {
                        "method": method,
                        "elements": geometry.elements,
                        "snapshots": length,
                        "snr_db": level_db,
                        "trials": 0 if skipped[method] else self.trials,
                        "rmse_deg": rmse_deg[0],
                        "crlb_deg": bounds[0],
                        "skipped": skipped[method],
                    }
                    if self.array.shape not in (None, "line"):
                        seen = geometry.sees_elevation
                        row |= {
                            "elevation_rmse_deg": rmse_deg[1] if seen else None,
                            "elevation_crlb_deg": bounds[1] if seen else None,
                        }
                    yield row

    def _squared_errors(
        self, methods: list[str], geometry: Geometry, length: int, level_db: float, step: int, first: int
    ) -> dict[str, Real]:
        """Summed over some trials, for the angle and the elevation."""
        seed = int(
            np.random.SeedSequence([self.seed, geometry.elements, length, first]).generate_state(1, np.uint64)[0]
        )
        emitter = Emitter(angle_deg=self.angle_deg, elevation_deg=self.elevation_deg, snr_db=level_db)
        samples = trials.draw(geometry, length * min(step, self.trials - first), emitter, seed)
        inputs, squares = Inputs(array=self.array, frequency_hz=self.frequency_hz), {}
        held_deg = self.elevation_deg if geometry.is_line and self.elevation_deg else None
        for method in methods:
            plan = trials.plan_for(samples, length, EstimatorOptions(method=method, detect=False), inputs, held_deg)
            found = [run_unit(unit).sources for unit in plan.units()]
            errors_deg = [
                np.concatenate([signed_deg(each.angle_deg[:, 0] - self.angle_deg) for each in found]),
                np.concatenate(
                    [
                        [0] if each.elevation_deg is None else each.elevation_deg[:, 0] - self.elevation_deg
                        for each in found
                    ]
                ),
            ]
            squares[method] = np.array([np.sum(np.nan_to_num(each, nan=_WORST_ERROR_DEG) ** 2) for each in errors_deg])
        return squares
