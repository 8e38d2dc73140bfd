"""Simulated scenes, and their bounds."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rpidoa_cli.api.results import Bound
from rpidoa_cli.simulation.scene import Emitter, Scene, per_emitter
from rpidoa_cli.simulation.scene import spacing_wavelengths as parse_spacing
from rpidoa_cli.simulation.synthesis import synthesise
from rpidoa_cli.studies.bounds import bound_rows


def _listed(values: float | Sequence[float]) -> list[float]:
    return [float(value) for value in np.atleast_1d(values)]


def simulate(
    *,
    elements: int = Scene.elements,
    snapshots: int = Scene.snapshots,
    angle_deg: float | Sequence[float] = Emitter.angle_deg,
    snr_db: float | Sequence[float] = Emitter.snr_db,
    spacing_wavelengths: float = Scene.spacing_wavelengths,
    seed: int | None = None,
) -> NDArray[np.complex64]:
    """Gaussian emitters in white noise of unit power, as an array of shape (snapshots, elements).

    There is an emitter for each `angle_deg`, from broadside. `snr_db` is per element: one for all, or one for each.

    >>> samples = simulate(elements=8, snapshots=10_000, angle_deg=30, snr_db=10, seed=1)
    >>> samples.shape, round(float(np.mean(np.abs(samples) ** 2)))
    ((10000, 8), 11)
    """
    angles_deg = _listed(angle_deg)
    levels_db = per_emitter(_listed(snr_db), len(angles_deg), "snr_db")
    emitters = tuple(Emitter(angle_deg=angle, snr_db=level) for angle, level in zip(angles_deg, levels_db, strict=True))
    seed = int(np.random.default_rng().integers(1 << 32)) if seed is None else seed
    return synthesise(
        Scene(
            elements=elements,
            snapshots=snapshots,
            spacing_wavelengths=spacing_wavelengths,
            emitters=emitters,
            seed=seed,
        )
    )


def crlb(
    *,
    elements: int = Scene.elements,
    snapshots: int = Scene.snapshots,
    angle_deg: float | Sequence[float] = Emitter.angle_deg,
    snr_db: float = Emitter.snr_db,
    spacing_wavelengths: float = Scene.spacing_wavelengths,
) -> list[Bound]:
    """The Cramér-Rao bounds of simultaneous, uncorrelated emitters, one for each angle.

    They are standard deviations in degrees, for one estimate from `snapshots`. `snr_db` is per element.

    >>> (bound,) = crlb(elements=64, snapshots=1000, angle_deg=50, snr_db=0)
    >>> round(bound.deterministic_deg, 6)
    0.004293
    """
    return [
        Bound(
            angle_deg=row["angle_deg"],
            deterministic_deg=row["deterministic_deg"] or math.inf,
            stochastic_deg=row["stochastic_deg"] or math.inf,
        )
        for row in bound_rows(
            [elements], [snapshots], [snr_db], _listed(angle_deg), parse_spacing(spacing_wavelengths, None)
        )
    ]
