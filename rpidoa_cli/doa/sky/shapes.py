"""The usual shapes of an array, and which kind of geometry any points make. Lengths are in wavelengths."""

from functools import lru_cache

import numpy as np

from rpidoa_cli.array_types import Real
from rpidoa_cli.doa.sky.geometry import Geometry
from rpidoa_cli.doa.sky.line import Line
from rpidoa_cli.doa.sky.surface import Surface, facing
from rpidoa_cli.errors import require

# An array that is thinner than this along an axis is taken to have none: 3.6° of phase at the most.
_THINNEST_WAVELENGTHS = 0.01
_THINNEST_SHARE = 0.02  # of its length, for an array that is small altogether


def circle_points(elements: int, radius: float) -> Real:
    """Level, with the first ahead and the others clockwise."""
    turns = 2 * np.pi * np.arange(elements) / elements
    return np.asarray(radius * np.stack([np.cos(turns), -np.sin(turns), np.zeros(elements)], axis=1))


def panel_points(rows: int, columns: int, spacing: float) -> Real:
    """Upright and facing ahead: row by row from the bottom, each from left to right."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    return np.asarray(spacing * np.stack([0 * row, (columns - 1) / 2 - column, row - (rows - 1) / 2], axis=1))


def geometry_of(points: Real, held_elevation_deg: float | None = None) -> Geometry:
    """The same points give the same object, so that a batch of captures analyses its array once."""
    return _geometry(np.ascontiguousarray(points, float).tobytes(), held_elevation_deg)


def held(line: Line, elevation_deg: float | None) -> Line:
    """A level line sees the sine of the azimuth times the cosine of the elevation."""
    if elevation_deg is not None:
        require(line.is_level, "--elevation cannot be held on a line that is not level", "Leave it out")
        line.held_elevation_deg = elevation_deg
    return line


@lru_cache(maxsize=8)
def _geometry(point_bytes: bytes, held_elevation_deg: float | None) -> Geometry:
    points = np.frombuffer(point_bytes).reshape(-1, 3)
    points = points - points.mean(axis=0)
    axes = np.linalg.eigh(points.T @ points)[1].T[::-1]
    extents = np.abs(points @ axes.T).max(axis=0)
    is_thin = extents < min(_THINNEST_WAVELENGTHS, _THINNEST_SHARE * extents[0])
    if is_thin[1:].all():
        axis = axes[0] if points[-1] @ axes[0] >= points[0] @ axes[0] else -axes[0]
        return held(Line.through(points @ axis, axis), held_elevation_deg)
    normal = facing(axes[2])
    # The first axis is level, and points right.
    right = np.cross(normal, [0, 0, 1]) if abs(normal[2]) < 0.999 else np.cross([1, 0, 0], normal)
    right /= np.linalg.norm(right)
    frame = np.array([right, np.cross(right, normal), normal])[: 2 if is_thin[2] else 3]
    return Surface(points @ frame.T, frame, normal, held_elevation_deg)
