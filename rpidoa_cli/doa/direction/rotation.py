"""Phase steps from the shift between two overlapping subarrays: least-squares ESPRIT (Roy and Kailath, 1989)."""

import numpy as np

from rpidoa_cli.array_types import Complex, Mask, Real
from rpidoa_cli.doa.arrays.lattice import Lattice
from rpidoa_cli.doa.linalg import inner, inverse, orthonormal, squared_magnitude


def stacking_weights(elements: int) -> Real:
    """Channel weights that turn R into the paper's stacked covariance J·R·Jᵀ.

    J repeats every inner element, so Jᵀ·J = D is diagonal and J·D^(−1/2) has orthonormal columns. In
    that basis the stacked matrix is D^(1/2)·R·D^(1/2): the same iterates and eigenvalues at half the size.
    """
    weights = np.full(elements, np.sqrt(2))
    weights[[0, -1]] = 1
    return weights


def without_stacking_bias(vectors: Complex, values: Real, noise: Real) -> Complex:
    """Stacking doubles the inner elements' noise, which shrinks the ends of a weak emitter's vector.

    That leaves its phases alone, but would pass for a fault. As R·D·v = λ·v, the response is (λ − noise·D)·v.
    """
    repeats = stacking_weights(vectors.shape[2]) ** 2
    stacked_values = values * (squared_magnitude(vectors) @ repeats)
    return orthonormal(vectors * (stacked_values[..., None] - noise[:, None, None] * repeats))


def rotation_phase_steps(vectors: Complex, live: Mask) -> Real:
    """One phase step for each row of the signal subspace. Pairs with a dead element are left out."""
    first, second = vectors[..., :-1], vectors[..., 1:]
    if not live.all():
        first = first * (live[:, None, :-1] & live[:, None, 1:])
    shift = inner(first, second)
    if vectors.shape[1] == 1:
        return np.asarray(np.angle(shift[:, 0]))
    return np.asarray(np.angle(np.linalg.eigvals(inverse(inner(first, first)) @ shift)))


def lattice_rotation(lattice: Lattice, vectors: Complex, live: Mask) -> Real:
    """The same along each axis of a grid: (windows, sources, axes). One set of eigenvectors pairs the axes up."""
    rotations = []
    for axis in range(len(lattice.shape)):
        before, after = lattice.pairs(axis)
        first = vectors[..., before] * (live[:, None, before] & live[:, None, after])
        rotations.append(inverse(inner(first, first)) @ inner(first, vectors[..., after]))
    if vectors.shape[1] > 1:
        # Sources may share a step along one axis, but hardly in an oblique mixture.
        columns = np.linalg.eig(sum(rotation * (0.8 + 0.37j) ** axis for axis, rotation in enumerate(rotations)))[1]
        rotations = [np.linalg.pinv(columns) @ rotation @ columns for rotation in rotations]
    return np.stack([np.angle(np.diagonal(rotation, axis1=1, axis2=2)) for rotation in rotations], axis=-1)
