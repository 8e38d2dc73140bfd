"""Whether what was taken for I and Q are two real channels, as of microphones."""

import numpy as np

from rpidoa_cli.array_types import Complex
from rpidoa_cli.doa.linalg import real_diagonal

# I and Q of one antenna are unrelated, but for an imbalance of a few degrees. Two neighbouring sensors are not.
_RELATED = 0.3
_ALIKE = 0.35
_EVEN_POWER = 4.0
_LEAST_LEAD = 0.02
_LAGS = (1, 3)


def looks_real(samples: Complex) -> bool:
    """`samples` is (snapshots, channels)."""
    columns = np.nan_to_num(samples[:, :8].astype(np.complex128, order="C").view(float))
    columns -= columns.mean(axis=0)
    products = columns.T @ columns
    power = real_diagonal(products) + 1e-300
    scales = np.sqrt(np.outer(power, power))
    within = np.diagonal(products / scales, 1)[::2]
    is_even = np.abs(np.log(power[::2] / power[1::2])).max() < np.log(_EVEN_POWER)
    if not (is_even and np.abs(within).min() > _RELATED and np.ptp(within) < _ALIKE):
        return False
    # A real signal at the centre, such as BPSK, relates them too. But then no column leads another in time.
    leads = [columns[lag:].T @ columns[:-lag] / scales for lag in _LAGS]
    chance = 6 * np.sqrt(2 * (1 - np.abs(products / scales).min() ** 2) / len(columns))
    return bool(max(np.abs(lead - lead.T).max() for lead in leads) > max(chance, _LEAST_LEAD))
