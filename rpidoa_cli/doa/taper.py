"""A Tukey taper: flat, with half a cosine at each end."""

import numpy as np

from rpidoa_cli.array_types import Real


def tukey(rows: int, ramp_rows: float) -> Real:
    from_edge = np.minimum(np.arange(rows), np.arange(rows)[::-1]) + 0.5
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_edge / ramp_rows, 1)) ** 2)


def independent_share(taper: Real) -> float:
    """Neighbouring bins of a tapered block are alike, so each is worth this much of a snapshot."""
    squares = taper**2
    return float(squares.sum() ** 2 / (len(taper) * (squares**2).sum()))
