"""Flags the windows whose channels are out of step or dead.

Windows are judged in groups that the capture alone fixes, so a batch waits here until its last group is complete.
Only a stream cannot be read again, and its groups are what has arrived.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from rpidoa_cli.array_types import Mask
from rpidoa_cli.capture.storage.shrinking import refusing_shrunk_files
from rpidoa_cli.doa.columns import joined, selected
from rpidoa_cli.pipeline.plan.unit import BATCH_BYTES, SAMPLE_BYTES
from rpidoa_cli.pipeline.results import Batch, NamedDelays, Symptoms, flag_bits
from rpidoa_cli.pipeline.watch.timing import STANDS_OUT, TimingCheck

_GROUP_BYTES, _MOST_GROUP_WINDOWS = 192 << 20, 1 << 15
Result = TypeVar("Result")


class Watch:
    """Over one capture. A result that has no symptoms passes at once."""

    def __init__(self) -> None:
        self._waiting: list[Batch] = []
        self._unjudged: Symptoms | None = None
        self._is_out: Mask = np.zeros(0, bool)  # of the waiting windows that have been judged
        self._delays: NamedDelays = ()
        self._is_first = True
        # Of a stream: the snapshot from which the next look is due, the misfit at the last, and whether a fault lasts.
        self._due_at, self._misfit, self._is_faulty = 0, 0.0, False

    def add(self, result: Result) -> Iterator[Result | Batch]:
        """Gives the results that are complete with this one."""
        if not (isinstance(result, Batch) and (symptoms := result.symptoms)):
            yield result
            return
        if self._unjudged and (self._unjudged.span, self._unjudged.length) != (symptoms.span, symptoms.length):
            yield from self.close()
        self._waiting.append(result)
        self._unjudged = joined([self._unjudged, symptoms]) if self._unjudged else symptoms
        samples = symptoms.context.samples
        size = min(max(_GROUP_BYTES // (symptoms.length * samples.channels * SAMPLE_BYTES), 1), _MOST_GROUP_WINDOWS)
        while self._unjudged and (samples.sequential or result.progress == 1 or len(self._unjudged.starts) >= size):
            self._judge(len(symptoms.starts) if samples.sequential else size, has_ended=result.progress == 1)
        yield from self._complete()

    def close(self) -> Iterator[Batch]:
        """Gives all that still wait."""
        if self._unjudged:
            self._judge(len(self._unjudged.starts), has_ended=False)
        yield from self._complete()

    def _judge(self, count: int, *, has_ended: bool) -> None:
        assert self._unjudged
        is_taken = np.arange(len(self._unjudged.starts)) < count
        group, self._unjudged = (
            selected(self._unjudged, is_taken),
            None if is_taken.all() else selected(self._unjudged, ~is_taken),
        )
        context, is_last, is_out = group.context, has_ended and not self._unjudged, np.zeros(len(group.starts), bool)
        # A wrong reading gives delays too, but they would be the wrong lead. So does the echo of a room.
        is_due = not (context.is_layout_suspect or context.is_real or context.matrix_snapshots is not None)
        end, misfit = int(group.starts[-1]) + group.length, float(group.misfit.max())
        is_stream = context.samples.sequential
        # The groups of a stream are small, so only some are looked at.
        is_due &= (
            not is_stream or is_last or self._is_faulty or end >= self._due_at or misfit >= STANDS_OUT * self._misfit
        )
        if is_due:
            check = TimingCheck(group, is_first=self._is_first, is_at_an_end=self._is_first or is_last or is_stream)
            with np.errstate(all="ignore"), refusing_shrunk_files():
                is_out, named = check.run()
            is_out |= is_stream and self._is_faulty and not named and not check.stretches.were_in_step
            self._due_at = end + min(end // 4, BATCH_BYTES // (SAMPLE_BYTES * context.samples.channels))
            self._misfit, self._is_faulty, self._delays = max(misfit, 1), bool(is_out[-1]), self._delays or named
        self._is_out, self._is_first = np.concatenate([self._is_out, is_out]), False

    def _complete(self) -> Iterator[Batch]:
        while self._waiting and len(self._waiting[0]) <= len(self._is_out):
            batch = self._waiting.pop(0)
            is_out, self._is_out = np.split(self._is_out, [len(batch)])
            symptoms = batch.symptoms
            assert symptoms
            if is_out.any() or not symptoms.hearing.all():
                # A channel that is very late seems deaf, and is named as late.
                is_dead = ~np.where(is_out[:, None], symptoms.live, symptoms.hearing)
                has_dead = np.asarray(is_dead.any(axis=1) & ~is_dead.all(axis=1))
                dead = symptoms.context.channel_numbers(np.flatnonzero(is_dead[has_dead].any(axis=0)).tolist())
                flags = batch.flags | flag_bits({"channel_delay": is_out, "dead_channel": has_dead})
                batch = replace(
                    batch, flags=flags, findings=replace(batch.findings, dead_channels=dead, delays=self._delays)
                )
            yield replace(batch, symptoms=None)
