"""The structures and signatures of c/kernel.h. Every array is checked here, because the C code checks nothing."""

import ctypes
from ctypes import POINTER, c_bool, c_double, c_int, c_int64, c_void_p
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rpidoa_cli.doa.kernel.block import Block, Sums, Wanted
from rpidoa_cli.doa.kernel.iteration import (
    LOOSEST_ERROR,
    SHARE_OF_BOUND,
    WARM_UP_PRODUCTS,
    WARM_UP_SNAPSHOTS,
    Iteration,
    Rule,
)
from rpidoa_cli.doa.noise import LEAST_NOISE_SHARE

INTERFACE_VERSION = 4
COMPONENTS = [np.dtype(np.float32), np.dtype(np.int16), np.dtype(np.int8), np.dtype(np.uint8)]
"""The types of I and Q that the kernel reads, in the order of its numbers for them."""


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class CBlock(ctypes.Structure):
    _fields_ = _fields(c_void_p, "data channel_offsets starts") + _fields(c_int64, "windows length elements type")


class CSums(ctypes.Structure):
    _fields_ = _fields(c_void_p, "total power outer at_limit crest may_pile") + _fields(c_double, "full_scale")


class CIteration(ctypes.Structure):
    _fields_ = (
        _fields(c_void_p, "vectors history values residuals lags iterations settled needed snapshots warms_up")
        + _fields(c_int64, "windows width elements remembered limit warm_up_snapshots warm_up_products")
        + _fields(c_double, "tolerance precision share_of_bound loosest_error least_noise_share")
    )


class CPause(ctypes.Structure):
    _fields_ = _fields(c_int64, "steps") + _fields(c_double, "below above")


class CPolish(ctypes.Structure):
    _fields_ = _fields(c_double, "longest_step last_step farthest") + _fields(c_int64, "most_steps")


_BLOCK, _SUMS, _ITERATION, _ARRAY = POINTER(CBlock), POINTER(CSums), POINTER(CIteration), c_void_p
_SIGNATURES: dict[str, tuple[Any, list[Any]]] = {
    "rpidoa_sum_windows": (c_int, [_BLOCK, _SUMS]),
    "rpidoa_sum_and_iterate": (c_int, [_BLOCK, _SUMS, _ARRAY, c_bool, c_double, POINTER(CPause), _ITERATION]),
    "rpidoa_multiply": (c_int, [_BLOCK, _ARRAY, c_int64, _ARRAY]),
    "rpidoa_beamform": (c_int, [_BLOCK, _ARRAY, c_int64, _ARRAY]),
    "rpidoa_iterate_snapshots": (c_int, [_BLOCK, _ARRAY, _ARRAY, _ARRAY, _ARRAY, _ITERATION]),
    "rpidoa_iterate_matrices": (c_int, [_ARRAY, _ARRAY, _ITERATION]),
    "rpidoa_orthonormalise": (None, [_ARRAY, c_int64, c_int64, c_int64]),
    "rpidoa_polish_roots": (None, [_ARRAY, c_int64, c_int64, _ARRAY, c_int64, _ARRAY, c_int64, POINTER(CPolish)]),
    "rpidoa_fold": (None, [_ARRAY, c_int64, c_int64, c_int64, _ARRAY, _ARRAY, _ARRAY]),
    "rpidoa_find_components": (c_int, [_ARRAY, c_int64, c_int64, c_int64, _ARRAY, c_int64, c_int64, *[_ARRAY] * 3]),
}


def load(file: Path) -> ctypes.CDLL | None:
    """None if the library is missing, is for another system, or was built from other sources.

    A call through `CDLL` releases the GIL.
    """
    try:
        library = ctypes.CDLL(str(file))
    except OSError:
        return None
    if library.rpidoa_interface_version() != INTERFACE_VERSION:
        return None
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


def address(array: NDArray[Any] | None, dtype: DTypeLike, *shape: int) -> int | None:
    """The caller must keep the array alive until the C function has returned."""
    if array is None:
        return None
    flags = array.flags
    if array.dtype != dtype or array.shape != shape or not (flags.c_contiguous and flags.aligned):
        raise ValueError(f"the kernel needs a C-ordered {np.dtype(dtype)} {shape}, not {array.dtype} {array.shape}")
    return int(array.ctypes.data)


def c_block(block: Block) -> CBlock:
    stored, starts, offsets = block.snapshots, block.starts, block.snapshots.channel_offsets
    run_bytes = stored.count * stored.sample_bytes
    if offsets is None:
        is_inside = run_bytes * stored.channels <= len(stored.data)
    else:
        is_inside = offsets.min() >= 0 and offsets.max() + run_bytes <= len(stored.data)
    if not (is_inside and block.length > 0 and starts.min() >= 0 and starts.max() + block.length <= stored.count):
        raise ValueError("the windows reach outside the samples")
    return CBlock(
        address(stored.data, np.uint8, len(stored.data)),
        address(offsets, np.int64, stored.channels),
        address(starts, np.int64, len(block)),
        len(block),
        block.length,
        stored.channels,
        COMPONENTS.index(stored.component),
    )


def c_sums(sums: Sums, block: Block, wanted: Wanted) -> CSums:
    windows, elements = len(block), block.elements
    return CSums(
        address(sums.total, np.complex128, windows, elements),
        address(sums.power, np.float64, windows, elements),
        address(sums.outer, np.complex128, windows, elements, elements),
        address(sums.at_limit, np.int64, windows),
        address(sums.crest, np.float64, windows),
        address(sums.may_pile, np.bool_, windows) if wanted.clipping else None,
        wanted.full_scale or 0.0,
    )


def c_iteration(iteration: Iteration, windows: int, elements: int, rule: Rule, limit: int) -> CIteration:
    width, remembered = iteration.width, iteration.history.shape[1]
    if not (0 < width <= elements and iteration.needed.max() <= width):
        raise ValueError("there are more vectors than dimensions, or more are needed than there are")
    return CIteration(
        address(iteration.vectors, np.complex128, windows, width, elements),
        address(iteration.history, np.complex128, windows, remembered, width, elements),
        address(iteration.values, np.float64, windows, width),
        address(iteration.residuals, np.float64, windows, width),
        address(iteration.lags, np.complex128, windows),
        address(iteration.iterations, np.int64, windows),
        address(iteration.settled, np.int64, windows),
        address(iteration.needed, np.int64, windows),
        address(iteration.snapshots, np.float64, windows),
        address(iteration.warms_up, np.bool_, windows),
        windows,
        width,
        elements,
        remembered,
        min(limit, np.iinfo(np.int64).max),
        WARM_UP_SNAPSHOTS,
        WARM_UP_PRODUCTS,
        iteration.tolerance or 0.0,
        rule.precision,
        rule.strictness * SHARE_OF_BOUND,
        rule.strictness * LOOSEST_ERROR,
        LEAST_NOISE_SHARE,
    )
