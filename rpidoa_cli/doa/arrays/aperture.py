"""The response of any array to a direction, a frequency and a curvature, with its derivatives.

A front is a row of the wave vector k at a scale of 1, and then the curvature κ: one over the range, in radians of
phase. An element at p leads the centre by ψ = (1 − D)/κ, with D² = 1 − 2κ·p·k + κ²·|p|². Its distance is D times the
range. At another frequency, ψ is multiplied by the scale.
"""

import math
from functools import cached_property

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.arrays.phases import turns

# No emitter is sought nearer to the centre than 1.25 times the farthest element.
_NEAREST = 0.8
# At a range of one aperture, the first part that a fit grows from is curved by at most this phase.
_FIRST_PART_PHASE = 1.2
_GROWTH = 2.5


class Aperture:
    """`offsets` are the elements' positions from the centre, and k·`to_cosines` has a length of at most 1."""

    def __init__(self, offsets: Real, to_cosines: Real) -> None:
        self.offsets, self.to_cosines = offsets, to_cosines
        self.elements: int = offsets.shape[0]
        self.axes: int = offsets.shape[1]
        self.radians = offsets @ np.linalg.inv(to_cosines).T
        self.squares: Real = np.vecdot(self.radians, self.radians)
        self.radius = math.sqrt(self.squares.max())
        self.most_curvature = _NEAREST / self.radius

    @property
    def spare_phases(self) -> int:
        """The dimensions that a common phase, a direction and a curvature leave, to tell a curve from a fault."""
        return self.elements - self.axes - 2

    @cached_property
    def has_wide_steps(self) -> bool:
        """Whether a unit of the positions is clearly more than half a wavelength."""
        return bool(np.linalg.norm(np.linalg.inv(self.to_cosines), axis=0).max() > 1.02 * math.pi)

    @cached_property
    def metric(self) -> Real:
        return np.asarray(self.offsets.T @ self.offsets / self.elements)

    @cached_property
    def unit_offsets(self) -> Real:
        """Along axes that are uncorrelated and have an RMS of 1: (axes, elements)."""
        return np.linalg.solve(np.linalg.cholesky(self.metric), self.offsets.T)

    def rms_phases(self, wavevectors: Real) -> Real:
        return np.asarray(np.sqrt(((wavevectors @ self.metric) * wavevectors) @ np.ones(self.axes)))

    @cached_property
    def most_rms_phase(self) -> float:
        return float(np.linalg.norm(self.radians, 2) / math.sqrt(self.elements))

    def leads(self, fronts: Real) -> tuple[Real, Real]:
        """ψ and D for (..., axes + 1) fronts: (..., elements)."""
        curvature = fronts[..., -1:]
        twice = 2 * fronts[..., :-1] @ self.offsets.T - curvature * self.squares
        distances = np.sqrt(np.maximum(1 - curvature * twice, 0.01))
        return twice / (1 + distances), distances

    def steering(self, fronts: Real, scale: Real, fades: Mask, derivatives: int = 0) -> Complex:
        """For (windows, paths) fronts at (windows, cells) scales: (windows, cells, paths, 1 + derivatives, elements).

        The derivatives are by the first entries of the front. With `fades`, a path's amplitude falls with the distance.
        """
        leads, distances = self.leads(fronts)
        factors = np.empty((*leads.shape[:2], 1 + derivatives, self.elements), np.complex64)
        factors[:, :, 0] = sizes = np.where(fades[..., None], 1 / distances, 1)
        for at in range(derivatives):
            slopes = (self.offsets[:, at] if at < self.axes else (leads**2 - self.squares) / 2) / distances
            # A phase that all elements share says nothing.
            factors[:, :, 1 + at] = 1j * (sizes * (slopes - slopes.mean(axis=2, keepdims=True)))
        phasors = turns(scale[..., None, None] * leads[:, None])[..., None, :]
        found = np.empty((*scale.shape, *factors.shape[1:]), np.complex64)
        np.multiply(phasors, factors[:, None, :, :1], out=found[..., :1, :])
        if derivatives:
            phasors.view(np.float32)[:] *= scale[..., None, None, None].astype(np.float32)
            np.multiply(phasors, factors[:, None, :, 1:], out=found[..., 1:, :])
        return found

    def curve_weights(self, wavevectors: Real) -> tuple[Real, Real]:
        """The mixture of the `quadratics` that a slight curvature of 1 adds to the phases, and its sum of squares."""
        cosines = wavevectors @ self.to_cosines
        weights = (cosines[..., :, None] * cosines[..., None, :] - np.eye(self.axes)) / 2
        weights = weights.reshape(*cosines.shape[:-1], self.axes**2)
        return weights, np.vecdot(weights @ (self.quadratics.T @ self.quadratics), weights)

    @cached_property
    def quadratics(self) -> Real:
        """The products of each two axes, less what a plane wave can imitate: (elements, axes²)."""
        products = (self.radians[:, :, None] * self.radians[:, None, :]).reshape(self.elements, -1)
        plane = np.linalg.qr(np.hstack([np.ones((self.elements, 1)), self.offsets]))[0]
        return np.asarray(products - plane @ (plane.T @ products))

    @cached_property
    def growing_parts(self) -> list[tuple[Integers, "Aperture"]]:
        """Ever larger parts, each with its elements. They start at the centre, or on a ring at one place."""
        fewest = 3 * (self.axes + 1)
        count = int((self.squares < 4 * _FIRST_PART_PHASE * self.radius).sum())
        middle = 0 if count >= fewest else self.radians[self.squares.argmin()]
        order = np.argsort(np.linalg.norm(self.radians - middle, axis=1), kind="stable")
        parts, count = [], max(count, fewest)
        while count < 0.75 * self.elements:
            part = Aperture(self.offsets[order[:count]], self.to_cosines)
            part.most_curvature = self.most_curvature
            parts.append((order[:count], part))
            count = math.ceil(count * _GROWTH ** (min(self.axes, 2) if np.ndim(middle) == 0 else 1))
        return parts
