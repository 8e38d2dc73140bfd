"""Real floating-point operations of one estimate of one source. docs/paper.md gives the counting rules."""

import math

from rpidoa_cli.doa.arrays.polynomial import grid_size
from rpidoa_cli.doa.methods import METHODS

_MULTIPLY_ADD = 8
# A root or a peak is typically reached in this many steps.
_REFINING_STEPS = 3


def paper_flops(method: str, elements: int, snapshots: int, iterations: float) -> float | None:
    """The paper has formulas only for its own two methods."""
    n, k = elements, snapshots
    return {
        "rpi-ri": iterations * (2 * n - 2) ** 2 + 2 * n - 3,
        "rpi-pr": (iterations + 8) * n**2 + n * k * (2 * n + 3) - 11 * n + 4,
    }.get(method)


def counted_flops(method: str, elements: int, snapshots: int, iterations: float, forms_matrix: bool) -> float:
    n, k = elements, snapshots
    product = _MULTIPLY_ADD * (n**2 if forms_matrix else 2 * n * k)
    mean, powers_or_matrix = 4 * n * k, 2 * n * (2 * n + 1) * k if forms_matrix else 4 * n * k
    total: float = mean + powers_or_matrix
    if METHODS[method].iterates:
        # From the snapshots, the first iteration is one column and the stacked method's last look one beam.
        half = 0 if forms_matrix else product / 2
        total += iterations * (product + 4 * _MULTIPLY_ADD * n) - half + METHODS[method].stacks * (product - half)
    else:
        total += 4 * 9 * n**3  # Golub and Van Loan's count for all eigenvectors, in complex arithmetic
    return total + _angle_flops(method, n) + 4 * _MULTIPLY_ADD * n


def _fft(points: int) -> float:
    return 5 * points * math.log2(points)


def _angle_flops(method: str, n: int) -> float:
    rotation = _MULTIPLY_ADD * n
    lags_of_vector = 1.5 * _fft(grid_size(2 * n - 1))
    refine = _REFINING_STEPS * 5 * _MULTIPLY_ADD * n
    search = _fft(grid_size(32 * n)) / 2 + 3 * refine
    if method in ("rpi-ri", "esprit"):
        return rotation
    if method in ("rpi-pr", "root-music"):
        return rotation + lags_of_vector + 2 * refine
    if method == "music":
        return lags_of_vector + search
    return n**2 + search + (_MULTIPLY_ADD * 4 / 3 * n**3 if method == "capon" else 0)
