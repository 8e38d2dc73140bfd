"""Runs units of work on a Dask cluster. Scheduling and retries are Dask's."""

import contextlib
import logging
import os
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from rpidoa_cli.errors import RpidoaError, UsageError
from rpidoa_cli.pipeline.plan.planner import Plan
from rpidoa_cli.pipeline.plan.unit import Unit
from rpidoa_cli.pipeline.run.same_code import check_code, code_probe, guarded
from rpidoa_cli.pipeline.run.workers import Pending, Result, Work, Workers, run_units
from rpidoa_cli.pipeline.watch.channels import Watch

# A scheduler on a local network answers in milliseconds, so this long a silence means a wrong address.
_PATIENCE_S = 5
# With this many, a thread has its next task while a result crosses the network.
_TASKS_PER_THREAD = 4
# Dask restarts a worker that died within a few seconds. This leaves room for a slow start.
_WAIT_FOR_WORKERS_S = 30
_LOOK_EVERY_S = 0.5


@contextlib.contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        remedy = "Install it with pip install '.[cluster]' in a checkout of rpidoa"
        raise RpidoaError("--scheduler needs Dask, from the extra `cluster`", remedy) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    start = "Start one with `dask scheduler`, and give the address that it prints"
    if not address.strip():
        raise UsageError("--scheduler is empty", start)
    try:
        client = distributed.Client(address, timeout=_PATIENCE_S, set_as_default=False)
    except Exception as error:  # Each transport has errors of its own.
        raise RpidoaError(f"no Dask scheduler can be reached there ({error})", start, address) from error
    with client:
        yield _Cluster(client, address)


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._deserted_since_s: float | None = None
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_S)
        except TimeoutError:
            raise RpidoaError(
                "the scheduler has no workers", f"Start some with `dask worker {address}`", address
            ) from None
        # A worker that is just leaving gives an OSError. One that joins later is checked by each task.
        for worker, theirs in client.run(code_probe(), on_error="return").items():
            if not isinstance(theirs, OSError):
                check_code(worker, None if isinstance(theirs, Exception) else theirs)
        self.in_flight = _TASKS_PER_THREAD * sum(client.nthreads().values())

    def submit(self, plan: Plan, work: Work[Result]) -> Iterator[Pending[Result]]:
        from distributed.protocol.pickle import dumps

        if plan.is_live:
            raise UsageError("the workers cannot read a pipe", "Save the samples to a shared file")
        path = plan.recording.files[-1].absolute()
        # A stream is cheap only in order, so one worker takes all of it.
        tasks = [list(plan.units())] if plan.recording.samples.sequential else ([unit] for unit in plan.units())
        for units in tasks:
            # Pickled here, the units are opaque to Dask, so the scheduler needs no rpidoa and does not search them.
            task = guarded(dumps(partial(_run_on_worker, path, work, units)))
            yield partial(self._result, self._client.submit(task, key=f"rpidoa-{os.urandom(16).hex()}"))

    def _result(self, future: Any) -> list[Any]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            while not _is_done_within(future, _LOOK_EVERY_S):
                self._check_for_workers()
            worker, theirs, results = future.result()
        except (KilledWorker, CancelledError, OSError) as error:
            cause = f"the cluster lost its work ({type(error).__name__})"
            raise RpidoaError(cause, "Check the logs of the scheduler and the workers, then run again") from error
        check_code(worker, theirs)
        return list(results)

    def _check_for_workers(self) -> None:
        """Dask itself would wait for a new worker for ever. The later captures of a batch do not wait again."""
        if self._client.nthreads():
            self._deserted_since_s = None
        elif self._deserted_since_s is None:
            self._deserted_since_s = time.monotonic()
        elif time.monotonic() - self._deserted_since_s >= _WAIT_FOR_WORKERS_S:
            raise RpidoaError(
                f"every worker of the cluster is gone, and none has joined in {_WAIT_FOR_WORKERS_S} s",
                f"Start some with `dask worker {self._address}`, then run again",
            )


def _is_done_within(future: Any, seconds: float) -> bool:
    with contextlib.suppress(TimeoutError):
        future.exception(timeout=seconds)
    return bool(future.done())


def _run_on_worker(path: Path, work: Work[Result], units: list[Unit]) -> list[Any]:
    if not os.access(path, os.R_OK):
        raise RpidoaError(
            f"a worker cannot see {path}",
            "Put the capture on a file system that all workers mount at that path",
        )
    if not units[0].context.samples.sequential:
        return run_units(work, units)
    # Only here are the samples of a stream at hand.
    watch = Watch()
    return [result for unit in units for result in watch.add(run_units(work, [unit])[0])]
