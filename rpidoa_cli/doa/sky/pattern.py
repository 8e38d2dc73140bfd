"""The figures of an array's beam, for `info`."""

import math

import numpy as np

from rpidoa_cli.array_types import Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.arrays.model import ArrayModel
from rpidoa_cli.doa.sky.geometry import Geometry
from rpidoa_cli.doa.sky.sidelobes import find_sidelobes

# A sidelobe within a decibel of the main lobe is an ambiguity on any real array.
_AMBIGUOUS = 0.8
_SEARCHED_RADII = (2.0, 4.0, 8.0, 16.0)
_RIM_POINTS = 1024


@bundle
class Pattern:
    """None stands for what the array lacks, or is too large to search for."""

    beamwidth_deg: float | None  # between the half-power points, across the direction ahead or at a line's broadside
    highest_sidelobe_db: float | None  # among real directions, with a grid's exact repeats left out
    unambiguous_scale: float | None  # the highest frequency without an ambiguity, over the present one


def pattern_of(geometry: Geometry) -> Pattern:
    model, to_cosines = geometry.model(), geometry.to_cosines
    within = find_sidelobes(model, to_cosines, 2.0)
    likeness = 0.0
    if within:
        likeness = float(within.likeness[within.likeness < 1 - 1e-9 if model.lattice else slice(None)].max(initial=0))
    if within and not model.lattice:
        likeness = max(likeness, _rising_at_rim(model, to_cosines))
    scale = None
    for radius in _SEARCHED_RADII:
        if model.lattice:
            radius = 1.01 * 2 * math.pi * float(np.linalg.norm(to_cosines, axis=1).min())
        sidelobes = find_sidelobes(model, to_cosines, radius)
        if sidelobes is None or (sidelobes.likeness >= _AMBIGUOUS).any():
            offsets = sidelobes.offsets[sidelobes.likeness >= _AMBIGUOUS] if sidelobes else None
            scale = None if offsets is None else float(np.linalg.norm(offsets @ to_cosines, axis=1).min() / 2)
            break
    return Pattern(_beamwidth_deg(geometry), 10 * math.log10(likeness) if likeness else None, scale)


def _rising_at_rim(model: ArrayModel, to_cosines: Real) -> float:
    """A lobe whose top lies beyond all real directions is highest between two opposite ones."""
    cosines = np.random.default_rng(0).standard_normal((_RIM_POINTS, model.axes))
    offsets = 2 * cosines / np.linalg.norm(cosines, axis=1, keepdims=True) @ np.linalg.inv(to_cosines)
    centre = np.zeros(model.axes)
    at_rim = model.likeness(offsets, centre)
    return float(at_rim[at_rim > model.likeness(0.999 * offsets, centre)].max(initial=0))


def _beamwidth_deg(geometry: Geometry) -> float | None:
    across: Real = geometry.points @ geometry.frame[0]
    # A beam is down by half at an RMS phase of about 0.8, and by no means later than 2.
    cosines = np.linspace(0, 2, 201) / (2 * np.pi * across.std())
    places, counts = np.unique(across.round(6), return_counts=True)
    powers = np.array([abs(np.exp(2j * np.pi * cosine * places) @ counts / len(across)) ** 2 for cosine in cosines])
    below = int((powers < 0.5).argmax())
    half = np.interp(0.5, powers[below::-1][:2], cosines[below::-1][:2]) if below else np.inf
    return 2 * math.degrees(math.asin(half)) if half <= 1 else None
