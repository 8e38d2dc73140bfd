"""Regions: groups of patches that hold the same signals, and together stand out of the noise."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rpidoa_cli.array_types import Complex, Integers
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.kernel.spectra import Components
from rpidoa_cli.doa.segments.neighbours import Patches, labels_of
from rpidoa_cli.doa.segments.scores import LEAST_EVIDENCE, PatchScores

# Neighbours may never differ as much as random vectors do but for this chance.
_LINK_CHANCE, _LEAST_MOST_LOSS = 0.01, 0.2
# Noise makes a region of this score in fewer than one of 100 million patches.
_LEAST_SCORE = 20.0


@bundle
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


def find_regions(components: Components, evidence: PatchScores, elements: int, zones: Integers) -> Iterator[Regions]:
    """No region reaches from one of the (columns, rows) `zones` into another, or into a negative one."""
    is_free = zones >= 0
    for rank in range(evidence.energy.shape[2], 0, -1):
        patches = np.flatnonzero(is_free & (evidence.surprise[..., rank - 1] > 0))
        if not len(patches):
            continue
        most_loss = max(1 - _chance_likeness(elements - rank + 1), _LEAST_MOST_LOSS)
        labels = labels_of(Patches.of(components, evidence, patches, rank, elements, most_loss), zones)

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
