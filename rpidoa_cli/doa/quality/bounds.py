"""Cramér-Rao bounds on the wave vector, for noise of unit power.

They are the conditional and the unconditional bound of Stoica and Nehorai, "Performance study of conditional and
unconditional direction-of-arrival estimation" (1990), with a row and a column for each axis of each source.
"""

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.doa.arrays.model import ArrayModel
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.doa.linalg import inner, inverse, without


def wavevector_covariance(
    array: ArrayModel, wavevectors: Real, source_covariance: Complex, snapshots: Real, *, stochastic: bool
) -> Real:
    """The least covariance of each of `wavevectors`, which is (scenes, sources, axes), on one more axis.

    `source_covariance` is (scenes, sources, sources) and `snapshots` (scenes,). The sources must be
    distinct and fewer than the elements.
    """
    scenes, sources, axes = wavevectors.shape
    if sources == 1 and array.is_plain:
        snr = source_covariance.real
        variance = (1 + 1 / (array.elements * snr) if stochastic else 1) / (2 * snapshots[:, None, None] * snr)
        return np.asarray(variance[..., None] * inverse(array.spread))

    responses = array.response(wavevectors)
    slopes = array.derivatives(wavevectors).reshape(scenes, sources * axes, -1)
    # Only the part of a derivative that no source's amplitude can imitate carries information.
    basis = active().orthonormal(responses)
    slopes = without(basis, slopes)
    signal = source_covariance
    if stochastic:
        weighted = inner(responses, responses) @ signal
        signal = signal @ np.linalg.solve(weighted + np.eye(sources), weighted)
    signal = signal.repeat(axes, axis=1).repeat(axes, axis=2)
    information = 2 * snapshots[:, None, None] * (inner(slopes, slopes) * signal.mT).real
    blocks = np.einsum("wsasb->wsab", inverse(information).reshape(scenes, sources, axes, sources, axes))
    # Rounding may turn the sign of a variance that is all but infinite.
    return np.asarray(blocks * np.sign(blocks[..., :1, :1]))
