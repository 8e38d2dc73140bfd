"""The fields of SigMF's `spatial` extension. Its frame has x along boresight, y to the left, z up."""

import math
from typing import Any

from rpidoa_cli.capture.model import Point
from rpidoa_cli.capture.storage.json_text import Fields, as_number, index, number, wrong_field
from rpidoa_cli.errors import RpidoaError

EXTENSION = {"name": "spatial", "version": "1.1.0", "optional": True}
GEOMETRY = "spatial:element_geometry"


def channel_positions(geometry: Any, header: Fields, channels: int) -> tuple[Point | None, ...] | None:
    """The points of this file's channels, from a list for the whole array or for this file alone."""
    if not geometry:
        return None
    geometry = [geometry] if isinstance(geometry, dict) else geometry
    if not isinstance(geometry, list):
        raise wrong_field(GEOMETRY, geometry, "a list of points")
    first = 0 if len(geometry) == channels else index(header, "spatial:channel_index", 0)
    if first + channels > len(geometry):
        raise RpidoaError(
            f"{GEOMETRY} has {len(geometry)} points, too few for {channels} channels from index {first}",
            "Give a point for each element, or correct core:num_channels",
        )
    return tuple(_point(entry) for entry in geometry[first : first + channels])


def _point(entry: Any) -> Point | None:
    if isinstance(entry, dict) and entry.get("unknown"):
        return None
    coordinates = entry.get("point") if isinstance(entry, dict) else entry
    if not isinstance(coordinates, list) or len(coordinates) not in (2, 3):
        raise wrong_field(f"a point of {GEOMETRY}", entry, "[x, y, z] in metres")
    x, y, z = (as_number(value, f"a coordinate of {GEOMETRY}") for value in [*coordinates, 0][:3])
    return x, y, z


def levelled(positions: tuple[Point | None, ...] | None, capture: Fields) -> tuple[Point | None, ...] | None:
    """The positions after the aperture's roll about boresight."""
    roll = math.radians(number(capture, "spatial:aperture_rotation") or 0)
    if not roll or positions is None:
        return positions
    cosine, sine = math.cos(roll), math.sin(roll)
    return tuple(p and (p[0], p[1] * cosine - p[2] * sine, p[1] * sine + p[2] * cosine) for p in positions)


def _bearing(fields: Fields, key: str) -> Fields:
    """Early drafts gave a bearing as a bare azimuth."""
    value = fields.get(key)
    return value if isinstance(value, dict) else {"azimuth": value}


def heading_deg(capture: Fields) -> float | None:
    heading = number(_bearing(capture, "spatial:aperture_bearing"), "azimuth")
    return number(capture, "spatial:aperture_azimuth") if heading is None else heading


def true_direction(capture: Fields) -> Point | None:
    bearing = _bearing(capture, "spatial:emitter_bearing")
    azimuth_deg = number(bearing, "azimuth")
    if azimuth_deg is None:
        return None
    azimuth, elevation = math.radians(azimuth_deg), math.radians(number(bearing, "elevation") or 0)
    level = math.cos(elevation)
    return level * math.cos(azimuth), -level * math.sin(azimuth), math.sin(elevation)


def line_geometry(elements: int, spacing_m: float) -> list[Fields]:
    """Elements from +y to −y, as in the extension's examples, so that the azimuth equals our angle."""
    return [{"point": [0.0, ((elements - 1) / 2 - element) * spacing_m, 0.0]} for element in range(elements)]
