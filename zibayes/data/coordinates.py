"""Coordinates: whether they are degrees, and how degrees become kilometres."""

import re

import numpy as np

from zibayes.data.formulas.table import Table
from zibayes.support.errors import InputError

Array = np.ndarray

EARTH_RADIUS = 6371.0088
_LONGITUDE = re.compile(r"(?i)(?:^|[^a-z]|decimal)(?:lon|long|lng|longitude)(?:$|[^a-z])")
_LATITUDE = re.compile(r"(?i)(?:^|[^a-z]|decimal)(?:lat|latitude)(?:$|[^a-z])")


def named_as_degrees(names: tuple[str, ...] | list[str]) -> bool:
    return bool(_LONGITUDE.search(names[0]) and _LATITUDE.search(names[1]))


def look_like_degrees(names: list[str], points: Array) -> bool:
    """By their names, or as a small patch far from the origin of a grid would not be."""
    if np.abs(points).max() > 360 or np.abs(points).max(axis=1).min() > 90:
        return False
    if named_as_degrees(names) or named_as_degrees(names[::-1]):
        return True
    spans, middles = np.ptp(points, axis=1), np.abs(points.mean(axis=1))
    return bool(np.abs(points[1]).max() <= 90 and middles[1] > 10 + 2 * spans.max())


def check_degrees(table: Table, names: list[str], points: Array) -> None:
    if named_as_degrees(names[::-1]):
        raise InputError(f"The longitude comes first. Write {names[1]}, and then {names[0]}.")
    for name, values, what, most in zip(
        names, points, ("longitudes", "latitudes"), (360, 90), strict=True
    ):
        if (faulty := np.abs(values) > most).any():
            raise InputError(
                f"Column {name!r} must hold {what} up to {most}, but "
                f"{table.first_fault(faulty, values)}. The longitude comes first; for coordinates "
                "that are no degrees, leave degrees=True out."
            )


def _on_sphere(points: Array) -> Array:
    lon, lat = np.radians(points)
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def middle_of(points: Array) -> list[float]:
    """The longitude and latitude in the middle of these, also across the date line."""
    x, y, z = _on_sphere(points).mean(axis=1)
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).tolist()


def in_kilometres(points: Array, middle: list[float]) -> Array:
    """By the azimuthal equidistant projection, which keeps distances from the middle."""
    x, y, z = _on_sphere(np.array([points[0] - middle[0], points[1]]))
    sine, cosine = np.sin(np.radians(middle[1])), np.cos(np.radians(middle[1]))
    north, toward = cosine * z - sine * x, sine * z + cosine * x
    angle = np.arctan2(np.hypot(y, north), toward)
    return EARTH_RADIUS * np.array([y, north]) / np.sinc(angle / np.pi)


def in_degrees(points: Array, middle: list[float]) -> Array:
    """The inverse of `in_kilometres`."""
    angle = np.hypot(*points) / EARTH_RADIUS
    east, north = points / EARTH_RADIUS * np.sinc(angle / np.pi)
    sine, cosine = np.sin(np.radians(middle[1])), np.cos(np.radians(middle[1]))
    x, z = cosine * np.cos(angle) - sine * north, sine * np.cos(angle) + cosine * north
    return np.degrees([np.arctan2(east, x) + np.radians(middle[0]), np.arcsin(z.clip(-1, 1))])
