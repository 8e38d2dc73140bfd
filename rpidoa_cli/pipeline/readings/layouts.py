"""Tries the likely other layouts of a raw file on its start."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from rpidoa_cli.array_types import Complex
from rpidoa_cli.capture.formats.raw import open_raw
from rpidoa_cli.capture.model import OpenOptions, Samples
from rpidoa_cli.capture.storage.byte_runs import FileBytes
from rpidoa_cli.capture.storage.datatypes import component_type
from rpidoa_cli.errors import RpidoaError, UsageError
from rpidoa_cli.pipeline.readings import scores
from rpidoa_cli.pipeline.readings.sample_types import LOOKED_AT_BYTES, better_datatype

# A reading is judged on this many samples, or on more of a large array, so that enough snapshots end in them.
_SAMPLES, _MOST_SAMPLES = 8192, 32768
_SEAMS, _FEWEST_SNAPSHOTS = 512, 32
_USUAL_COUNTS = (*range(2, 17), 24, 32, 48, 64, 128)
_LONGEST_BLOCK = 1 << 22
_TRIED_BLOCKS = 2
# Costs that differ by less than this, and this share of themselves, are equal. A plane wave then decides.
_COST_MARGIN, _COST_SHARE = 0.01, 0.02
# Samples that predict each other to 11 dB are of the right type.
_SURE_COST = -2.5
_OTHER_MARGINS = {True: 0.02, False: 0.15}  # by whether the other reading gives a plane wave
_BROADSIDE_STEP = 0.05
_PLANE, _NOT_PLANE = 0.95, 0.7
# The samples on each side of a place where a tone may jump, and a jump in radians that noise does not give.
_JUMP_SAMPLES, _JUMP = 16, 0.4


def better_reading(path: Path, given: OpenOptions) -> OpenOptions | None:
    """A description of the file that is clearly better than the given one."""
    if given.channel_axis == 0:
        given = replace(given, block="all", channel_axis=None)
    file = FileBytes.whole(path).part(given.header_bytes, path.stat().st_size)
    datatype = better_datatype(file.read(0, min(file.size, LOOKED_AT_BYTES)), given.datatype or "")
    search = _Search(path, given, file.size)
    if datatype is None:
        return search.best()
    retyped = replace(given, datatype=datatype)
    other = _Search(path, retyped, file.size)
    # A strong signal fills integers as randomness does, but its samples predict each other.
    if component_type(given.datatype or "", UsageError).kind != "f":
        cost = search.cost()
        if (cost < _SURE_COST and search.has_its_count()) or other.cost() > 0.9 * cost + 3 * _COST_MARGIN:
            return search.best()
    return other.best() or retyped


class _Search:
    def __init__(self, path: Path, given: OpenOptions, size_bytes: int) -> None:
        self._path, self._given, self._size_bytes = path, given, size_bytes
        self._elements = given.elements or 1
        self._sample_bytes = 2 * component_type(given.datatype or "", UsageError).itemsize
        self._total = size_bytes // self._sample_bytes

    def cost(self) -> float:
        head = self._head(self._given)
        return 0.0 if head is None else scores.score(scores.standardised(head)).cost

    def has_its_count(self) -> bool:
        head = self._head(self._given)
        return head is not None and self._likeliest_count(head) in (1, self._elements)

    def best(self) -> OpenOptions | None:
        head = self._head(self._given)
        if head is None:
            return None
        channels, count = scores.standardised(head), self._likeliest_count(head)
        is_whole = self._size_bytes % (self._sample_bytes * self._elements) == 0
        is_plain = count == self._elements and is_whole and self._given.block != "all"
        if is_plain and scores.is_proper(channels) and scores.plane_wave_fit(channels)[0] > _PLANE:
            return None
        # A part of an array is an array too, so such a count needs a break in the given one.
        is_part = self._elements % count == 0 or (
            count % self._elements and scores.seam_evidence(channels.T.ravel(), [self._elements])[0] > 0
        )
        if count > 1 and is_part and scores.is_even(channels):
            count = self._elements
        stated, better = scores.score(channels), []
        for other in dict.fromkeys(self._others(count, scores.all_cohere(channels))):
            head = None if other == self._given else self._head(other)
            if head is not None and self._is_array(other, head, channels := scores.standardised(head), stated):
                found = scores.score(channels)
                if self._is_better(other, found, stated, count):
                    better.append((found.cost - _COST_MARGIN * found.fit, other))
        return min(better, key=lambda pair: pair[0])[1] if better else None

    def _open(self, options: OpenOptions) -> Samples | None:
        try:
            return open_raw(self._path, options).samples
        except RpidoaError:
            return None

    def _head(self, options: OpenOptions) -> Complex | None:
        samples = self._open(options)
        if samples is None or samples.snapshots < _FEWEST_SNAPSHOTS:
            return None
        wanted = max(_SAMPLES // samples.channels, min(_SEAMS, _MOST_SAMPLES // samples.channels), _FEWEST_SNAPSHOTS)
        return samples.read(0, min(wanted, samples.snapshots)).decoded()

    def _counts(self) -> list[int]:
        """A file that was not cut off divides into its channels."""
        given = self._elements
        counts = {*_USUAL_COUNTS, *range(given - 2, given + 3), given // 2, 2 * given} - {-1, 0, 1}
        return sorted(count for count in counts if self._total % count == 0 or self._total % given)

    def _likeliest_count(self, head: Complex) -> int:
        """1 if the samples do not repeat with any count."""
        counts, stream = self._counts() or [1], np.nan_to_num(head.ravel())
        evidence = scores.seam_evidence(stream / (np.abs(stream).max() + 1e-30), counts)
        # Each multiple of the true count repeats as well.
        return counts[int((evidence > 0.8 * evidence.max()).argmax())] if evidence.max() > 0 else 1

    def _others(self, count: int, coheres: bool) -> Iterator[OpenOptions]:
        given, elements = self._given, self._elements
        yield replace(given, header_bytes=given.header_bytes + self._size_bytes % (self._sample_bytes * elements))
        if given.block != "all":
            yield replace(given, elements=count if count > 1 else elements)
        elif coheres:
            yield replace(given, elements=2 * elements)
        else:
            yield from (replace(given, elements=other) for other in self._counts() if elements % other and other <= 16)
        for run in dict.fromkeys((1, 2, elements)):
            ordered = replace(given, iq_order="i" * run + "q" * run)
            yield ordered
            if given.block != 1 and ordered == given:
                yield replace(given, block=1)
            if run <= 2 and not (given.block != 1 and coheres):
                yield replace(ordered, block="all")
                yield from (replace(ordered, block=block) for block in self._likely_blocks(ordered))

    def _likely_blocks(self, options: OpenOptions) -> list[int]:
        """A block later, the same instant comes again on the next channel."""
        stream, snapshots = self._open(replace(options, elements=1, block=1)), self._total // self._elements
        small = np.arange(1, math.isqrt(snapshots) + 1)
        small = small[snapshots % small == 0]
        blocks = [
            size
            for size in np.union1d(small, snapshots // small).tolist()
            if 2 * self._elements <= size <= min(snapshots // 2, _LONGEST_BLOCK)
        ]
        if stream is None or not blocks:
            return []
        length = min(_SAMPLES // 4, stream.snapshots // 2)
        head = stream.read(0, min(2 * _SAMPLES, stream.snapshots)).decoded()[:, 0]

        def likeness(lag: int) -> float:
            later = head[lag : lag + length] if lag + length <= len(head) else stream.read(lag, length).decoded()[:, 0]
            return float(abs(np.vdot(head[:length], later)) / (np.linalg.norm(later) + 1e-30))

        known = {lag: likeness(lag) for lag in {*blocks, *(size // 2 for size in blocks)}}
        least = 4 * np.linalg.norm(head[:length]) / math.sqrt(length)
        rising = [size for size in blocks if known[size] - known[size // 2] > least]
        return sorted(rising, key=lambda size: known[size // 2] - known[size])[:_TRIED_BLOCKS]

    def _is_array(self, other: OpenOptions, head: Complex, channels: Complex, stated: scores.Score) -> bool:
        elements = len(channels)
        if elements > self._elements and elements % self._elements == 0:
            # Symbols that last for several snapshots repeat too. They continue the wave only at a few angles.
            is_continued = abs(np.exp(1j * stated.phase_step * (self._elements if other.block == 1 else 1)) - 1) < 0.1
            if is_continued or not scores.is_even(channels):
                return False
        if other.block == 1:
            # A large array has too few snapshots here for each pair of neighbours to show.
            return self._likeliest_count(head) == elements and (elements > 16 or scores.all_cohere(channels))
        # A signal that repeats in time makes channels of any blocks, but those keep the seams of the true ones.
        return scores.all_cohere(channels) and not scores.has_seams(channels, self._elements)

    def _is_better(self, other: OpenOptions, found: scores.Score, stated: scores.Score, count: int) -> bool:
        elements = other.elements or 1
        # At broadside all layouts give the same bearing, and the same samples.
        if max(abs(found.phase_step), abs(stated.phase_step)) < _BROADSIDE_STEP and stated.fit > _PLANE:
            return False
        margin = _COST_MARGIN + _COST_SHARE * abs(stated.cost)
        if found.cost > stated.cost + margin:
            return False
        if (
            other.iq_order != self._given.iq_order
            and found.is_proper
            and not stated.is_proper
            and found.cost < stated.cost
        ):
            return True
        # Other blocks take their start from other parts of the file, where the signal may be stronger.
        if (other.block, other.iq_order) != (self._given.block, self._given.iq_order):
            margin = 2 * margin + _OTHER_MARGINS[found.fit > _PLANE]
        if found.cost < stated.cost - margin:
            return True
        if found.fit > _PLANE and stated.fit < _NOT_PLANE and elements > 2 and other.block == self._given.block:
            return True
        if other == replace(self._given, elements=count):
            return found.fit > _PLANE and elements > 2
        return other == replace(self._given, block="all") and count == 1 and self._jumps_between_channels()

    def _jumps_between_channels(self) -> bool:
        """One tone looks alike in both layouts, but for the places where a whole channel would end."""
        stream, snapshots = self._open(replace(self._given, elements=1, block=1)), self._total // self._elements
        if stream is None or snapshots < 8 * _JUMP_SAMPLES:
            return False

        def jump(at: int) -> float:
            return scores.phase_jump(stream.read(at - _JUMP_SAMPLES, 2 * _JUMP_SAMPLES).decoded()[:, 0])

        ends = [snapshots * channel for channel in range(1, min(self._elements, 5))]
        inside = snapshots // 2 // self._elements * self._elements
        at_ends, elsewhere = (np.mean([jump(end - back) for end in ends]) for back in (0, inside))
        return bool(at_ends > max(_JUMP, 3 * elsewhere))
