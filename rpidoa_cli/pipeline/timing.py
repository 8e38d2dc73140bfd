"""Finds the windows in which channels are out of step.

Measuring every window would take far longer than estimating it. But a slip stays, so the end of a unit is measured,
and any window that stands out. Only where one of those shows a delay is its beginning and its end sought.
"""

from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.bearings import Bearings
from rpidoa_cli.doa.delays import FEWEST_SNAPSHOTS, Allowance, Delays, against_majority, measure_delays, seem_in_step
from rpidoa_cli.doa.kernel.block import Block
from rpidoa_cli.doa.linalg import evenly_picked, real_diagonal, row_sums, squared_magnitude
from rpidoa_cli.pipeline.condition.conditioning import Conditioned
from rpidoa_cli.pipeline.condition.impulses import struck_snapshots
from rpidoa_cli.pipeline.plan.unit import BATCH_BYTES, SAMPLE_BYTES, Context, Unit
from rpidoa_cli.snapshots import Snapshots

# Receivers that are in step differ by less, through their filters. At the band's edge this is 9° of phase.
LEAST_SAMPLES = 0.05
# A quick look, a longer one at the start of a capture, and the longest: snapshots, and bytes to read for them.
_QUICK, _LONG, _LONGEST = (4096, 1 << 20), (16384, 4 << 20), (1 << 17, 2 * BATCH_BYTES)
_SHORT = 512
# A look takes a few channels, and more of them if it is short.
_LOOKED_AT_SAMPLES = 1 << 16
_FEWEST_CHANNELS, _WORST_CHANNELS, _SILENT_CHANNELS = 8, 2, 3
# A window stands out if its misfit is this many times that of the last one, and of what noise gives.
_STANDS_OUT = 5.0
_MOST_FAULTS = 4
# Below −12 dB, two channels have too little in common to time them. False alarms are weaker than that too.
_LEAST_SNR = 0.06
# A delay of fewer deviations must show in the longest look too.
_PLAIN_DEVIATIONS = 10.0
_MOST_NAMED = 16

NamedDelays = tuple[tuple[int, float], ...]
"""Channels as the file counts them, each with the samples that it is late by."""


@bundle
class Fault:
    """Of the stretch of `length` snapshots that it was found in."""

    delays: Delays
    length: int
    named: NamedDelays


