"""Helpers for arrays of shapely geometries."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from .errors import MeshingError

__all__ = ["Geometries", "cross", "lines_in", "make_valid", "parts_in", "polygons_in"]

Geometries = NDArray[np.object_]
"""A one-dimensional array of shapely geometries."""


def as_geometries(given: Any, noun: str) -> Geometries:
    """Convert one geometry, or a sequence of geometries and None, to an array. An error calls each item a `noun`."""
    items = [given] if isinstance(given, shapely.Geometry) else list(given)
    for index, item in enumerate(items):
        if item is not None and not isinstance(item, shapely.Geometry):
            raise MeshingError(f"{noun} {index} must be a shapely geometry, not {type(item).__name__}")
    return np.array(items, dtype=object)


def parts_in(geometry: Any) -> Geometries:
    """Split multi-part geometries and collections into single points, lines and polygons.

    Parameters
    ----------
    geometry : shapely.Geometry or array of them
        Collections may be nested to any depth. None is skipped.

    Returns
    -------
    ndarray of shapely.Geometry
        The parts that are not empty.
    """
    parts = shapely.get_parts(geometry)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    return parts[~shapely.is_empty(parts)]


def polygons_in(geometry: Any) -> Geometries:
    """Collect the single polygons of a geometry, and drop its points and lines.

    Parameters
    ----------
    geometry : shapely.Geometry or array of them
        Collections may be nested to any depth.

    Returns
    -------
    ndarray of shapely.Polygon
        The polygons that are not empty.
    """
    parts = parts_in(geometry)
    return parts[shapely.get_dimensions(parts) == 2]


def lines_in(geometry: Any) -> Geometries:
    """Collect the single lines of a geometry, and the boundary rings of its polygons.

    Parameters
    ----------
    geometry : shapely.Geometry or array of them
        Collections may be nested to any depth.

    Returns
    -------
    ndarray of shapely.LineString
        The lines that have a positive length, followed by the rings.
    """
    parts = parts_in(geometry)
    lines = np.concatenate([parts[shapely.get_dimensions(parts) == 1], parts_in(shapely.boundary(polygons_in(parts)))])
    return lines[shapely.length(lines) > 0]


def make_valid(geometries: Geometries) -> Geometries:
    """Repair the invalid geometries of an array, and leave the valid ones exactly as they are.

    Parameters
    ----------
    geometries : ndarray of shapely.Geometry
        The array is not changed.

    Returns
    -------
    ndarray of shapely.Geometry
        An array of the same length. A polygon that encloses no area becomes an empty one.
    """
    geometries = geometries.copy()
    invalid = ~shapely.is_valid(geometries)
    geometries[invalid] = shapely.make_valid(geometries[invalid], method="structure", keep_collapsed=False)
    return geometries


def cross(a: NDArray[np.float64], b: NDArray[np.float64]) -> NDArray[np.float64]:
    """Compute the cross product of plane vectors, row by row.

    Parameters
    ----------
    a, b : ndarray, shape (n, 2)
        The vectors.

    Returns
    -------
    ndarray, shape (n,)
        The z component of a × b, which is positive where b points to the left of a.
    """
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def lie_in(shapes: Geometries, regions: Geometries) -> NDArray[np.bool_]:
    """Tell which shapes lie in one of the regions. No shape may cross the boundary of a region."""
    inside = np.zeros(len(shapes), dtype=bool)
    inside[shapely.STRtree(shapely.point_on_surface(shapes)).query(regions, predicate="contains")[1]] = True
    return inside
