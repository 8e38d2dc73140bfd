"""How many emitters a window holds."""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.doa.linalg import squared_magnitude
from rpidoa_cli.doa.noise import LOUDEST_NOISE, noise_edge, noise_power


def count_above_noise(values: Real, vectors: Complex, diagonal: Real, snapshots: Real) -> Integers:
    """How many leading eigenvalues the noise of the loudest channel cannot explain.

    Unequal gains spread the noise eigenvalues, and a test for white noise would take those for emitters.
    """
    width, elements = vectors.shape[1:]
    trace = diagonal.sum(axis=1, keepdims=True)
    mean_noise = noise_power(trace - values.cumsum(axis=1), trace, elements - 1 - np.arange(width))
    # Each channel's power without the stronger eigenvectors, over the share of it that they leave.
    stronger = np.tri(width, k=-1)
    shares = squared_magnitude(vectors)
    left = (diagonal[:, None] - stronger @ (shares * values[..., None])) / np.maximum(1 - stronger @ shares, 1e-6)
    loudest = np.clip(left.max(axis=2), mean_noise, LOUDEST_NOISE * mean_noise)
    # Weaker emitters count as noise to a stronger one, so the last eigenvalue that stands out decides.
    stands_out = values > loudest * noise_edge(elements, snapshots[:, None])
    return np.asarray((stands_out * np.arange(1, width + 1)).max(axis=1))


def count_sources(values: Real, trace: Real, elements: Real, snapshots: Real, dynamic_range_db: float) -> Integers:
    """Minimum description length (Wax and Kailath, 1985), from the leading eigenvalues and the trace.

    Real receivers leak, and MDL counts the leakage. So an eigenvalue further than the dynamic range
    below the first is no emitter. `values` is (windows, width); the other arrays are (windows,).
    """
    trace, elements, snapshots = trace[:, None], elements[:, None], snapshots[:, None]
    shares = np.maximum(values / trace, 1e-30)
    order = np.arange(values.shape[1] + 1)
    # Column m of a product with this sums the first m eigenvalues.
    leading = (order[:-1, None] < order).astype(float)
    explained, log_signal = shares @ leading, np.log(shares) @ leading
    log_noise = (elements - order) * np.log(noise_power(1 - explained, np.ones(1), elements - order))
    length = snapshots * (log_signal + log_noise) + order * (2 * elements - order) * np.log(snapshots) / 2
    in_range = (shares >= shares[:, :1] * 10 ** (-dynamic_range_db / 10)).sum(axis=1, keepdims=True)
    possible = (order == 0) | ((order < elements) & (order < snapshots))
    return np.asarray(np.minimum(np.where(possible, length, np.inf).argmin(axis=1), in_range[:, 0]))
