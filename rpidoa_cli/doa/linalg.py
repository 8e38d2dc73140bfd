"""Small matrices in batches, with shortcuts for 1×1 and 2×2, where LAPACK's overhead is the whole cost."""

import numpy as np
from numpy.typing import DTypeLike

from rpidoa_cli.array_types import Complex, Integers, Real

# Up to here, a dot product for each pair is quicker than a matrix product for each window.
_FEW_PAIRS = 16
# Up to here, one product for all rows is quicker than a dot product for each.
_SHORT_ROW = 12


def inner(left: Complex, right: Complex) -> Complex:
    """leftᵢᴴ·rightⱼ for every pair of rows."""
    if left.shape[-2] == right.shape[-2] == 1 and left.shape[-1] <= _SHORT_ROW:
        products = left.conj() * right
        return _sums_as(products, products.dtype)[..., None]
    if left.shape[-2] * right.shape[-2] <= _FEW_PAIRS:
        return np.asarray(np.vecdot(left[..., :, None, :], right[..., None, :, :]))
    return np.asarray(left.conj() @ right.mT)


def product(left: Complex, right: Complex) -> Complex:
    return np.asarray(left * right if left.shape[-1] == 1 else left @ right)


def row_sums(values: Real) -> Real:
    """The sums along the last axis. On short rows this product is several times as quick as `sum`."""
    return _sums_as(values, np.result_type(values, float))


def _sums_as(values: Complex, dtype: DTypeLike) -> Complex:
    length = values.shape[-1]
    return np.asarray(values.reshape(-1, length) @ np.ones(length, dtype)).reshape(values.shape[:-1])


def evenly_picked(count: int, most: int) -> Integers:
    """At most so many different indices, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def row_maxima(values: Real) -> Real:
    """Of (rows, length). numpy is slow along short rows, and quick across them."""
    return np.asarray(
        np.ascontiguousarray(values.T).max(axis=0) if values.shape[1] <= _SHORT_ROW else values.max(axis=1)
    )


def squared_norm(rows: Complex) -> Real:
    if rows.shape[-1] <= _SHORT_ROW and rows.dtype.kind == "c" and rows.flags.c_contiguous:
        return _sums_as(np.square(rows.view(rows.real.dtype)), rows.real.dtype)
    return np.asarray(np.vecdot(rows, rows).real)


def squared_magnitude(values: Complex) -> Real:
    return np.asarray(values.real**2 + values.imag**2)


def real_diagonal(matrices: Complex) -> Real:
    return np.diagonal(matrices, axis1=-2, axis2=-1).real


def inverse(gram: Complex) -> Complex:
    """The inverse of positive semidefinite matrices, loaded just enough to exist."""
    size = gram.shape[-1]
    if size == 1:
        return np.asarray(1 / (gram + 1e-300))
    if size == 2:
        first, second = gram[..., 0, 0] * (1 + 1e-14) + 1e-150, gram[..., 1, 1] * (1 + 1e-14) + 1e-150
        cofactors = np.stack([second, -gram[..., 0, 1], -gram[..., 1, 0], first], axis=-1).reshape(gram.shape)
        return np.asarray(cofactors / (first * second - gram[..., 0, 1] * gram[..., 1, 0])[..., None, None])
    loading = 1e-14 * real_diagonal(gram)[..., None] + 1e-300
    return np.linalg.inv(gram + loading * np.eye(size))


def orthonormal(vectors: Complex) -> Complex:
    """Orthonormal rows whose leading ones span what the leading `vectors` span."""
    if vectors.shape[-2] == 1:
        return np.asarray(vectors * (1 / np.sqrt(squared_norm(vectors) + 1e-300))[..., None])
    return np.ascontiguousarray(np.linalg.qr(vectors.mT)[0].mT)


def unit_rows(vectors: Complex) -> Complex:
    return np.asarray(vectors * (1 / np.sqrt(squared_norm(vectors) + np.finfo(vectors.dtype).tiny))[..., None])


def unmixing(beams: Complex) -> Complex:
    """For (windows, sources, elements) of unit length, taps that pass one each and null the others."""
    return beams if beams.shape[1] == 1 else product(inverse(inner(beams, beams)).mT, beams)


def without(basis: Complex, rows: Complex) -> Complex:
    """What the orthonormal rows of `basis` leave of the `rows`."""
    return np.asarray(rows - product(inner(basis, rows).mT, basis))
