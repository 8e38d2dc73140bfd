"""Where units of work run: here, on threads. `cluster` offers the same on Dask."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import lru_cache, partial
from itertools import islice
from typing import Protocol, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from rpidoa_cli.capture.storage.shrinking import refusing_shrunk_files
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.errors import require
from rpidoa_cli.pipeline.plan.machine import matrix_bytes, usable_cores
from rpidoa_cli.pipeline.plan.planner import Plan
from rpidoa_cli.pipeline.plan.spreading import Item, Outcome, Spread, one_by_one
from rpidoa_cli.pipeline.plan.unit import BATCH_BYTES, Unit

Result = TypeVar("Result")
Work = Callable[[Unit, Spread], Result]
"""What a job does with each unit. It must be a module's function, so that it pickles."""
Pending = Callable[[], list[Result]]
"""Waits for submitted work and gives its results."""

MOST_WORKERS = 1024
# Units whose matrices are larger than this run one at a time, so that memory holds only one.
_LARGEST_SHARED_MATRIX_BYTES = 1 << 30
_SLIGHT_SAMPLES, _SLIGHT_MATRIX_ELEMENTS = 1 << 18, 64
# One unit runs, one waits, and one is being written out.
_UNITS_PER_THREAD = 3


class Workers(Protocol):
    @property
    def in_flight(self) -> int:
        """How much submitted work keeps them all busy."""

    def submit(self, plan: Plan, work: Work[Result]) -> Iterator[Pending[Result]]:
        """Submits the next piece of the plan each time it is advanced."""


def run_units(work: Work[Result], units: list[Unit], spread: Spread = one_by_one) -> list[Result]:
    with refusing_shrunk_files():
        return [work(unit, spread) for unit in units]


@lru_cache(maxsize=1)
def _loaded_libraries(_module_count: int) -> ThreadpoolController:
    """The search takes longer than a small estimate, so it is repeated only after an import."""
    return ThreadpoolController()


class _OneBlasThread:
    """The limit is the process's. Runs may overlap and end in any order, so the last one lifts it."""

    def __init__(self) -> None:
        self._lock, self._runs = threading.RLock(), 0
        self._limit = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._runs:
                self._limit.enter_context(_loaded_libraries(len(sys.modules)).limit(limits=1, user_api="blas"))
            self._runs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs:
                self._limit.close()


_ONE_BLAS_THREAD = _OneBlasThread()


def check_worker_count(count: int | None) -> None:
    require(count is None or 1 <= count <= MOST_WORKERS, "--workers is out of range", f"Give 1 to {MOST_WORKERS}")


@contextlib.contextmanager
def thread_pool(count: int | None) -> Iterator[ThreadPoolExecutor]:
    """Threads that each keep BLAS to themselves."""
    check_worker_count(count)
    active()  # A wrong RPIDOA_KERNEL is refused now, and not once for each capture.
    # Once glibc has freed a block this large, it reuses smaller ones instead of mapping each afresh.
    np.empty(BATCH_BYTES - (1 << 20), np.uint8)
    pool = ThreadPoolExecutor(count or usable_cores())
    try:
        with _ONE_BLAS_THREAD:
            yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class _Threads:
    def __init__(self, pool: ThreadPoolExecutor, count: int) -> None:
        self._pool, self._count = pool, count
        self.in_flight = _UNITS_PER_THREAD * count

    def submit(self, plan: Plan, work: Work[Result]) -> Iterator[Pending[Result]]:
        is_huge = (
            plan.settings.estimator.needs_matrices(plan.elements)
            and matrix_bytes(plan.elements) > _LARGEST_SHARED_MATRIX_BYTES
        )
        for unit in plan.units():
            is_only_unit = unit.first_window == 0 and unit.progress == 1 and not plan.is_live
            must_precede_next = is_huge or (plan.recording.samples.sequential and not is_only_unit)
            if must_precede_next or (is_only_unit and _is_slight(plan, unit)):
                yield partial(_finished, run_units(work, [unit]))
            else:
                yield self._pool.submit(run_units, work, [unit], self._spread).result

    def _spread(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        """What no other thread has begun is taken back, so a full pool cannot wait for itself."""
        remaining = iter(items)
        while group := list(islice(remaining, self._count)):
            yield from self._share(function, group)

    def _share(self, function: Callable[[Item], Outcome], group: list[Item]) -> Iterator[Outcome]:
        # With the context goes the watch over the unit's files.
        offered = [self._pool.submit(copy_context().run, function, item) for item in group[1:]]
        yield function(group[0])
        for item, future in zip(group[1:], offered, strict=True):
            yield function(item) if future.cancel() else future.result()


def _is_slight(plan: Plan, unit: Unit) -> bool:
    """Whether it is nearly all Python, which threads only slow down by passing the lock to and fro."""
    is_cubic = plan.settings.estimator.needs_matrices(plan.elements) and plan.elements > _SLIGHT_MATRIX_ELEMENTS
    return not is_cubic and unit.windows * unit.length * plan.elements <= _SLIGHT_SAMPLES


def _finished(results: list[Result]) -> list[Result]:
    return results


@contextlib.contextmanager
def local_workers(count: int | None) -> Iterator[Workers]:
    with thread_pool(count) as pool:
        yield _Threads(pool, count or usable_cores())
