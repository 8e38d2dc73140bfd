"""Which boxes of time and frequency are one transmission: those that touch, and come from one direction."""

import math
from typing import NamedTuple

import numpy as np

from rpidoa_cli.array_types import Integers, Mask, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.kernel.patches import PATCH_BINS, PATCH_FRAMES
from rpidoa_cli.doa.segments.neighbours import FAINT, SLIVER

# Splatter lasts no longer than the edge that makes it. What is 60 dB down may be a spur however long it lasts.
_SPLATTER_FRAMES, _SPUR = 2.2 * PATCH_FRAMES, 1e-6
_SLIVER_FRAMES, _CLICK_FRAMES = 1.1 * PATCH_FRAMES, 10 * PATCH_FRAMES
# Directions are RMS phases over the array, in radians. Motion explains at most this much between two boxes.
_MOST_MOTION = 1.5
# Boxes that overlap and are so many times too unlike for a link are rivals, which no chain of links may join.
_RIVAL_UNLIKENESS = 1.5
# Boxes are compared with so many others at a time.
_BLOCK = 512


class Box(NamedTuple):
    """Times are in frames, and frequencies in bins."""

    start: float
    end: float
    low: float
    high: float
    time: float  # that its direction holds at
    length: float  # of the whole transmission so far
    pause: float  # that it may make and still be one
    density: float
    slack: float  # by which its direction may be off
    region: float  # Boxes that share one are never joined. NaN is none.


def box_rows(**columns: Real) -> Real:
    return np.column_stack([columns[name] for name in Box._fields])


@bundle
class Linker:
    motion_per_frame: float

    def labels(self, boxes: Real, directions: Real) -> Integers:
        """For rows of `Box`, a number that those of one transmission share, or −1 for a ghost of a stronger one."""
        is_ghost, pairs, rivals = np.zeros(len(boxes), bool), [], []
        for first in range(0, len(boxes), _BLOCK):
            rows = np.arange(first, min(first + _BLOCK, len(boxes)))
            is_ghost[rows], some_links, some_rivals = self._compare(boxes, directions, rows)
            pairs.append(some_links)
            rivals += some_rivals.tolist()
        links = np.hstack(pairs)
        ends, is_sliver = links[:2].astype(int), np.zeros(len(boxes), bool)
        is_sliver[ends[0, links[4] > 0]] = True
        links = links[:4, ~is_ghost[ends].any(axis=0) & ((links[4] > 0) | ~is_sliver[ends].any(axis=0))]
        links = links[:, np.argsort(links[2], kind="stable")]
        return np.where(is_ghost, -1, _agglomerate(Box(*boxes.T), directions, links, rivals))

    def _compare(self, boxes: Real, directions: Real, rows: Integers) -> tuple[Mask, Real, Integers]:
        """Which `rows` are ghosts; their links: two boxes, how unlike they are, the motion that is allowed, and
        whether the first is a sliver of the second; and the pairs of rivals."""
        start, end, pause = boxes[:, 0], boxes[:, 1], np.maximum(boxes[:, 6], PATCH_FRAMES)
        is_near = (start[rows, None] - pause[rows, None] < end + pause) & (
            start - pause < end[rows, None] + pause[rows, None]
        )
        first, second = np.nonzero(is_near)
        one, other = Box(*boxes[rows[first]].T), Box(*boxes[second].T)
        apart = np.linalg.norm(directions[rows[first]] - directions[second], axis=1)
        motion = np.minimum(self.motion_per_frame * np.abs(one.time - other.time), _MOST_MOTION)
        unlikeness = apart / (np.hypot(one.slack, other.slack) + motion)
        shared_frames = np.minimum(one.end, other.end) - np.maximum(one.start, other.start)
        shared_bins = np.minimum(one.high, other.high) - np.maximum(one.low, other.low)

        is_faint = (one.density < FAINT * other.density) & (one.length < _SPLATTER_FRAMES)
        # Under another signal, the clicks of a short burst's two edges join into one box.
        is_during = (one.start > other.start - PATCH_FRAMES) & (one.end < other.end + PATCH_FRAMES)
        is_faint |= is_during & (one.density < FAINT**2 * other.density) & (other.length < _CLICK_FRAMES)
        haunts = (unlikeness < 1) & (shared_frames > -PATCH_FRAMES) & (is_faint | (one.density < _SPUR * other.density))
        shorter = np.minimum(one.end - one.start, other.end - other.start)
        narrower = np.minimum(one.high - one.low, other.high - other.low)
        # The pause is that of the stronger, since a weak sliver of a strong signal is no weak signal.
        pause = np.where(one.density > other.density, one.pause, other.pause)
        beside = (shared_frames > np.minimum(shorter / 2, PATCH_FRAMES)) & (shared_bins >= -PATCH_BINS)
        after = (shared_bins >= np.where(narrower > 2 * PATCH_BINS, narrower / 2, 0)) & (shared_frames > -pause)
        is_link = (unlikeness < 1) & (beside | after) & (rows[first] != second)
        # A sliver goes to the one box that it is nearest to, or it would bridge a pause.
        is_sliver = is_link & (one.length < _SLIVER_FRAMES) & (one.density < SLIVER * other.density)
        slivers = np.flatnonzero(is_sliver)[np.lexsort((-shared_frames[is_sliver], first[is_sliver]))]
        nearest = slivers[np.diff(first[slivers], prepend=-1) > 0]
        is_link &= (rows[first] < second) & ~is_sliver
        links = np.stack([rows[first], second, unlikeness, motion, np.zeros(len(first))])
        links[4, nearest], is_link[nearest] = 1, True
        is_ghost = np.bincount(first[haunts], minlength=len(rows)) > 0
        is_rival = (unlikeness > _RIVAL_UNLIKENESS) & (shared_frames > shorter / 2) & (shared_bins > narrower / 2)
        is_rival &= (rows[first] < second) & (apart < 2 * _MOST_MOTION)
        return is_ghost, links[:, is_link], np.column_stack([rows[first[is_rival]], second[is_rival]])


def _agglomerate(boxes: Box, directions: Real, links: Real, rivals: list[list[int]]) -> Integers:
    """The surest links first. A group is represented by its surest box, so a vague one cannot bridge two directions."""
    slack, places = np.asarray(boxes.slack).tolist(), directions.tolist()
    regions = [set() if math.isnan(region) else {region} for region in np.asarray(boxes.region).tolist()]
    # Each pair of rivals counts as a region of its own.
    for number, pair in enumerate(rivals):
        for box in pair:
            regions[box].add(-1 - number)
    parent, wander = list(range(len(places))), [0.0] * len(places)

    def root(box: int) -> int:
        while parent[box] != box:
            parent[box] = parent[parent[box]]
            box = parent[box]
        return box

    for first, second, _, motion in links.T.tolist():
        one, other = root(int(first)), root(int(second))
        if one == other or not regions[one].isdisjoint(regions[other]):
            continue
        motion = max(motion, wander[one], wander[other])
        if math.dist(places[one], places[other]) < math.hypot(slack[one], slack[other]) + motion:
            one, other = (one, other) if slack[one] <= slack[other] else (other, one)
            if len(regions[one]) < len(regions[other]):
                regions[one], regions[other] = regions[other], regions[one]
            parent[other], wander[one] = one, motion
            regions[one] |= regions[other]
    return np.array([root(box) for box in range(len(places))], int)
