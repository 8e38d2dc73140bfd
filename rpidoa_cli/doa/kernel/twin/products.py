"""Products of snapshots y with vectors v: the outputs x = vᴴ·y, and the images Σ y·conj(x)."""

from collections.abc import Callable, Iterator

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.doa.kernel.block import Block
from rpidoa_cli.doa.linalg import inner

# Each pass over a piece but the first should find it in the cache. A piece may be larger if it is one window.
# With 32 MiB of shared cache and two workers, pieces of twice this size were a fifth slower at 64 elements.
_PIECE_BYTES = 4 << 20
_ONE_WINDOW_BYTES = 8 << 20
# Single precision stays accurate over BLAS sums of this many snapshots.
SUM_SNAPSHOTS = 4096
# Up to here, a product per vector beats one matrix product, which must pack the snapshots first.
_FEW_VECTORS = 3


def cached_pieces(block: Block) -> Iterator[tuple[slice, slice, Complex]]:
    """Parts of the block that stay in the cache: which windows, which of their snapshots, and the values."""
    snapshot_bytes = block.elements * block.snapshots.decoded_type.itemsize
    snapshots = min(block.length, max(1, min(SUM_SNAPSHOTS, _ONE_WINDOW_BYTES // snapshot_bytes)))
    windows = max(1, _PIECE_BYTES // (snapshots * snapshot_bytes))
    for first in range(0, len(block), windows):
        rows = slice(first, first + windows)
        for at in range(0, block.length, snapshots):
            values = block.snapshots.windows(block.starts[rows] + at, min(snapshots, block.length - at))
            yield rows, slice(at, at + snapshots), values


def taps_of(vectors: Complex, weights: Complex | None) -> Complex:
    """Weighting the vectors stands in for weighting the samples."""
    return vectors if weights is None else vectors * weights.conj()


def outputs_of(piece: Complex, vectors: Complex) -> Complex:
    """(windows, vectors, snapshots), in the precision of the piece."""
    taps = vectors.conj().astype(piece.dtype)
    if vectors.shape[1] <= _FEW_VECTORS:
        return np.asarray((piece[:, None] @ taps[..., None])[..., 0])
    return np.asarray(taps @ piece.mT)


def images_of(piece: Complex, outputs: Complex) -> Complex:
    """(windows, vectors, elements)."""
    if outputs.shape[1] <= _FEW_VECTORS:
        return np.asarray((outputs.conj()[:, :, None] @ piece[:, None])[:, :, 0])
    return np.asarray(outputs.conj() @ piece)


def multiply(block: Block, vectors: Complex) -> Complex:
    """(Σ y·yᴴ)·v for each row v of (windows, vectors, elements), in that shape."""
    images = np.zeros(vectors.shape, np.complex128)
    for rows, _, piece in cached_pieces(block):
        images[rows] += images_of(piece, outputs_of(piece, vectors[rows]))
    return images


def beamform(block: Block, vectors: Complex) -> Complex:
    """vᴴ·y for each row v and each snapshot y: (windows, vectors, snapshots)."""
    outputs = np.empty((*vectors.shape[:2], block.length), block.snapshots.decoded_type)
    for rows, span, piece in cached_pieces(block):
        outputs[rows, :, span] = outputs_of(piece, vectors[rows])
    return outputs


def lag_images(block: Block, vectors: Complex, mean: Complex | None) -> Complex:
    outputs = beamform(block, vectors)
    if mean is not None:
        outputs -= inner(vectors, mean[:, None]).astype(outputs.dtype)
    earlier = np.pad(outputs[..., :-1], ((0, 0), (0, 0), (1, 0)))
    images = np.zeros(vectors.shape, np.complex128)
    for rows, span, piece in cached_pieces(block):
        images[rows] += images_of(piece, earlier[rows, :, span])
    return images if mean is None else images - earlier.sum(axis=2, dtype=complex).conj()[..., None] * mean[:, None]


def covariance_product(
    walk: Callable[[Complex], Complex], vectors: Complex, count: Real, mean: Complex | None, weights: Complex | None
) -> Complex:
    """R·v for each row v, from a `walk` that gives (Σ y·yᴴ)·v. The rest is as in `SampleCovariance`."""
    taps = taps_of(vectors, weights)
    images = walk(taps) * (1 / count)[:, None, None]
    if mean is not None:
        images -= inner(mean[:, None], taps).mT * mean[:, None]
    return images if weights is None else images * weights
