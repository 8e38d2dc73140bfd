"""Simulated scenes, and their bounds."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rpidoa_cli.api.captures import AnyArray
from rpidoa_cli.api.results import Bound
from rpidoa_cli.pipeline.plan.array_choice import ArrayChoice
from rpidoa_cli.simulation.scene import USUAL_ELEMENTS, Emitter, Scene, per_emitter
from rpidoa_cli.simulation.synthesis import synthesise
from rpidoa_cli.studies.bounds import bound_rows
from rpidoa_cli.studies.trials import scene_geometry


def _listed(values: float | Sequence[float]) -> list[float]:
    return [float(value) for value in np.atleast_1d(values)]


def simulate(
    *,
    elements: int | None = None,
    snapshots: int = Scene.snapshots,
    angle_deg: float | Sequence[float] = Emitter.angle_deg,
    snr_db: float | Sequence[float] = Emitter.snr_db,
    spacing_wavelengths: float | None = None,
    array: AnyArray | None = None,
    radius: float | str | None = None,
    frequency_hz: float | None = None,
    elevation_deg: float | Sequence[float] = 0.0,
    seed: int | None = None,
) -> NDArray[np.complex64]:
    """Gaussian emitters in white noise of unit power, as an array of shape (snapshots, elements).

    There is an emitter for each `angle_deg`. `snr_db` is per element; it and `elevation_deg` are one for all, or one
    for each. The array is as in `estimate`: unless given, a line of 64 elements half a wavelength apart.

    >>> samples = simulate(elements=8, snapshots=10_000, angle_deg=30, snr_db=10, seed=1)
    >>> samples.shape, round(float(np.mean(np.abs(samples) ** 2)))
    ((10000, 8), 11)
    """
    angles_deg = _listed(angle_deg)
    levels_db = per_emitter(_listed(snr_db), len(angles_deg), "snr_db")
    elevations_deg = per_emitter(_listed(elevation_deg), len(angles_deg), "elevation_deg")
    emitters = tuple(
        Emitter(angle_deg=angle, elevation_deg=elevation, snr_db=level)
        for angle, elevation, level in zip(angles_deg, elevations_deg, levels_db, strict=True)
    )
    seed = int(np.random.default_rng().integers(1 << 32)) if seed is None else seed
    choice = ArrayChoice.parse(array, radius, spacing_wavelengths)
    geometry = scene_geometry(choice, _elements(elements, choice), frequency_hz)
    return synthesise(Scene(geometry=geometry, snapshots=snapshots, emitters=emitters, seed=seed))


def _elements(elements: int | None, choice: ArrayChoice) -> int:
    return choice.elements or USUAL_ELEMENTS if elements is None else elements


def crlb(
    *,
    elements: int | None = None,
    snapshots: int = Scene.snapshots,
    angle_deg: float | Sequence[float] = Emitter.angle_deg,
    snr_db: float = Emitter.snr_db,
    spacing_wavelengths: float | None = None,
    array: AnyArray | None = None,
    radius: float | str | None = None,
    frequency_hz: float | None = None,
    elevation_deg: float | Sequence[float] = 0.0,
) -> list[Bound]:
    """The Cramér-Rao bounds of simultaneous, uncorrelated emitters, one for each angle.

    They are standard deviations in degrees, for one estimate from `snapshots`. `snr_db` is per element.

    >>> (bound,) = crlb(elements=64, snapshots=1000, angle_deg=50, snr_db=0)
    >>> round(bound.deterministic_deg, 6)
    0.004293
    """
    choice = ArrayChoice.parse(array, radius, spacing_wavelengths)
    geometry = scene_geometry(choice, _elements(elements, choice), frequency_hz)
    return [
        Bound(
            angle_deg=row["angle_deg"],
            deterministic_deg=row["deterministic_deg"] or math.inf,
            stochastic_deg=row["stochastic_deg"] or math.inf,
            elevation_stochastic_deg=row["elevation_stochastic_deg"] or math.inf if geometry.sees_elevation else None,
        )
        for row in bound_rows([geometry], [snapshots], [snr_db], _listed(angle_deg), _listed(elevation_deg))
    ]
