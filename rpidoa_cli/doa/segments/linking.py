"""Which boxes of time and frequency are one transmission: those that touch, and whose directions are within a gate.

The association is single-linkage clustering, in which boxes that were resolved from each other may never join.
Directions are RMS phases over the array in radians, so that one gate serves every geometry.
"""

import math
from typing import NamedTuple

import numpy as np

from rpidoa_cli.array_types import Integers, Mask, Number, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.kernel.spectra import PATCH_BINS, PATCH_FRAMES
from rpidoa_cli.doa.segments.neighbours import FAINT, SLIVER

# Splatter lasts no longer than the keying edge that makes it, and what is 60 dB down may be a sidelobe or a spur.
_SPLATTER_FRAMES, _SHORT_BURST_FRAMES, _SIDELOBE_LEVEL = 2.2 * PATCH_FRAMES, 10 * PATCH_FRAMES, 1e-6
_FRAGMENT_FRAMES = 1.1 * PATCH_FRAMES
# Motion widens a gate by at most this phase. Boxes that overlap and are so many gates apart are two signals.
_MOST_MOTION, _RESOLVED_GATES = 1.5, 1.5
_BOXES_AT_ONCE = 512


class Box(NamedTuple):
    """One box, or arrays of many. Times are in frames, and frequencies in bins."""

    start: Number
    end: Number
    low: Number
    high: Number
    time: Number  # that its direction holds at
    length: Number  # of the whole transmission so far
    pause: Number  # that it may make and still be one
    density: Number  # energy per patch
    gate: Number  # by which its direction may be off
    region: Number  # Boxes that share one were resolved from each other. NaN is none.


@bundle
class Linker:
    motion_per_frame: float

    def labels(self, boxes: Box, directions: Real, slabs: Integers) -> Integers:
        """A number that one transmission's boxes in one slab share, or −1 for the splatter of a stronger box."""
        pairs, table = _near_pairs(boxes, slabs), np.array(boxes)
        apart = np.sqrt(sum((axis[pairs[0]] - axis[pairs[1]]) ** 2 for axis in directions.T))
        motion = np.minimum(self.motion_per_frame * np.abs(np.subtract(*boxes.time[pairs])), _MOST_MOTION)
        gates_apart = apart / (np.sqrt(np.add(*boxes.gate[pairs] ** 2)) + motion)
        close = np.flatnonzero((gates_apart < 1) | (apart < 2 * _MOST_MOTION))
        close = close[np.argsort(gates_apart[close], kind="stable")]
        pairs, motion, gates_apart = pairs[:, close], motion[close], gates_apart[close]

        weak, strong = (Box(*table.take(each, axis=1)) for each in pairs)
        shared_frames = np.minimum(weak.end, strong.end) - np.maximum(weak.start, strong.start)
        shared_bins = np.minimum(weak.high, strong.high) - np.maximum(weak.low, strong.low)
        half_frames = np.minimum(weak.end - weak.start, strong.end - strong.start) / 2
        half_bins = np.minimum(weak.high - weak.low, strong.high - strong.low) / 2
        is_beside = (shared_frames > np.minimum(half_frames, PATCH_FRAMES)) & (shared_bins >= -PATCH_BINS)
        # The pause is that of the stronger, since the weak edge of a strong signal is no weak signal.
        is_after = (shared_bins >= half_bins * (half_bins > PATCH_BINS)) & (shared_frames > -strong.pause)
        is_link = (gates_apart < 1) & (is_beside | is_after)
        is_fragment = is_link & (weak.length < _FRAGMENT_FRAMES) & (weak.density < SLIVER * strong.density)
        is_link = _without_bridges(pairs, is_link, is_fragment, shared_frames)
        is_splatter = (gates_apart < 1) & (shared_frames > -PATCH_FRAMES) & _may_be_splatter(weak, strong)
        is_dropped = np.bincount(pairs[0, is_splatter], minlength=len(slabs)) > 0
        is_link &= ~is_dropped[pairs].any(axis=0)
        is_resolved = (gates_apart > _RESOLVED_GATES) & (shared_frames > half_frames) & (shared_bins > half_bins)
        labels = _clusters(boxes, directions, pairs[:, is_link], motion[is_link], pairs[:, is_resolved])
        return np.where(is_dropped, -1, labels)


def _near_pairs(boxes: Box, slabs: Integers) -> Integers:
    """(2, pairs) of the boxes of one slab that are within their pauses of each other, with the weaker first."""
    reach, order, pairs = np.maximum(boxes.pause, PATCH_FRAMES), np.argsort(boxes.density), []
    start, end, slab = (boxes.start - reach)[order], (boxes.end + reach)[order], slabs[order]
    for first in range(0, len(order), _BOXES_AT_ONCE):
        rows = np.s_[first : first + _BOXES_AT_ONCE, None]
        is_near = np.triu((start[rows] < end) & (start < end[rows]) & (slab[rows] == slab), first + 1)
        pairs.append(np.divmod(np.flatnonzero(is_near) + first * len(order), len(order)))
    return np.asarray(order[np.hstack(pairs)])


def _may_be_splatter(weak: Box, strong: Box) -> Mask:
    level = weak.density / strong.density
    is_of_edge: Mask = (level < FAINT) & (weak.length < _SPLATTER_FRAMES)
    # Under another signal, the splatter of a short burst's two edges joins into one box.
    is_during = (weak.start > strong.start - PATCH_FRAMES) & (weak.end < strong.end + PATCH_FRAMES)
    is_of_edge |= is_during & (level < FAINT**2) & (strong.length < _SHORT_BURST_FRAMES)
    return np.asarray(is_of_edge | (level < _SIDELOBE_LEVEL))


def _without_bridges(pairs: Integers, is_link: Mask, is_fragment: Mask, shared_frames: Real) -> Mask:
    """A fragment is the first or last moment of a signal. It keeps only its nearest link, or it would span a pause."""
    links = np.flatnonzero(is_fragment)[np.argsort(-shared_frames[is_fragment], kind="stable")]
    fragments, nearest = np.unique(pairs[0, links], return_index=True)
    is_kept: Mask = is_link & ~np.isin(pairs, fragments, kind="table").any(axis=0)
    is_kept[links[nearest]] = True
    return is_kept


def _clusters(boxes: Box, directions: Real, links: Integers, motions: Real, resolved: Integers) -> Integers:
    """Takes the links in turn. The box with the narrowest gate stands for a cluster, so a vague one cannot join two."""
    gates, places = boxes.gate.tolist(), directions.tolist()
    parent, drift = list(range(len(places))), [0.0] * len(places)
    # Clusters that share a mark stay apart. A region is one mark, and so is each resolved pair.
    marks = [set() if math.isnan(region) else {region} for region in boxes.region.tolist()]
    for number, box in enumerate(resolved.T.ravel().tolist()):
        marks[box].add(-1 - number // 2)

    def root(box: int) -> int:
        while parent[box] != box:
            parent[box] = box = parent[parent[box]]
        return box

    for first, second, motion in zip(*links.tolist(), motions.tolist(), strict=True):
        one, other = root(first), root(second)
        if one != other and marks[one].isdisjoint(marks[other]):
            motion = max(motion, drift[one], drift[other])
            if math.dist(places[one], places[other]) < math.hypot(gates[one], gates[other]) + motion:
                one, other = (one, other) if gates[one] <= gates[other] else (other, one)
                parent[other], drift[one] = one, motion
                marks[one] |= marks[other]
    return np.array([root(box) for box in range(len(places))], int)
