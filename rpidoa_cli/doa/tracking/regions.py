"""Joins neighbouring patches that hold the same signals. That takes their vectors alone, and no array model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.doa.kernel.patches import PATCH_CELLS, PATCH_FRAMES, Components
from rpidoa_cli.doa.linalg import inner, row_sums, squared_magnitude
from rpidoa_cli.doa.tracking.evidence import LEAST_EVIDENCE, Evidence

FAINT = 0.01
"""What is this far below a signal from the same direction may be its splatter."""
SLIVER = 0.3
"""What is this far below its neighbour in time holds only the first or the last moment of a signal."""
WEAK_BEAM_SNR = 12.0
"""Below this, a signal is missed in some patches."""
# Neighbours may differ by so many times what noise does, and by this share more, but never as random vectors would.
_NOISE_MARGIN, _ALLOWED_LOSS, _LINK_CHANCE, _LEAST_MOST_LOSS = 3.0, 0.02, 0.01, 0.2
# The signals of two patches in a row lie a patch apart, unless there is a pause between them.
_FARTHEST_FRAMES = 1.45 * PATCH_FRAMES
# Noise makes a region of this score in fewer than one of 100 million patches.
_LEAST_SCORE = 20.0


@dataclass(frozen=True)
class Regions:
    """Of patches with `rank` signals each. `patches` are flat indices, region after region."""

    rank: int
    patches: Integers
    firsts: Integers

    @cached_property
    def sizes(self) -> Integers:
        return np.diff(self.firsts, append=len(self.patches))

    def sums(self, values: Complex) -> Complex:
        return np.add.reduceat(values, self.firsts)

    def spread(self, values: Complex) -> Complex:
        return np.repeat(values, self.sizes, axis=0)


def find_regions(components: Components, evidence: Evidence, elements: int, zones: Integers) -> Iterator[Regions]:
    """No region reaches from one of the (columns, rows) `zones` into another, or into a negative one."""
    is_free = zones >= 0
    for rank in range(evidence.energy.shape[2], 0, -1):
        patches = np.flatnonzero(is_free & (evidence.surprise[..., rank - 1] > 0))
        if not len(patches):
            continue
        most_loss = max(1 - _chance_likeness(elements - rank + 1), _LEAST_MOST_LOSS)
        links = _links(components, evidence, patches, rank, elements, zones, most_loss)
        labels, energy = _labels(links, len(patches)), evidence.energy[..., rank - 1].take(patches)
        is_faint = energy < FAINT * (np.bincount(labels, energy**2) / np.bincount(labels, energy))[labels]
        if is_faint.any():
            labels = _labels(links[:, is_faint[links[0]] == is_faint[links[1]]], len(patches))

        # Each further patch must both stand out and be alike, in one of about twenty ways.
        bonus = LEAST_EVIDENCE - (elements - rank) * math.log(most_loss) - math.log(20)
        excess = evidence.surprise[..., rank - 1].take(patches) - LEAST_EVIDENCE
        scores = LEAST_EVIDENCE + 0.8 * np.bincount(labels, excess) + (np.bincount(labels) - 1) * bonus
        is_kept = (scores > _LEAST_SCORE)[labels]
        if is_kept.any():
            order = np.argsort(labels[is_kept], kind="stable")
            is_free.flat[patches[is_kept]] = False
            yield Regions(rank, patches[is_kept][order], np.flatnonzero(np.diff(labels[is_kept][order], prepend=-1)))


def _chance_likeness(dimensions: int) -> float:
    return float(1 - _LINK_CHANCE ** (1 / (dimensions - 1)))


def bases_of(vectors: Complex) -> Complex:
    if vectors.shape[1] > 1:
        return active().orthonormal(vectors).astype(np.complex64)
    return np.asarray(vectors / np.sqrt(np.vecdot(vectors, vectors).real + np.float32(1e-37))[..., None])


def of_patches(values: Complex, patches: Integers) -> Complex:
    return np.asarray(values.reshape(-1, *values.shape[2:]).take(patches, axis=0))


def _links(
    components: Components,
    evidence: Evidence,
    patches: Integers,
    rank: int,
    elements: int,
    zones: Integers,
    most_loss: float,
) -> Integers:
    """(2, links), as places in `patches`."""
    rows = zones.shape[1]
    bases = bases_of(of_patches(components.vectors[:, :, :rank], patches))
    noise = evidence.noise[..., rank - 1].take(patches)[:, None]
    snr = np.maximum(
        of_patches(evidence.energy, patches)[:, :rank] / (PATCH_CELLS * noise) - 1 - elements / PATCH_CELLS, 0.1
    )
    losses = _NOISE_MARGIN * (elements - rank) * row_sums((snr + 1) / snr**2) / PATCH_CELLS + rank * _ALLOWED_LOSS / 2
    times: Real = of_patches(components.moments, patches)[:, :rank, 0]
    place = np.full(zones.size + 2 * rows, -1)
    place[patches] = np.arange(len(patches))
    energy = evidence.energy[..., rank - 1]
    before, after = (energy.take(patches + step, mode="clip") for step in (-rows, rows))
    is_sliver = energy.take(patches) < SLIVER * np.maximum(before, after)
    # A weak signal may skip a patch.
    is_weak = (snr[:, -1] < WEAK_BEAM_SNR) & ~is_sliver
    skips: Mask = (place[patches + rows] < 0) & is_weak
    links = []
    for step, may_link in ((1, patches % rows < rows - 1), (rows, True), (2 * rows, skips)):
        first = np.flatnonzero((place[patches + step] >= 0) & may_link)
        first = first[zones.take(patches[first]) == zones.take(patches[first] + step)]
        second = place[patches[first] + step]
        shared = squared_magnitude(inner(bases.take(first, axis=0), bases.take(second, axis=0))).reshape(
            -1, rank * rank
        )
        is_link = rank - row_sums(shared) < np.minimum(losses[first] + losses[second], most_loss)
        if step == rows:
            is_link &= times[second, -1] - times[first, -1] + PATCH_FRAMES < _FARTHEST_FRAMES
            is_link &= ~(is_sliver[first] & is_sliver[second])
        elif step > rows:
            is_link &= is_weak[second]
        links.append(np.stack([first[is_link], second[is_link]]))
    return np.hstack(links)


def _labels(links: Integers, count: int) -> Integers:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    return np.asarray(
        connected_components(coo_array((np.ones(links.shape[1]), links), (count, count)), directed=False)[1]
    )
