"""Measures the delays between the channels in a stretch of a capture."""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.delays import FEWEST_SNAPSHOTS, Allowance, Delays, against_majority, measure_delays
from rpidoa_cli.doa.kernel.block import Block
from rpidoa_cli.doa.linalg import evenly_picked
from rpidoa_cli.pipeline.condition.impulses import struck_snapshots
from rpidoa_cli.pipeline.plan.unit import BATCH_BYTES, SAMPLE_BYTES, Context
from rpidoa_cli.pipeline.results import NamedDelays
from rpidoa_cli.snapshots import Snapshots

# Receivers that are in step differ by less, through their filters. At the band's edge this is 9° of phase.
LEAST_SAMPLES = 0.05
# A quick look, a longer one at the start of a capture, and the longest: snapshots, and bytes to read for them.
QUICK, LONG, _LONGEST = (4096, 1 << 20), (16384, 4 << 20), (1 << 17, 2 * BATCH_BYTES)
_FEWEST_CHANNELS = 8
# A delay of fewer deviations must show in the longest look too.
_PLAIN_DEVIATIONS = 10.0
_MOST_NAMED = 16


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
        self.allowed, self.were_in_step = context.allowance(LEAST_SAMPLES), False

    def length(self, look: tuple[int, int]) -> int:
        most = min(look[0], max(look[1] // (SAMPLE_BYTES * self._context.samples.channels), FEWEST_SNAPSHOTS))
        return power_of_two(min(most, self._kept[0][1].count if self._kept else len(self._span)))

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
        length = self.length((LONG[0] * 2, _LONGEST[1]))
        if length < FEWEST_SNAPSHOTS:
            return None
        spare = len(self._span) - length
        starts = sorted({self._span.start + spare * half // 2 for half in range(3)})
        looks = [self.measure(start, length, allowed) for start in starts]
        if (last := min(length // 4, QUICK[0])) >= FEWEST_SNAPSHOTS:
            looks.append(self.measure(self._span.stop - last, last, allowed))
        return min(looks, key=lambda look: (not look.is_delayed.any(), -look.is_coherent.sum(), look.deviation.mean()))

    def some_channels(self, live: Mask, worst: Integers, most: int = 0) -> Integers:
        """Live ones from end to end, and the `worst`."""
        channels, most = np.flatnonzero(live), max(most, _FEWEST_CHANNELS)
        if len(channels) <= most:
            return channels
        # union1d would import numpy.ma, which is slow.
        return np.array(sorted({*channels[evenly_picked(len(channels), most - len(worst))].tolist(), *worst.tolist()}))

    def fault_at(self, start: int, length: int, channels: Integers, *, is_amiss: bool) -> Fault | None:
        """A look at a few `channels`, and a thorough one only if that shows a delay.

        Where something `is_amiss`, a channel that shares nothing with the others may be later than the look is long.
        """
        found = measure_delays(self.read(start, length, channels), self.allowed.select(channels))
        self.were_in_step |= bool(found.is_coherent.all() and not found.is_delayed.any())
        if found.is_delayed.any() or (is_amiss and found.is_coherent.any() and not found.is_coherent.all()):
            delays = self.measure(start, length, self.allowed)
            if delays.is_delayed.any() and (named := self.name(delays, self.allowed)):
                return Fault(delays, length, named)
        return None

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


def power_of_two(count: int) -> int:
    return 1 << (max(count, 1).bit_length() - 1)
