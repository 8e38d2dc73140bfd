"""The cells of some windows, and what the kernel sums in them while it steers each bin at its own frequency."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.bundles import keyword_bundle
from rpidoa_cli.doa.columns import selected
from rpidoa_cli.doa.kernel.block import Block
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.doa.kernel.spectra import CellPlan, CellSums, Mixing
from rpidoa_cli.doa.linalg import row_sums
from rpidoa_cli.doa.problem import Problem
from rpidoa_cli.doa.spectral.channelizer import MAIN_LOBE_BINS, Subbands, leakage_beyond

# So many samples are kept as bins at a time. Fewer would fit the caches, but take more steps of Python.
_CHUNK_SAMPLES = 3 << 20
# A transform takes a delay for a turn of the window. With ramps this many times as long, the difference is −35 dB.
_RAMP_TRANSITS, _SHORTEST_RAMP = 4, 8
# Noise changes little over this share of a band, or of its frequency. Fewer bins than so many cannot measure it.
_CELL_SHARE, _FEWEST_BINS = 1 / 16, 8
# From one edge of a cell to the other, the phase at the array's edge turns by at most this.
_CELL_PHASE = 1.5


@keyword_bundle
class Cells:
    """The first two axes are the windows and the cells. `CellSums` explains the sums."""

    images: Complex
    power: Real  # (sources,), like the next four
    moment: Real
    beam: Real
    noise_gain: Real
    misfit: Real
    coherence: Complex
    rest: Real
    rest_squares: Real
    bins: Real  # that are in use, over all pieces of the window
    pieces: int
    rows: Real  # (windows,): of the probe, that all bins are worth
    # The strongest component of the rest, in the piece where it stands out most:
    vectors: Complex
    strongest: Real  # (4,): its power, its mean bin, and the power and the bins of that piece's rest
    layout: Subbands  # without its values
    cell_bins: int

    @classmethod
    def of(cls, subbands: Subbands, sums: CellSums, cell_bins: int) -> "Cells":
        firsts = cell_bins * np.arange(sums.rest.shape[1])
        bins = np.clip(subbands.counts[:, None] - firsts, 0, cell_bins).astype(float)
        filled = bins / np.minimum(subbands.values.shape[1] - firsts, cell_bins)
        power, moment, beam, noise_gain, misfit = np.moveaxis(sums.sources, -1, 0)
        return cls(
            images=sums.images,
            power=power + 1e-300,
            moment=moment,
            beam=beam,
            noise_gain=noise_gain * filled[..., None],
            misfit=misfit,
            coherence=sums.coherence,
            rest=sums.rest[..., 0],
            rest_squares=sums.rest[..., 1],
            bins=bins,
            pieces=1,
            rows=subbands.rows,
            vectors=sums.vectors,
            strongest=np.concatenate([sums.rest[..., [2, 3, 0]], bins[..., None]], axis=2),
            layout=replace(subbands, values=subbands.values[:, :0].copy()),
            cell_bins=cell_bins,
        )

    def __add__(self, other: "Cells") -> "Cells":
        """Of two pieces of a long window."""
        ours, theirs = (
            each.strongest[..., :1] / (each.strongest[..., 2:3] + 1e-300) * each.rows for each in (self, other)
        )
        chosen = {
            name: np.where(theirs > ours, vars(other)[name], vars(self)[name]) for name in ("vectors", "strongest")
        }
        summed: dict[str, Any] = {
            name: value + vars(other)[name] for name, value in vars(self).items() if name != "layout"
        }
        summed |= chosen | {"cell_bins": self.cell_bins}
        return replace(self, **summed)

    def cycles(self, bins: Real) -> Real:
        """The frequency of (windows, cells, ...) bins, each counted from its cell's first."""
        firsts = self.layout.first_cycles[:, None] + self.cell_bins * np.arange(bins.shape[1]) / self.layout.bins
        return np.asarray(firsts.reshape(firsts.shape + (1,) * (bins.ndim - 2)) + bins / self.layout.bins)

    @cached_property
    def middle_cycles(self) -> Real:
        return self.cycles(np.maximum(self.bins / self.pieces - 1, 0) / 2)

    def leaked(self, power: Real) -> Real:
        """At most so much of the (windows, cells) `power` has come from other cells, through the taper's sidelobes."""
        beyond, firsts = (
            leakage_beyond(self.layout.bins, self.layout.ramp_bins),
            self.cell_bins * np.arange(power.shape[1]),
        )
        apart = np.abs(firsts[:, None] - firsts)
        gaps = np.maximum(np.minimum(apart, self.layout.bins - apart) - self.cell_bins, 0) + MAIN_LOBE_BINS
        return np.asarray(power @ ((beyond[gaps] - beyond[gaps + self.cell_bins]) * (apart > 0)))


