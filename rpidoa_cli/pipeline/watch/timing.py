"""Finds the windows of a group in which channels are out of step.

Measuring every window would take far longer than estimating it. But a slip stays, so the end of a group is measured,
and any window that stands out. Only where one of those shows a delay is its beginning and its end sought.
"""

from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rpidoa_cli.array_types import Mask
from rpidoa_cli.doa.delays import FEWEST_SNAPSHOTS, measure_delays, seem_in_step
from rpidoa_cli.pipeline.results import NamedDelays, Symptoms
from rpidoa_cli.pipeline.watch.stretches import LONG, QUICK, Fault, Stretches, power_of_two

_SHORT = 512
# The first look takes more channels than the others, up to so many samples.
_LOOKED_AT_SAMPLES = 1 << 16
_SILENT_CHANNELS = 3
STANDS_OUT = 5.0
"""A window stands out if its misfit is this many times that of the others, and of what noise gives."""
_MOST_FAULTS = 4
# Below −12 dB, two channels have too little in common to time them. False alarms are weaker than that too.
_LEAST_SNR = 0.06


class TimingCheck:
    def __init__(self, group: Symptoms, *, is_first: bool, is_at_an_end: bool) -> None:
        self._group, self._is_first, self._is_at_an_end = group, is_first, is_at_an_end
        self.stretches = Stretches(group.context, group.span, group.kept or None)
        self._starts, self._window, self._misfit = group.starts, group.length, group.misfit
        self._found = np.flatnonzero(group.snr > _LEAST_SNR)
        self._is_out = np.zeros(len(group.starts), bool)

    def run(self) -> tuple[Mask, NamedDelays]:
        """Which windows are out of step, and the first fault that was found."""
        length = self.stretches.length(
            LONG if self._is_first or (self._is_at_an_end and not len(self._found)) else QUICK
        )
        if length < FEWEST_SNAPSHOTS:
            return self._is_out, ()
        faults: list[Fault] = []
        for window, start, most in self._places(length):
            if not self._is_out[window] and (fault := self._look(window, start, most)):
                self._spread(fault, window, start)
                faults.append(fault)
        return self._is_out, faults[0].named if faults else ()

    def _start(self, window: int) -> int:
        return int(self._starts[window])

    def _window_at(self, snapshot: int) -> int:
        """The last that begins no later, or else the first."""
        return max(int(np.searchsorted(self._starts, snapshot, "right")) - 1, 0)

    def _places(self, length: int) -> Iterator[tuple[int, int, int]]:
        """Windows that are worth a look, each with the start and the length of a stretch."""
        found, last = self._found, len(self._starts) - 1
        if self._window >= 2 * length and not last:
            yield from ((0, self._start(0) + (self._window - length) * half // 2, length) for half in (2, 0, 1))
            return
        latest = int(found[-1]) if len(found) else -1
        if len(found):
            yield latest, self._start(latest) + self._window - length, length
        # A slip may leave nothing to detect, but it leaves the power. A whole group of that is nearly always noise.
        power = self._group.power[max(latest, 0) :]
        loudest = max(latest, 0) + int(np.flatnonzero(~(power < 0.8 * power.max()))[-1])
        if loudest > latest and (len(found) or self._is_at_an_end):
            end = self._start(loudest) + self._window
            most = length if latest < 0 else min(length, max(power_of_two(end - self._start(latest + 1)), _SHORT))
            yield loudest, end - most, most
        for _ in range(_MOST_FAULTS):
            worst = int(np.where(self._is_out, 0, self._misfit).argmax())
            if self._is_out[worst] or self._misfit[worst] < STANDS_OUT * self._usual_misfit:
                return
            yield worst, self._start(worst), length
            if not self._is_out[worst]:
                return

    def _look(self, window: int, start: int, length: int, *, may_shorten: bool = True) -> Fault | None:
        group, stretches = self._group, self.stretches
        most = _LOOKED_AT_SAMPLES // length if self._is_first else 0
        if len(channels := stretches.some_channels(group.live[window], group.worst[window], most)) < 2:
            return None
        verdict = seem_in_step(stretches.read(start, length, channels))
        stretches.were_in_step |= bool(verdict)
        if not verdict or self._misfit[window] > STANDS_OUT * self._usual_misfit:
            is_amiss = self._misfit[window] > STANDS_OUT or not group.hearing[window].all()
            if fault := stretches.fault_at(
                start, length, channels[: _SILENT_CHANNELS if verdict is None else None], is_amiss=is_amiss
            ):
                return fault
        # The stretch may hold the slip itself, which makes the phase crooked. Its end lies behind that.
        shorter = min(max(power_of_two(self._window), _SHORT), length // 4)
        if may_shorten and shorter >= FEWEST_SNAPSHOTS and self._has_changed(window, start):
            end = min(start + length, self._start(window) + self._window)
            return self._look(window, end - shorter, shorter, may_shorten=False)
        return None

    def _has_changed(self, window: int, start: int) -> bool:
        """Whether the window is unlike the usual one, or unlike the first of the stretch from `start`."""
        group, first = self._group, self._window_at(start)
        if self._window >= 4 * _SHORT or self._misfit[window] > STANDS_OUT * self._usual_misfit:
            return True
        has_jumped = (group.wavevector[window] - group.wavevector[first]) ** 2 > 50 * group.variance[window]
        return bool(has_jumped.any() or (group.hearing[window] != group.hearing[first]).any())

    @cached_property
    def _usual_misfit(self) -> float:
        """That of the better windows, if there are enough to tell."""
        some = np.sort(self._misfit[self._found[:: 1 + len(self._found) // 64]])
        return float(max(some[len(some) // 8], 1)) if len(some) > 1 else 1.0

    def _spread(self, fault: Fault, window: int, start: int) -> None:
        """Marks the windows between the nearest ones on each side that are shown to be in step."""
        delays, sureness = fault.delays, fault.delays.sureness
        pair = np.sort([delays.reference, int(sureness.argmax())])
        allowed, delay = self.stretches.allowed.select(pair), abs(delays.samples[sureness.argmax()])

        def is_in_step(window: int, leans_back: bool) -> bool:
            """A window that is too short to tell is lengthened toward the fault, to err on that side."""
            length = min(max(power_of_two(self._window), _SHORT), fault.length)
            while True:
                spare = self._window - length
                first = self._start(window) + (min(spare, 0) if leans_back else max(spare, 0))
                again = measure_delays(self.stretches.read(first, length, pair), allowed, 0)
                late, deviation = abs(again.samples[1]), again.deviation[1]
                is_sure = again.is_coherent.all() and 6 * deviation < delay
                if is_sure or length >= fault.length:
                    return bool(
                        again.is_coherent.all() and late < min(4 * deviation + allowed.against(0)[1], delay / 2)
                    )
                length *= 2

        # At the start of a capture the stretch reaches on past its window, and the fault may lie only there.
        if start < self._group.span.start and is_in_step(window, leans_back=False):
            window = max(self._window_at(self._group.span.start + fault.length - self._window), window)
        # Only a window with a bearing is sure to hold a signal.
        earlier, later = self._found[self._found < window].tolist(), self._found[self._found > window].tolist()
        good = bisect_left(earlier, True, key=lambda at: not is_in_step(at, leans_back=False))
        bad = bisect_left(later, True, key=lambda at: is_in_step(at, leans_back=True))
        self._is_out[earlier[good - 1] + 1 if good else 0 : later[bad] if bad < len(later) else None] = True
