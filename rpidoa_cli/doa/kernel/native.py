"""The C library, as a `Kernel`. What BLAS does better, and samples in double precision, are left to the twin."""

import ctypes
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.doa.columns import selected
from rpidoa_cli.doa.kernel.binding import (
    COMPONENTS,
    CPause,
    CPolish,
    address,
    c_bank,
    c_block,
    c_cells,
    c_iteration,
    c_patches,
    c_sums,
)
from rpidoa_cli.doa.kernel.block import SAFE_POWER, Block, SampleCovariance, Sums, Wanted
from rpidoa_cli.doa.kernel.interface import Kernel, Polish
from rpidoa_cli.doa.kernel.iteration import SNAPSHOT_RULE, Iteration, Pause, Rule
from rpidoa_cli.doa.kernel.spectra import PATCH_FRAMES, Bank, CellPlan, CellSums, Channelized, Components, PatchPlan
from rpidoa_cli.doa.linalg import orthonormal
from rpidoa_cli.snapshots import Snapshots

# The C code does not divide large matrices to fit the caches, as BLAS and LAPACK do. Its outer products were 1.4 times
# as quick as theirs at 128 elements, and the lead shrinks from there. The limit on vectors is a chosen one.
_MOST_MATRIX_ELEMENTS = 128
_MOST_VECTORS = 16


def twin() -> Kernel:
    """Most runs never need it, and so do not load it."""
    from rpidoa_cli.doa.kernel.twin.kernel import TWIN

    return TWIN


def _readable(block: Block) -> Block | None:
    """Rarer types are decoded first. None for double precision, which must not be rounded."""
    if block.snapshots.component not in COMPONENTS:
        block = replace(block, snapshots=Snapshots.of(block.snapshots.decoded()))
    return block if block.snapshots.component in COMPONENTS else None


def _packed(array: NDArray[Any] | None, dtype: DTypeLike = np.complex128) -> Any:
    return None if array is None else np.ascontiguousarray(array, dtype)


def _check(status: int) -> None:
    if status:
        raise MemoryError