class Chunk:
    """Some windows whose bins memory holds together, or one long window, which is transformed anew in each pass."""

    def __init__(self, problem: Problem, block: Block | None) -> None:
        probe, tuning = problem.observation.probe, problem.tuning
        assert probe and tuning.per_cycle
        self.problem, self._probe, self._block, self._per_cycle = problem, probe, block, tuning.per_cycle
        self._kept: Subbands | None = None
        gains = problem.observation.live * (1 if probe.calibration is None else probe.calibration)
        self._gains = gains.astype(np.complex64)
        transit_snapshots = problem.aperture.radius * tuning.per_cycle / math.pi
        self._ramp = round(_RAMP_TRANSITS * transit_snapshots) + _SHORTEST_RAMP

    @staticmethod
    def all_of(problem: Problem) -> Iterator[tuple[Integers, "Chunk"]]:
        probe = problem.observation.probe
        assert probe
        windows = np.arange(len(probe.windows))
        if not probe.source.holds_windows:
            yield windows, Chunk(problem, None)
            return
        for rows, block in probe.blocks():
            parts = math.ceil(len(block) / max(_CHUNK_SAMPLES // (block.length * block.elements), 1))
            for some in np.array_split(np.arange(len(block)), parts):
                yield windows[rows][some], Chunk(problem.select(windows[rows][some]), block.select(some))

    def sums(self, windows: Integers, leads: Real, sizes: Complex, steps: Integers | int = 0) -> Cells:
        """For some windows and their sources. The first call must be for all windows."""
        plan_for = partial(self._plan, windows, leads, sizes, np.full(len(windows), steps))
        if self._kept:
            subbands = selected(self._kept, windows)
            return Cells.of(
                subbands, active().reduce_cells(subbands.values, plan_for(subbands)), self._cell_bins(subbands)
            )
        total = None
        for _, block in [(None, self._block)] if self._block else self._probe.blocks():
            subbands, sums = self._probe.subbands(block, self._ramp, plan_for)
            cells = Cells.of(subbands, sums, self._cell_bins(subbands))
            total, self._kept = cells if total is None else total + cells, subbands if self._block else None
        assert total
        return total

    def first_values(self, windows: Integers, channels: Integers) -> Complex:
        """The bins of some channels, in the first piece."""
        subbands = self._kept
        if subbands is None:
            none = np.empty((1, 0, len(self._gains[0])))
            plan_for = partial(self._plan, windows, none, none, np.zeros(1, int))
            subbands = self._probe.subbands(next(self._probe.blocks())[1], self._ramp, plan_for)[0]
        return np.asarray(subbands.values[..., channels][windows] * self._gains[windows][:, None, channels])

    def _cell_bins(self, subbands: Subbands) -> int:
        """It follows from the settings alone, so that no window's cells depend on another's band."""
        tuning = self.problem.tuning
        lowest = max(tuning.lowest_scale, 0)
        scales = _CELL_SHARE * min(tuning.highest_scale - lowest, (tuning.highest_scale + lowest) / 2)
        step = self._per_cycle / subbands.bins
        return int(
            max(min(max(round(scales / step), _FEWEST_BINS), _CELL_PHASE / self.problem.aperture.radius / step), 2)
        )

    def _plan(self, windows: Integers, leads: Real, sizes: Complex, steps: Integers, subbands: Subbands) -> CellPlan:
        def whitening(bins: slice) -> Mixing:
            assert self.problem.noise
            numbers = np.arange(subbands.values.shape[1] or subbands.bins)[bins]
            return self.problem.noise.whitening(subbands.first_cycles[:, None] + numbers / subbands.bins)

        return CellPlan(
            cell_bins=self._cell_bins(subbands),
            gains=self._gains[windows],
            leads=np.ascontiguousarray(leads, float),
            sizes=np.ascontiguousarray(sizes, np.complex64),
            first_scale=self.problem.tuning.scale(subbands.first_cycles),
            scale_step=self._per_cycle / subbands.bins,
            steps=steps,
            mixing=whitening if self.problem.noise else None,
        )


def free_dimensions(live: Mask, sources: int) -> Real:
    """What so many sources leave of each window's live elements: (windows, 1)."""
    return np.asarray(np.maximum(row_sums(live) - sources, 1)[:, None])
