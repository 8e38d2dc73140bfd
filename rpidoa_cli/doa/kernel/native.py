"""The C library, as a `Kernel`. What BLAS does better, and samples in double precision, are left to the twin."""

import ctypes
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.doa.kernel.binding import COMPONENTS, CPause, CPolish, address, c_block, c_iteration, c_sums
from rpidoa_cli.doa.kernel.block import SAFE_POWER, Block, SampleCovariance, Sums, Wanted
from rpidoa_cli.doa.kernel.interface import Polish
from rpidoa_cli.doa.kernel.iteration import SNAPSHOT_RULE, Iteration, Pause, Rule
from rpidoa_cli.doa.kernel.patches import FOLDED_TAPS, PATCH_BINS, PATCH_FRAMES, Components
from rpidoa_cli.doa.kernel.twin.kernel import TWIN
from rpidoa_cli.snapshots import Snapshots

# The C code does not divide large matrices to fit the caches, as BLAS and LAPACK do. Its outer products were 1.4 times
# as quick as theirs at 128 elements, and the lead shrinks from there. The limit on vectors is a chosen one.
_MOST_MATRIX_ELEMENTS = 128
_MOST_VECTORS = 16
_WIDEST_LANES = 16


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
            return TWIN.sum_windows(block, wanted)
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
        if readable is None or wanted.outer or iteration.width > _MOST_VECTORS:
            return TWIN.sum_and_iterate(block, wanted, weights, remove_mean, iteration, pause, limit)
        sums, weights = Sums.blank(block, wanted), _packed(weights)
        status = self._library.rpidoa_sum_and_iterate(
            c_block(readable),
            c_sums(sums, block, wanted),
            address(weights, np.complex128, block.elements),
            remove_mean,
            SAFE_POWER[1],
            CPause(pause.steps, pause.below, pause.above),
            c_iteration(iteration, len(block), block.elements, SNAPSHOT_RULE, limit),
        )
        _check(status)
        return sums

    def iterate_snapshots(self, covariance: SampleCovariance, trace: Real, iteration: Iteration, limit: int) -> None:
        block = _readable(covariance.block)
        if block is None or iteration.width > _MOST_VECTORS:
            TWIN.iterate_snapshots(covariance, trace, iteration, limit)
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
            TWIN.iterate_matrices(matrices, trace, iteration, limit)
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
            return TWIN.multiply(block, vectors)
        images = np.empty(vectors.shape, np.complex128)
        return self._walk(self._library.rpidoa_multiply, readable, vectors, images)

    def beamform(self, block: Block, vectors: Complex) -> Complex:
        readable = _readable(block)
        if readable is None or vectors.shape[1] > _MOST_VECTORS:
            return TWIN.beamform(block, vectors)
        outputs = np.empty((*vectors.shape[:2], block.length), np.complex64)
        return self._walk(self._library.rpidoa_beamform, readable, vectors, outputs)

    @staticmethod
    def _walk(function: Any, block: Block, vectors: Complex, result: Complex) -> Complex:
        vectors, width = _packed(vectors), vectors.shape[1]
        at = address(vectors, np.complex128, len(block), width, block.elements)
        _check(function(c_block(block), at, width, result.ctypes.data))
        return result

    def orthonormal(self, vectors: Complex) -> Complex:
        windows, count, elements = vectors.shape
        if not 1 < count <= min(elements, _MOST_VECTORS):
            return TWIN.orthonormal(vectors)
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

    def fold(self, samples: Complex, taps: Real, gains: Real) -> Complex:
        bins, elements = taps.shape[1], samples.shape[1]
        folded = np.empty((len(samples) // bins - FOLDED_TAPS + 1, bins, elements), np.complex64)
        taps, padded_gains = _packed(taps, np.float32), np.zeros(2 * elements + _WIDEST_LANES, np.float32)
        padded_gains[: 2 * elements] = gains.repeat(2)
        samples = np.require(samples, np.complex64, ["C", "A"])
        self._library.rpidoa_fold(
            address(samples, np.complex64, (len(folded) + FOLDED_TAPS - 1) * bins, elements),
            len(folded),
            bins,
            2 * elements,
            address(taps, np.float32, FOLDED_TAPS, bins),
            padded_gains.ctypes.data,
            folded.ctypes.data,
        )
        return folded

    def find_components(self, spectra: Complex, starts: Integers, steps: int) -> Components:
        frames, bins, elements = spectra.shape
        found, starts = Components.blank(frames // PATCH_FRAMES, bins, len(starts), elements), _packed(starts, np.int64)
        if steps < 0 or starts.min() < 0 or starts.max() >= elements:
            raise ValueError("a start is no channel")
        columns, rows = found.rest.shape[:2]
        status = self._library.rpidoa_find_components(
            address(spectra, np.complex64, columns * PATCH_FRAMES, rows * PATCH_BINS, elements),
            columns,
            bins,
            elements,
            starts.ctypes.data,
            len(starts),
            steps,
            *(each.ctypes.data for each in (found.vectors, found.moments, found.rest)),
        )
        _check(status)
        return found
