"""How many emitters a window holds."""

import numpy as np

from rpidoa_cli.arrays import Integers, Real
from rpidoa_cli.doa.subspace import noise_power


def count_sources(values: Real, trace: Real, elements: Real, snapshots: Real, dynamic_range_db: float) -> Integers:
    """Minimum description length (Wax and Kailath, 1985), from the leading eigenvalues and the trace.

    Real receivers leak, and MDL counts the leakage. So an eigenvalue further than the dynamic range
    below the first is no emitter. `values` is (windows, width); the other arrays are (windows,).
    """
    trace, elements, snapshots = trace[:, None], elements[:, None], snapshots[:, None]
    shares = np.maximum(values / trace, 1e-30)
    order = np.arange(values.shape[1] + 1)
    explained = np.pad(shares.cumsum(axis=1), ((0, 0), (1, 0)))
    log_signal = np.pad(np.log(shares).cumsum(axis=1), ((0, 0), (1, 0)))
    log_noise = (elements - order) * np.log(noise_power(1 - explained, np.ones(1), elements - order))
    length = snapshots * (log_signal + log_noise) + order * (2 * elements - order) * np.log(snapshots) / 2
    in_range = (shares >= shares[:, :1] * 10 ** (-dynamic_range_db / 10)).sum(axis=1, keepdims=True)
    possible = (order == 0) | ((order < elements) & (order < snapshots))
    return np.asarray(np.minimum(np.where(possible, length, np.inf).argmin(axis=1), in_range[:, 0]))
