"""The estimators that search a spectrum. A grid finds each peak, and Newton's method refines it."""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.arrays.phases import steering, wrap
from rpidoa_cli.doa.arrays.polynomial import SpatialPolynomial, grid_peaks, grid_size
from rpidoa_cli.doa.direction.stepper import Shape, ascend
from rpidoa_cli.doa.linalg import orthonormal, real_diagonal

# A grid this fine parts two peaks of MUSIC an eighth of a beamwidth apart. Capon's are as sharp.
_POINTS_PER_ELEMENT = 32
# The grid may rank peaks of nearly equal height wrongly, so a few more are refined.
_SPARE_PEAKS = 2
# This limit is well above the tens of sweeps that close sources take.
_MOST_SWEEPS = 200


def music_phase_steps(vectors: Complex) -> Real:
    """The peaks of Σ |aᴴ·u|² over the signal subspace, which are those of MUSIC (Schmidt, 1986)."""
    return highest_peaks(SpatialPolynomial.of_rows(vectors), vectors.shape[1])


def bartlett_phase_steps(matrices: Complex, count: int) -> Real:
    """The peaks of the plain beam's power, aᴴ·R·a."""
    return highest_peaks(SpatialPolynomial.of_matrices(matrices), count)


def capon_phase_steps(matrices: Complex, count: int, snapshots: Real) -> Real:
    """The minima of aᴴ·R⁻¹·a (Capon, 1969).

    R is always loaded against rounding, and in earnest below N snapshots, where it is singular.
    """
    elements = matrices.shape[1]
    matrices = matrices / real_diagonal(matrices).mean(axis=1)[:, None, None]
    loading = np.where(snapshots <= elements, 1.0, 1e-6 * elements)
    inverses = np.linalg.inv(matrices + loading[:, None, None] * np.eye(elements))
    return highest_peaks(SpatialPolynomial.of_matrices(inverses).subtracted_from(0.0), count)


def likelihood_phase_steps(matrices: Complex, count: int, live: Mask) -> Real:
    """Deterministic maximum likelihood by alternating projection (Ziskind and Wax, 1988)."""
    steps = bartlett_phase_steps(matrices, 1)
    if count == 1:
        return steps
    for _ in range(1, count):
        steps = np.concatenate([steps, _best_beside(matrices, steps, live)], axis=1)
    windows = np.arange(len(steps))
    for _ in range(_MOST_SWEEPS):
        before, after = steps[windows], steps[windows]
        for source in range(count):
            after[:, [source]] = _best_beside(matrices, np.delete(after, source, axis=1), live)
        steps[windows] = after
        moved = np.abs(wrap(after - before)).max(axis=1) * matrices.shape[1] > 1e-6
        windows, matrices, live = windows[moved], matrices[moved], live[moved]
        if not len(windows):
            break
    return steps


def _best_beside(matrices: Complex, others: Real, live: Mask) -> Real:
    """The source that explains the most power once `others` are projected out."""
    basis = orthonormal(steering(others, matrices.shape[1]) * live[:, None])
    rest = matrices - basis.mT @ (basis.conj() @ matrices)
    rest -= (rest @ basis.mT) @ basis.conj()
    # The small excess keeps the ratio finite on top of the other sources.
    length = SpatialPolynomial.of_rows(basis).subtracted_from(live.sum(axis=1) * (1 + 1e-9))
    return highest_peaks(SpatialPolynomial.of_matrices(rest), 1, length)


def highest_peaks(spectrum: SpatialPolynomial, count: int, divisor: SpatialPolynomial | None = None) -> Real:
    """Where `spectrum` over `divisor` peaks, highest first; NaN where it has too few peaks."""
    points = grid_size(_POINTS_PER_ELEMENT * spectrum.elements)
    grid = spectrum.on_grid(points) / (divisor.on_grid(points) if divisor else 1)
    peaks = grid_peaks(grid, count + _SPARE_PEAKS)
    # A flat spectrum has no peak; its first point is as good as any.
    peaks[np.isnan(peaks).all(axis=1), 0] = 0
    exists, grid_step = ~np.isnan(peaks), 2 * np.pi / points
    windows = np.nonzero(exists)[0]

    def shape_at(some: Integers, at: Real) -> Shape:
        height, slope, curve = spectrum.select(windows[some]).derivatives(at)
        if divisor:
            below, below_slope, below_curve = divisor.select(windows[some]).derivatives(at)
            height = height / below
            slope = (slope - height * below_slope) / below
            curve = (curve - 2 * slope * below_slope - height * below_curve) / below
        # A peak may be far sharper than a beam, so steps are measured in those of the grid.
        curvature = np.maximum(-curve, np.abs(slope) / grid_step + 1e-300)
        return Shape(height[:, 0], slope, curvature[..., None], np.full((1, 1), grid_step**-2))

    heights = np.full(peaks.shape, -np.inf)
    peaks[exists, None], heights[exists] = ascend(shape_at, peaks[exists, None], 1e-6)
    return np.take_along_axis(wrap(peaks), np.argsort(-heights, axis=1)[:, :count], axis=1)