class Stretches:
    """Runs of the snapshots in `span`. Of a stream, only what was `kept` can be had."""

    def __init__(self, context: Context, span: range, kept: list[tuple[int, Snapshots]] | None = None) -> None:
        self._context, self._span, self._kept = context, span, kept

    def length(self, look: tuple[int, int]) -> int:
        most = min(look[0], max(look[1] // (SAMPLE_BYTES * self._context.samples.channels), FEWEST_SNAPSHOTS))
        return _power_of_two(min(most, self._kept[0][1].count if self._kept else len(self._span)))

    def read(self, start: int, length: int, elements: Integers) -> Complex:
        """(snapshots, elements), from as near to `start` as there are that many."""
        if self._kept:
            first, piece = self._kept[-1] if start + length > self._kept[-1][0] else self._kept[0]
            first, piece = (first, piece) if piece.count >= length else self._kept[0]
            start = min(max(start - first, 0), piece.count - length)
            return np.asarray(piece.windows(np.array([start]), length)[0].take(elements, axis=1))
        start = min(max(start, self._span.start), self._span.stop - length)
        snapshots = self._context.read(start, length)
        if len(elements) < snapshots.channels:
            snapshots = snapshots.take(elements.tolist())
        return snapshots.decoded()

    def measure(self, start: int, length: int, allowed: Allowance) -> Delays:
        """On all channels, and for longer if this stretch leaves a doubt."""

        def measured(length: int) -> Delays:
            snapshots = self.read(start, length, np.arange(self._context.elements))
            # One impulse correlates with the next as a late copy would.
            return measure_delays(snapshots * ~struck_snapshots(Block.of(snapshots[None])).T, allowed)

        delays = measured(length)
        is_short = not delays.is_coherent.all() or np.abs(delays.samples).max() > length / 8
        is_plain = delays.sureness.max() > _PLAIN_DEVIATIONS
        if (is_short or not is_plain) and (longest := self.length(_LONGEST)) > length:
            longer = measured(longest)
            if longer.is_delayed.sum() >= delays.is_delayed.sum() or not is_plain:
                return longer
        return delays

    def survey(self, allowed: Allowance) -> Delays | None:
        """A thorough look at the start, the middle and the end. It gives one with a fault, or else the surest."""
        length = self.length((_LONG[0] * 2, _LONGEST[1]))
        if length < FEWEST_SNAPSHOTS:
            return None
        spare = len(self._span) - length
        starts = sorted({self._span.start + spare * half // 2 for half in range(3)})
        looks = [self.measure(start, length, allowed) for start in starts]
        if (last := min(length // 4, _QUICK[0])) >= FEWEST_SNAPSHOTS:
            looks.append(self.measure(self._span.stop - last, last, allowed))
        return min(looks, key=lambda look: (not look.is_delayed.any(), -look.is_coherent.sum(), look.deviation.mean()))

    def fault_near(self, start: int, worst: Integers) -> NamedDelays:
        """A quick look at a few channels and the `worst`, and a thorough one only if that shows a delay."""
        length, count, allowed = self.length(_LONG), self._context.elements, self._context.allowance(LEAST_SAMPLES)
        some = np.union1d(evenly_picked(count, _FEWEST_CHANNELS), worst)
        if (
            length < FEWEST_SNAPSHOTS
            or not measure_delays(self.read(start, length, some), allowed.select(some)).is_delayed.any()
        ):
            return ()
        delays = self.measure(start, length, allowed)
        return self.name(delays, allowed) if delays.is_delayed.any() else ()

    def name(self, delays: Delays, allowed: Allowance) -> NamedDelays:
        elements, samples = against_majority(delays, allowed)
        return tuple(zip(self._context.channel_numbers(elements.tolist()), samples.tolist(), strict=True))


def describe_delays(delays: NamedDelays) -> str:
    shown = [
        f"channel {channel} is {abs(samples):.2f} samples {'late' if samples > 0 else 'early'}"
        for channel, samples in delays[:_MOST_NAMED]
    ]
    more = f" and {len(delays) - _MOST_NAMED:,} more are out of step" if len(delays) > _MOST_NAMED else ""
    return (
        f"{', '.join(shown)}{more}, which the array's size cannot explain and which spoils or hides bearings; start "
        "the receivers together, or measure the delays with rpidoa calibrate on a wideband reference of the same run"
    )


def _power_of_two(count: int) -> int:
    return 1 << (max(count, 1).bit_length() - 1)


def check_timing(unit: Unit, conditioned: Conditioned, bearings: Bearings) -> tuple[Mask, NamedDelays]:
    """Which windows are out of step, and the first fault that was found."""
    # A wrong reading gives delays too, but they would be the wrong lead. So does the echo of a room.
    if unit.context.is_layout_suspect or unit.context.is_real or unit.context.matrix_snapshots is not None:
        return np.zeros(unit.windows, bool), ()
    check, watch = _Check(unit, conditioned, bearings), unit.context.watch
    if not unit.context.samples.sequential:
        return check.run()
    # The units of a stream are small, so only some are looked at.
    end = unit.start + unit.hop * (unit.windows - 1) + conditioned.length
    misfit = float(check.misfit.max())
    if end < watch.due_at and not watch.delays and misfit < _STANDS_OUT * watch.misfit and unit.progress < 1:
        return np.zeros(unit.windows, bool), ()
    is_out, named = check.run()
    watch.due_at = end + min(end // 4, BATCH_BYTES // (SAMPLE_BYTES * unit.context.samples.channels))
    watch.misfit = max(misfit, 1)
    if watch.delays and not named and not check.was_in_step:
        return np.ones(unit.windows, bool), watch.delays
    watch.delays = named if is_out[-1] else ()
    return is_out, named


class _Check:
    def __init__(self, unit: Unit, conditioned: Conditioned, bearings: Bearings) -> None:
        self._unit, self._bearings, self._observation = unit, bearings, conditioned.observation
        self._stretches = Stretches(unit.context, unit.span, conditioned.kept or None)
        self._allowed, self._window = unit.context.allowance(LEAST_SAMPLES), conditioned.length
        # The loss of fit over what noise explains; 0 without a bearing.
        self.misfit: Real = np.fmax((1 - bearings.fit[:, 0]) / (2 * bearings.error_terms[:, 0, 0] + 1e-5), 0)
        self._found = np.flatnonzero(bearings.snr[:, 0] > _LEAST_SNR)
        self._is_out = np.zeros(unit.windows, bool)
        self._is_at_an_end = unit.first_window == 0 or unit.progress == 1 or unit.context.samples.sequential
        self.was_in_step = False

    def run(self) -> tuple[Mask, NamedDelays]:
        is_long = self._unit.first_window == 0 or (self._is_at_an_end and not len(self._found))
        length = self._stretches.length(_LONG if is_long else _QUICK)
        if length < FEWEST_SNAPSHOTS:
            return self._is_out, ()
        faults: list[Fault] = []
        for window, start, most in self._places(length):
            if not self._is_out[window] and (fault := self._look(window, start, most)):
                self._spread(fault, window, start)
                faults.append(fault)
        return self._is_out, faults[0].named if faults else ()

    def _start(self, window: int) -> int:
        return self._unit.start + self._unit.hop * window

    def _places(self, length: int) -> Iterator[tuple[int, int, int]]:
        """Windows that are worth a look, each with the start and the length of a stretch."""
        found, last = self._found, self._unit.windows - 1
        if self._window >= 2 * length and not last:
            yield from ((0, self._start(0) + (self._window - length) * half // 2, length) for half in (2, 0, 1))
            return
        latest = int(found[-1]) if len(found) else -1
        if len(found):
            yield latest, self._start(latest) + self._window - length, length
        # A slip may leave nothing to detect, but it leaves the power. A whole unit of that is nearly always noise.
        power = row_sums(self._observation.covariance.diagonal[max(latest, 0) :])
        loudest = max(latest, 0) + int(np.flatnonzero(~(power < 0.8 * power.max()))[-1])
        if loudest > latest and (len(found) or self._is_at_an_end):
            end = self._start(loudest) + self._window
            most = length if latest < 0 else min(length, max(_power_of_two(end - self._start(latest + 1)), _SHORT))
            yield loudest, end - most, most
        for _ in range(_MOST_FAULTS):
            worst = int(np.where(self._is_out, 0, self.misfit).argmax())
            if self._is_out[worst] or self.misfit[worst] < _STANDS_OUT * self._usual_misfit:
                return
            yield worst, self._start(worst), length
            if not self._is_out[worst]:
                return

    def _look(self, window: int, start: int, length: int, *, may_shorten: bool = True) -> Fault | None:
        elements = self._elements(window, length)
        if len(elements) < 2:
            return None
        snapshots = self._stretches.read(start, length, elements)
        verdict = seem_in_step(snapshots)
        self.was_in_step |= bool(verdict)
        if not verdict or self.misfit[window] > _STANDS_OUT * self._usual_misfit:
            some = slice(_SILENT_CHANNELS if verdict is None else None)
            found = measure_delays(snapshots[:, some], self._allowed.select(elements[some]))
            self.was_in_step |= bool(found.is_coherent.all() and not found.is_delayed.any())
            # A channel that has nothing in common with the others may be later than the stretch is long.
            is_amiss = self.misfit[window] > _STANDS_OUT or not self._bearings.live[window].all()
            if found.is_delayed.any() or (is_amiss and found.is_coherent.any() and not found.is_coherent.all()):
                delays = self._stretches.measure(start, length, self._allowed)
                if delays.is_delayed.any() and (named := self._stretches.name(delays, self._allowed)):
                    return Fault(delays, length, named)
        # The stretch may hold the slip itself, which makes the phase crooked. Its end lies behind that.
        shorter = min(max(_power_of_two(self._window), _SHORT), length // 4)
        if may_shorten and shorter >= FEWEST_SNAPSHOTS and self._has_changed(window, start):
            end = min(start + length, self._start(window) + self._window)
            return self._look(window, end - shorter, shorter, may_shorten=False)
        return None

    def _has_changed(self, window: int, start: int) -> bool:
        """Whether the window is unlike the usual one, or unlike the first of the stretch from `start`."""
        bearings, first = self._bearings, max((start - self._unit.start) // self._unit.hop, 0)
        if self._window >= 4 * _SHORT or self.misfit[window] > _STANDS_OUT * self._usual_misfit:
            return True
        has_jumped = (bearings.wavevector[window] - bearings.wavevector[first]) ** 2 > 50 * real_diagonal(
            bearings.variance[window]
        )
        return bool(has_jumped.any() or (bearings.live[window] != bearings.live[first]).any())

    @cached_property
    def _usual_misfit(self) -> float:
        """That of the better windows, if there are enough to tell."""
        some = np.sort(self.misfit[self._found[:: 1 + len(self._found) // 64]])
        return float(max(some[len(some) // 8], 1)) if len(some) > 1 else 1.0

    def _elements(self, window: int, length: int) -> Integers:
        """Some live ones from end to end, and those that fit worst."""
        live = np.flatnonzero(self._observation.live[window])
        count = (
            max(_LOOKED_AT_SAMPLES // length, _FEWEST_CHANNELS) if self._unit.first_window == 0 else _FEWEST_CHANNELS
        )
        if len(live) <= count:
            return live
        spread = live[evenly_picked(len(live), count - _WORST_CHANNELS)]
        errors = squared_magnitude(self._bearings.gains[window, 0, live] - 1)
        worst = live[np.argpartition(-errors, _WORST_CHANNELS)[:_WORST_CHANNELS]]
        return np.array(sorted({*spread.tolist(), *worst.tolist()}))  # union1d would import numpy.ma, which is slow

    def _spread(self, fault: Fault, window: int, start: int) -> None:
        """Marks the windows between the nearest ones on each side that are shown to be in step."""
        delays, sureness = fault.delays, fault.delays.sureness
        pair = np.sort([delays.reference, int(sureness.argmax())])
        allowed, delay = self._allowed.select(pair), abs(delays.samples[sureness.argmax()])

        def is_in_step(window: int, leans_back: bool) -> bool:
            """A window that is too short to tell is lengthened toward the fault, to err on that side."""
            length = min(max(_power_of_two(self._window), _SHORT), fault.length)
            while True:
                spare = self._window - length
                first = self._start(window) + (min(spare, 0) if leans_back else max(spare, 0))
                again = measure_delays(self._stretches.read(first, length, pair), allowed, 0)
                late, deviation = abs(again.samples[1]), again.deviation[1]
                is_sure = again.is_coherent.all() and 6 * deviation < delay
                if is_sure or length >= fault.length:
                    return bool(
                        again.is_coherent.all() and late < min(4 * deviation + allowed.against(0)[1], delay / 2)
                    )
                length *= 2

        # At the start of a capture the stretch reaches on past its window, and the fault may lie only there.
        if start < self._unit.span.start and is_in_step(window, leans_back=False):
            window = min(max(fault.length // self._unit.hop - 1, window), self._unit.windows - 1)
        # Only a window with a bearing is sure to hold a signal.
        earlier, later = self._found[self._found < window].tolist(), self._found[self._found > window].tolist()
        good = bisect_left(earlier, True, key=lambda at: not is_in_step(at, leans_back=False))
        bad = bisect_left(later, True, key=lambda at: is_in_step(at, leans_back=True))
        self._is_out[earlier[good - 1] + 1 if good else 0 : later[bad] if bad < len(later) else None] = True
