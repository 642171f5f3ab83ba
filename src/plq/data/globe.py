"""Latitude and longitude on the WGS 84 ellipsoid, and points in space in metres."""

import re
from typing import Any

import numpy as np

from plq.arrays import Array

_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3
_LATITUDE = re.compile(r"(?<![a-z])(?:lat|latitude)(?![a-z])")
_LONGITUDE = re.compile(r"(?<![a-z])(?:lon|long|lng|longitude)(?![a-z])")


def coordinate_in(name: Any) -> tuple[int, str] | None:
    """Return 0 for a latitude's name or 1 for a longitude's, and the rest of the name."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", str(name)).lower()
    for axis, word in enumerate((_LATITUDE, _LONGITUDE)):
        if word.search(text):
            return axis, word.sub("", text)
    return None


def _radii(latitude: Array) -> tuple[Array, Array]:
    """Return the radii of curvature along the meridian and across it."""
    squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    across = _RADIUS / np.sqrt(squeeze)
    return across * (1 - _ECCENTRICITY_SQUARED) / squeeze, across


def to_space(fixes: Array) -> Array:
    """Return the points, of shape (N, 3), at some latitudes and longitudes in degrees."""
    latitude, longitude = np.radians(fixes).T
    _, radius = _radii(latitude)
    ring, height = radius * np.cos(latitude), radius * np.sin(latitude)
    return np.column_stack(
        [ring * np.cos(longitude), ring * np.sin(longitude), (1 - _ECCENTRICITY_SQUARED) * height]
    )


def to_degrees(points: Array) -> Array:
    """Return the latitude and longitude at which a ray from the centre meets the surface."""
    x, y, z = points.T
    latitude = np.arctan2(z, (1 - _ECCENTRICITY_SQUARED) * np.hypot(x, y))
    return np.asarray(np.degrees(np.column_stack([latitude, np.arctan2(y, x)])))


def metres_per_degree(fixes: Array) -> Array:
    """Return the lengths of a degree of latitude and of longitude at some fixes."""
    latitude = np.radians(fixes[:, 0])
    along, across = _radii(latitude)
    return np.asarray(np.radians(np.column_stack([along, across * np.cos(latitude)])))


def north_and_east(fixes: Array, vectors: Array) -> Array:
    """Return the parts of vectors in space that point north and east at some fixes."""
    (latitude, longitude), (x, y, z) = np.radians(fixes).T, vectors.T
    outward = x * np.cos(longitude) + y * np.sin(longitude)
    north = z * np.cos(latitude) - outward * np.sin(latitude)
    return np.column_stack([north, y * np.cos(longitude) - x * np.sin(longitude)])
