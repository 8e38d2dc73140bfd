"""Where units of work run: here, on threads. `cluster` offers the same on Dask."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from rpidoa_cli.errors import require
from rpidoa_cli.pipeline.machine import matrix_bytes, usable_cores
from rpidoa_cli.pipeline.plan import Plan
from rpidoa_cli.pipeline.results import Batch
from rpidoa_cli.pipeline.unit import BATCH_BYTES
from rpidoa_cli.pipeline.work import run_unit

Pending = Callable[[], list[Batch]]
"""Waits for submitted work and gives its results."""

MOST_WORKERS = 1024
_LARGEST_SHARED_MATRIX_BYTES = 1 << 30


class Workers(Protocol):
    @property
    def in_flight(self) -> int:
        """How much submitted work keeps them all busy."""

    def submit(self, plan: Plan) -> Iterator[Pending]:
        """Submits the next piece of the plan each time it is advanced."""


@contextlib.contextmanager
def thread_pool(count: int | None) -> Iterator[ThreadPoolExecutor]:
    """Threads that each keep BLAS to themselves."""
    require(count is None or 1 <= count <= MOST_WORKERS, "--workers is out of range", f"Give 1 to {MOST_WORKERS}")
    # Once glibc has freed a block this large, it reuses smaller ones instead of mapping each afresh.
    np.empty(BATCH_BYTES - (1 << 20), np.uint8)
    pool = ThreadPoolExecutor(count or usable_cores())
    try:
        with threadpool_limits(1, "blas"):
            yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class _Threads:
    def __init__(self, pool: ThreadPoolExecutor, count: int) -> None:
        self._pool = pool
        self.in_flight = 3 * count

    def submit(self, plan: Plan) -> Iterator[Pending]:
        is_huge = plan.settings.estimator.needs_matrices and matrix_bytes(plan.elements) > _LARGEST_SHARED_MATRIX_BYTES
        for unit in plan.units():
            is_only_unit = unit.first_window == 0 and unit.progress == 1 and not plan.is_live
            if is_huge or (plan.recording.samples.sequential and not is_only_unit):
                yield [run_unit(unit)].copy
            else:
                yield self._pool.submit(lambda unit: [run_unit(unit)], unit).result


@contextlib.contextmanager
def local_workers(count: int | None) -> Iterator[Workers]:
    with thread_pool(count) as pool:
        yield _Threads(pool, count or usable_cores())
