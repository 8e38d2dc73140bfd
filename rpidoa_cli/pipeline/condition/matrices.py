"""The covariance matrices of a unit, for a capture that has nothing else."""

import numpy as np

from rpidoa_cli.array_types import Complex
from rpidoa_cli.capture.storage.matrices import are_covariances
from rpidoa_cli.errors import RpidoaError
from rpidoa_cli.pipeline.plan.unit import BATCH_BYTES, Unit


def window_matrices(unit: Unit) -> Complex:
    """Each window's mean matrix. A channel whose power is not finite is left dead, and other such values stay."""
    context, channels = unit.context, unit.context.samples.channels
    most = max(1, BATCH_BYTES // (16 * channels**2))
    starts = unit.start + unit.hop * np.arange(unit.windows)
    totals = np.zeros((unit.windows, context.elements, context.elements), np.complex128)
    end = int(starts[-1]) + unit.length
    for first in range(unit.start, end, most):
        matrices = _read(unit, first, min(most, end - first))
        for offset in range(max(first - int(starts[-1]), 0), min(unit.length, first + len(matrices) - unit.start)):
            places = starts + offset - first
            is_here = (places >= 0) & (places < len(matrices))
            totals[is_here] += matrices[places[is_here]]
    return totals / unit.length


def _read(unit: Unit, first: int, count: int) -> Complex:
    context = unit.context
    matrices = context.samples.read(first, count).decoded().reshape(count, context.samples.channels, -1)
    if context.channels is not None:
        matrices = matrices[:, list(context.channels)][..., list(context.channels)]
    is_dead = ~np.isfinite(np.diagonal(matrices, axis1=1, axis2=2))
    matrices = np.where(is_dead[:, :, None] | is_dead[:, None, :], 0, matrices)
    if len(wrong := np.flatnonzero(~are_covariances(matrices))):
        raise RpidoaError(f"its matrix {first + wrong[0]} is not Hermitian", "Save the mean of y·yᴴ for each window")
    matrices = (matrices + matrices.conj().mT) / 2
    return np.asarray(matrices.conj() if context.is_inverted else matrices)
