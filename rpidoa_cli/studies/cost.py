"""Iterations, FLOPs and wall clock per estimate, on one thread."""

import time
from collections.abc import Iterator
from itertools import product

import numpy as np

from rpidoa_cli.doa.options import EstimatorOptions
from rpidoa_cli.doa.sky.line import EvenLine
from rpidoa_cli.pipeline.estimate import run_unit
from rpidoa_cli.pipeline.run.workers import thread_pool
from rpidoa_cli.simulation.scene import Emitter
from rpidoa_cli.studies import trials
from rpidoa_cli.studies.flops import counted_flops, paper_flops

_TIMED_S = 0.4


def cost_rows(methods: list[str], elements: list[int], snapshots: list[int], seed: int) -> Iterator[trials.Row]:
    trials.check_sizes(elements, snapshots)
    paper = Emitter()
    with thread_pool(1):
        for count, length in product(elements, snapshots):
            line = EvenLine(count, 0.5)
            samples = trials.draw(line, length * trials.windows_per_draw(count, length), paper, seed)
            for method in methods:
                row: trials.Row = {"method": method, "elements": count, "snapshots": length}
                row |= dict.fromkeys(("iterations", "flops", "flops_paper", "seconds"))
                row["skipped"] = trials.reason_to_skip(method, line)
                if not row["skipped"]:
                    unit = next(trials.plan_for(samples, length, EstimatorOptions(method=method)).units())
                    best_s, deadline = np.inf, time.perf_counter() + _TIMED_S
                    while (began := time.perf_counter()) < deadline:
                        batch = run_unit(unit)
                        best_s = min(best_s, time.perf_counter() - began)
                    iterations = None if batch.iterations is None else float(batch.iterations.mean())
                    shape = (method, count, length, iterations or 0)
                    formula = paper_flops(*shape)
                    row["iterations"] = iterations
                    row["flops"] = round(counted_flops(*shape, unit.context.forms_matrices(length)))
                    row["flops_paper"] = formula and round(formula)
                    row["seconds"] = best_s / unit.windows
                yield row
