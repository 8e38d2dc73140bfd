"""Transmissions as sums over their parts, which grow from one slab of time to the next."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.doa.fronts.aperture import Aperture
from rpidoa_cli.doa.kernel.patches import PATCH_BINS, PATCH_CELLS, PATCH_FRAMES
from rpidoa_cli.doa.segments.linking import Box, Linker, box_rows
from rpidoa_cli.doa.segments.neighbours import SLIVER, WEAK_BEAM_SNR
from rpidoa_cli.doa.segments.parts import Parts

# A strong, wide signal is seen in every frame. A narrow one fades, and a weak one is missed.
_PAUSE_FRAMES, _NARROW_PAUSE_FRAMES, _WEAK_PAUSE_FRAMES = 12.0, 2.5 * PATCH_FRAMES, 8.0 * PATCH_FRAMES
# A direction may be off by so many deviations of noise and of misfit, and by this RMS phase.
_NOISE_DEVIATIONS, _MISFIT_DEVIATIONS, _LEAST_SLACK = 4.5, 2.0, 0.05
# A transmission ends where it is this far below its usual level.
_EDGE_SHARE = 0.04


@dataclass(eq=False, kw_only=True)
class Piece:
    """Sums are weighted by one over each part's variance. `box` and `direction` are those of its latest slab."""

    weight: float
    front: Real
    gains: Complex
    scale: float
    misfit: float
    patches: int
    signal: float
    lag: complex
    low: int
    profile: Real
    spans: list[tuple[float, float, float, float]]  # start, end, density and energy, for each slab
    path: list[Real]  # the weight, the time and the wave vector, for each slab
    box: Box
    direction: Real
    flags: int = 0
    chain: int | None = None  # shared by the pieces that a long transmission is cut into
    cuts: list[float] = field(default_factory=lambda: [math.nan, math.nan])

    def absorb(self, other: "Piece") -> None:
        for name in ("weight", "front", "gains", "scale", "misfit", "patches", "signal", "lag", "spans", "path"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        low = min(self.low, other.low)
        profile = np.zeros(max(self.low + len(self.profile), other.low + len(other.profile)) - low)
        for piece in (self, other):
            profile[piece.low - low :][: len(piece.profile)] += piece.profile
        self.low, self.profile, self.flags = low, profile, self.flags | other.flags
        self.chain = other.chain if self.chain is None else self.chain
        self.cuts = np.fmin(self.cuts, other.cuts).tolist()
        # A sliver at the end does not stand for the transmission, but it does prolong it.
        main, minor = sorted((self, other), key=lambda piece: (piece.box.end, piece.box.density), reverse=True)
        if main.box.density * (main.box.end - main.box.start) < _EDGE_SHARE * minor.box.density * PATCH_FRAMES:
            main, minor = minor, main
        start, end = self.frames()
        box = main.box._replace(length=end - start)
        if minor.box.end > box.end - minor.box.pause:
            box = box._replace(low=min(box.low, minor.box.low), high=max(box.high, minor.box.high))
        self.box, self.direction = box, main.direction

    def frames(self) -> tuple[float, float]:
        level = sum(density * energy for *_, density, energy in self.spans) / sum(span[3] for span in self.spans)
        strong = [span for span in self.spans if span[2] >= _edge_share(span[1] - span[0]) * level]
        found = min(span[0] for span in strong), max(span[1] for span in strong)
        start, end = (edge if math.isnan(cut) else cut for edge, cut in zip(found, self.cuts, strict=True))
        return start, end

    def bins(self) -> tuple[float, float]:
        """Bin m reaches from m − 0.5 to m + 0.5, and an outermost one counts by how full it is."""
        fill = np.minimum(self.profile * self.profile.sum() / (self.profile @ self.profile), 1)
        first, last = np.flatnonzero(fill >= _EDGE_SHARE)[[0, -1]].tolist()
        low, high = first + 0.5 - fill[first], last - 0.5 + fill[last]
        margin = max(1 - (high - low), 0) / 2
        return float(self.low + low - margin), float(self.low + high + margin)


def pieces_of(
    parts: Parts, slabs: Integers, aperture: Aperture, linker: Linker, flags: Integers
) -> dict[int, list[Piece]]:
    """For each slab, with its parts joined. `slabs` and `flags` have an entry for each part."""
    elements, density = aperture.elements, parts.energy / parts.patches
    to_direction = np.linalg.cholesky(aperture.metric)

    def slack(weight: Real, misfit: Real, scale: Real) -> Real:
        variance = (_NOISE_DEVIATIONS**2 / weight + _MISFIT_DEVIATIONS**2 * misfit) * aperture.axes**0.5 / elements
        return np.asarray(np.sqrt(variance + _LEAST_SLACK**2) / scale)

    boxes = box_rows(
        start=parts.start,
        end=parts.end,
        low=parts.low,
        high=parts.high,
        time=parts.time,
        length=parts.end - parts.start,
        # A narrow or weak part may be the edge of a wide, strong signal. Longer pauses are for the joiner to allow.
        pause=np.full(len(density), _PAUSE_FRAMES),
        density=density,
        slack=slack(parts.weight, parts.misfit, parts.scale),
        region=parts.region,
    )
    # At a low frequency, the same phase is a larger angle.
    weight = parts.weight * parts.scale**2
    sums = np.column_stack([np.ones(len(weight)), parts.scale, parts.misfit, parts.time, parts.front]) * weight[:, None]
    found: dict[int, list[Piece]] = {}
    for slab in np.unique(slabs).tolist():
        rows = np.flatnonzero(slabs == slab)
        labels = linker.labels(boxes[rows], parts.front[rows, :-1] @ to_direction)
        rows, labels = rows[labels >= 0], labels[labels >= 0]
        rows, labels = rows[order := np.argsort(labels, kind="stable")], labels[order]
        firsts = np.flatnonzero(np.diff(labels, prepend=-1))

        def total(values: Real, rows: Integers = rows, firsts: Integers = firsts) -> Real:
            return np.add.reduceat(values[rows], firsts)

        summed, energy, patches, signal = total(sums), total(parts.energy), total(parts.patches), total(parts.signal)
        level, means = total(density * parts.energy) / energy, summed / summed[:, :1]
        sizes = np.diff(firsts, append=len(rows))
        edges = np.where(
            (density[rows] >= _edge_share(parts.end - parts.start)[rows] * level.repeat(sizes))[:, None],
            boxes[rows, :4],
            np.nan,
        )
        (start, low), (end, high) = (
            np.fmin.reduceat(edges[:, ::2], firsts).T,
            np.fmax.reduceat(edges[:, 1::2], firsts).T,
        )
        whole = box_rows(
            start=start,
            end=end,
            low=low,
            high=high,
            time=means[:, 3],
            length=end - start,
            pause=_pause(signal / patches, high - low),
            density=level,
            slack=slack(summed[:, 0] / means[:, 1] ** 2, means[:, 2], means[:, 1]),
            region=np.full(len(firsts), np.nan),
        )
        gains, lags = np.add.reduceat(parts.gains[rows] * weight[rows, None], firsts), total(parts.lag)
        lowest, highest = np.minimum.reduceat(parts.low[rows], firsts), np.maximum.reduceat(parts.high[rows], firsts)
        marks, directions = np.bitwise_or.reduceat(flags[rows], firsts), means[:, 4:-1] @ to_direction
        found[slab] = []
        for at, members in enumerate(np.split(rows, firsts[1:])):
            profile, box = np.zeros(highest[at] - lowest[at]), Box(*whole[at].tolist())
            for part in members.tolist():
                profile[parts.low[part] - lowest[at] : parts.high[part] - lowest[at]] += parts.profile[part]
            piece = Piece(
                weight=float(summed[at, 0]),
                front=summed[at, 4:],
                gains=gains[at],
                scale=float(summed[at, 1]),
                misfit=float(summed[at, 2]),
                patches=int(patches[at]),
                signal=float(signal[at]),
                lag=complex(lags[at]),
                low=int(lowest[at]),
                profile=profile,
                spans=[(box.start, box.end, box.density, float(energy[at]))],
                path=[np.append(summed[at, 0], means[at, 3:-1])],
                box=box,
                direction=directions[at],
                flags=int(marks[at]),
            )
            found[slab].append(piece)
    return found


def _edge_share(frames: Real | float) -> Real:
    return np.where(frames > PATCH_FRAMES, _EDGE_SHARE, SLIVER / 2)


def _pause(signal_per_patch: Real, bins: Real) -> Real:
    is_weak = signal_per_patch / PATCH_CELLS < WEAK_BEAM_SNR
    return np.where(is_weak, _WEAK_PAUSE_FRAMES, np.where(bins <= 2 * PATCH_BINS, _NARROW_PAUSE_FRAMES, _PAUSE_FRAMES))


class Joiner:
    """Holds only the transmissions that may yet go on, so its work does not grow with those that have ended."""

    def __init__(self, linker: Linker, longest_frames: float, chains: "count[int]") -> None:
        self._linker, self._longest_frames, self._chains = linker, longest_frames, chains
        self._open: list[Piece] = []

    def add(self, pieces: list[Piece], first_frame: float, end_frame: float) -> Iterator[Piece]:
        """The pieces of the next slab. Gives those that are complete."""
        old, pieces = len(self._open), self._open + pieces
        groups: dict[int, list[int]] = {}
        if pieces:
            labels = self._linker.labels(
                np.array([each.box for each in pieces]), np.array([each.direction for each in pieces])
            )
            for at in np.flatnonzero(labels >= 0).tolist():
                groups.setdefault(labels[at], []).append(at)
        self._open = []
        for members in groups.values():
            before, now = (
                _merged([pieces[at] for at in members if at < old]),
                _merged([pieces[at] for at in members if at >= old]),
            )
            if before and now and now.frames()[1] - before.frames()[0] > self._longest_frames + PATCH_FRAMES / 2:
                before.chain = now.chain = next(self._chains) if before.chain is None else before.chain
                before.cuts[1] = now.cuts[0] = first_frame
                yield before
                before = None
            piece = _merged([each for each in (before, now) if each])
            assert piece
            if end_frame - piece.box.end > max(piece.box.pause, PATCH_FRAMES):
                yield piece
            else:
                self._open.append(piece)

    def close(self) -> list[Piece]:
        pieces, self._open = self._open, []
        return pieces


def _merged(pieces: list[Piece]) -> Piece | None:
    for other in pieces[1:]:
        pieces[0].absorb(other)
    return pieces[0] if pieces else None
