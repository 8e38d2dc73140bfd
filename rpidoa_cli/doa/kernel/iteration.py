"""Power iteration in progress. It can be paused, looked at and resumed, by either kernel."""

import math
from dataclasses import dataclass

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.bundles import bundle

# An error of a twentieth of the bound adds an eighth of a percent to the RMSE.
SHARE_OF_BOUND = 1 / 20
# The formula for the bound fails near the noise, so an eigenvector is never left further off than this.
LOOSEST_ERROR = 2e-3
# The relative rounding errors of a product with the snapshots, in single precision, and with a matrix, in double.
SNAPSHOT_PRECISION = 1e-6
MATRIX_PRECISION = 1e-13
# Close sources magnify the error of a block, and products with a matrix cost little. So those go this much further.
MATRIX_STRICTNESS = 1e-3

# A block starts from random vectors. Two products with the first snapshots alone save it whole ones,
# so that three emitters at 0 dB on 64 elements settle in two steps. They cost a quarter of a default step.
WARM_UP_SNAPSHOTS = 128
WARM_UP_PRODUCTS = 2


@bundle
class Rule:
    """When a vector has settled, if the iteration has no tolerance, and what counts as rounding."""

    precision: float
    strictness: float = 1.0

    @classmethod
    def for_matrices(cls, width: int) -> "Rule":
        return cls(MATRIX_PRECISION, MATRIX_STRICTNESS if width > 1 else 1.0)


SNAPSHOT_RULE = Rule(SNAPSHOT_PRECISION)


@bundle
class Pause:
    """A window stops after `steps` if its eigenvalue is under `below` times its loudest channel's power.

    It stops too if the first vector that has not settled is over `above` times that.
    """

    steps: int
    below: float
    above: float = math.inf


@dataclass
class Iteration:
    """The first axis of each array is the windows. The kernel changes them in place."""

    vectors: Complex  # (width, elements), orthonormal, the strongest first
    values: Real  # (width,)
    residuals: Real  # (width,): ‖R·v − λ·v‖/λ of the vectors before these
    history: Complex  # (steps, width, elements): the vectors that the first steps began with
    lagged: Complex  # (width, elements): the lag images of the vectors, where the first walk has left them; or NaN
    iterations: Integers
    settled: Integers  # how many leading vectors are exact enough
    needed: Integers  # how many must be, for the window to stop
    snapshots: Real  # the independent ones, which set how exact that is
    warms_up: Mask
    tolerance: float | None  # stop at this residual instead

    @classmethod
    def begin(cls, vectors: Complex, snapshots: Real, tolerance: float | None, remembered: int = 0) -> "Iteration":
        """From orthonormal `vectors` of (windows, width, elements). The history keeps `remembered` steps."""
        windows, width, elements = vectors.shape
        return cls(
            vectors=np.array(vectors, np.complex128, order="C"),
            values=np.zeros((windows, width)),
            residuals=np.ones((windows, width)),
            history=np.zeros((windows, remembered, width, elements), np.complex128),
            lagged=np.full(vectors.shape, np.nan, np.complex128),
            iterations=np.zeros(windows, np.int64),
            settled=np.zeros(windows, np.int64),
            needed=np.full(windows, width, np.int64),
            snapshots=np.array(snapshots, float),
            warms_up=np.zeros(windows, bool),
            tolerance=tolerance,
        )

    @property
    def width(self) -> int:
        return int(self.vectors.shape[1])

    def is_open(self, limit: int) -> Mask:
        """Which windows need another step, and have taken fewer than `limit`."""
        return np.asarray((self.settled < self.needed) & (self.iterations < limit))