class Native:
    def __init__(self, name: str, library: ctypes.CDLL) -> None:
        self.name, self._library = name, library

    def sum_windows(self, block: Block, wanted: Wanted) -> Sums:
        readable = _readable(block)
        if readable is None or (wanted.outer and block.elements > _MOST_MATRIX_ELEMENTS):
            return twin().sum_windows(block, wanted)
        sums = Sums.blank(block, wanted)
        _check(self._library.rpidoa_sum_windows(c_block(readable), c_sums(sums, block, wanted)))
        return sums

    def sum_and_iterate(
        self,
        block: Block,
        wanted: Wanted,
        weights: Complex | None,
        remove_mean: bool,
        iteration: Iteration,
        pause: Pause,
        limit: int,
    ) -> Sums:
        readable = _readable(block)
        is_large = iteration.width > _MOST_VECTORS or (wanted.outer and block.elements > _MOST_MATRIX_ELEMENTS)
        if readable is None or is_large:
            return twin().sum_and_iterate(block, wanted, weights, remove_mean, iteration, pause, limit)
        sums, weights = Sums.blank(block, wanted), _packed(weights)
        rule = Rule.for_matrices(iteration.width) if wanted.outer else SNAPSHOT_RULE
        status = self._library.rpidoa_sum_and_iterate(
            c_block(readable),
            c_sums(sums, block, wanted),
            address(weights, np.complex128, block.elements),
            remove_mean,
            SAFE_POWER[1],
            CPause(pause.steps, pause.below, pause.above),
            c_iteration(iteration, len(block), block.elements, rule, limit),
        )
        _check(status)
        return sums

    def iterate_snapshots(self, covariance: SampleCovariance, trace: Real, iteration: Iteration, limit: int) -> None:
        block = _readable(covariance.block)
        if block is None or iteration.width > _MOST_VECTORS:
            twin().iterate_snapshots(covariance, trace, iteration, limit)
            return
        windows, elements = len(block), block.elements
        count, trace = _packed(covariance.count, np.float64), _packed(trace, np.float64)
        mean, weights = _packed(covariance.mean), _packed(covariance.weights)
        status = self._library.rpidoa_iterate_snapshots(
            c_block(block),
            address(count, np.float64, windows),
            address(mean, np.complex128, windows, elements),
            address(weights, np.complex128, elements),
            address(trace, np.float64, windows),
            c_iteration(iteration, windows, elements, SNAPSHOT_RULE, limit),
        )
        _check(status)

    def iterate_matrices(self, matrices: Complex, trace: Real, iteration: Iteration, limit: int) -> None:
        windows, elements = matrices.shape[:2]
        if elements > _MOST_MATRIX_ELEMENTS or iteration.width > _MOST_VECTORS:
            twin().iterate_matrices(matrices, trace, iteration, limit)
            return
        matrices, trace = _packed(matrices), _packed(trace, np.float64)
        status = self._library.rpidoa_iterate_matrices(
            address(matrices, np.complex128, windows, elements, elements),
            address(trace, np.float64, windows),
            c_iteration(iteration, windows, elements, Rule.for_matrices(iteration.width), limit),
        )
        _check(status)

    def multiply(self, block: Block, vectors: Complex) -> Complex:
        readable = _readable(block)
        if readable is None or vectors.shape[1] > _MOST_VECTORS:
            return twin().multiply(block, vectors)
        images = np.empty(vectors.shape, np.complex128)
        return self._walk(self._library.rpidoa_multiply, readable, vectors, images)

    def beamform(self, block: Block, vectors: Complex) -> Complex:
        readable = _readable(block)
        if readable is None or vectors.shape[1] > _MOST_VECTORS:
            return twin().beamform(block, vectors)
        outputs = np.empty((*vectors.shape[:2], block.length), np.complex64)
        return self._walk(self._library.rpidoa_beamform, readable, vectors, outputs)

    def lag_images(self, block: Block, vectors: Complex, mean: Complex | None) -> Complex:
        readable = _readable(block)
        if readable is None or vectors.shape[1] > _MOST_VECTORS:
            return twin().lag_images(block, vectors, mean)
        images, mean = np.empty(vectors.shape, np.complex128), _packed(mean)
        at = address(mean, np.complex128, len(block), block.elements)
        return self._walk(self._library.rpidoa_lag_images, readable, vectors, images, at)

    @staticmethod
    def _walk(function: Any, block: Block, vectors: Complex, result: Complex, *more: int | None) -> Complex:
        vectors, width = _packed(vectors), vectors.shape[1]
        at = address(vectors, np.complex128, len(block), width, block.elements)
        _check(function(c_block(block), at, width, *more, result.ctypes.data))
        return result

    def orthonormal(self, vectors: Complex) -> Complex:
        windows, count, elements = vectors.shape
        if not 1 < count <= min(elements, _MOST_VECTORS):
            return orthonormal(vectors)
        rows = np.array(vectors, np.complex128, order="C")
        self._library.rpidoa_orthonormalise(rows.ctypes.data, windows, count, elements)
        return rows

    def polish_roots(self, lags: Complex, seeds: Real | Complex, known: Complex | None, polish: Polish) -> Complex:
        windows, elements = lags.shape
        lags, roots = _packed(lags), np.array(seeds, np.complex128, order="C")
        known = np.empty((windows, 0), np.complex128) if known is None else _packed(known)
        self._library.rpidoa_polish_roots(
            address(lags, np.complex128, windows, elements),
            windows,
            elements,
            address(roots, np.complex128, windows, roots.shape[1]),
            roots.shape[1],
            address(known, np.complex128, windows, known.shape[1]),
            known.shape[1],
            CPolish(polish.longest_step, polish.last_step, polish.farthest, polish.most_steps),
        )
        return roots

    def channelize(
        self, block: Block, bank: Bank, bins: range, wanted: Wanted | None = None, cells: CellPlan | None = None
    ) -> Channelized:
        if (readable := _readable(block)) is None:
            return twin().channelize(block, bank, bins, wanted, cells)
        if not 0 <= bins.start < bins.stop <= bank.bins or (wanted and wanted.outer):
            raise ValueError("the channelizer has no such bins, and forms no matrix")
        shape = len(block), len(bins), block.elements
        reduced = CellSums.blank(cells, *shape) if cells and not cells.mixing else None
        values = np.empty((*shape[:2], 0) if reduced else shape, np.complex64)
        power = np.empty((len(block), bank.bins), np.float32) if wanted else None
        sums = Sums.blank(block, wanted) if wanted else None
        status = self._library.rpidoa_channelize(
            c_block(readable),
            c_bank(bank, block, 1),
            bins.start,
            len(bins),
            values.ctypes.data,
            address(power, np.float32, len(block), bank.bins),
            c_sums(sums, block, wanted) if sums and wanted else None,
            c_cells(cells, reduced, *shape) if cells and reduced else None,
        )
        _check(status)
        return Channelized(values, power, sums, self.reduce_cells(values, cells) if cells and not reduced else reduced)

    def reduce_cells(self, values: Complex, plan: CellPlan) -> CellSums:
        if plan.mixing or values.dtype != np.complex64:
            return twin().reduce_cells(values, plan)
        values, sums = _packed(values, np.complex64), CellSums.blank(plan, *values.shape)
        _check(self._library.rpidoa_reduce_cells(values.ctypes.data, *values.shape, c_cells(plan, sums, *values.shape)))
        return sums

    def find_patches(
        self, block: Block, bank: Bank, gains: Real, wanted: Wanted, plan: PatchPlan
    ) -> tuple[Components, Sums]:
        if (readable := _readable(block)) is None or not SAFE_POWER[0] < np.abs(gains).max() < SAFE_POWER[1]:
            return twin().find_patches(block, bank, gains, wanted, plan)
        found = Components.blank(len(block), bank.bins, len(plan.starts), block.elements)
        if plan.mixing:
            # The noise of each cell is BLAS's work, so these spectra do leave the cache, a column at a time.
            for column in range(len(block)):
                frames = bank.frames_of(block.select(slice(column, column + 1)))
                spectra = self.channelize(frames, replace(bank, leaks=None), range(bank.bins)).values
                spectra = _packed(plan.mixing.apply(bank.centred(spectra * gains)), np.complex64)
                patches = c_patches(plan, selected(found, slice(column, column + 1)))
                _check(self._library.rpidoa_reduce_patches(spectra.ctypes.data, 1, *spectra.shape[1:], patches))
            return found, self.sum_windows(block, wanted)
        sums, gains = Sums.blank(block, wanted), _packed(gains, np.float32)
        status = self._library.rpidoa_find_patches(
            c_block(readable),
            c_bank(bank, block, PATCH_FRAMES),
            address(gains, np.float32, block.elements),
            c_sums(sums, block, wanted),
            c_patches(plan, found),
        )
        _check(status)
        return found, sums
