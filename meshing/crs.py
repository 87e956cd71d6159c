"""Coordinate reference systems: parsing, choosing one in true metres, and reprojection."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .errors import MeshingError

if TYPE_CHECKING:
    from pyproj import CRS

__all__ = ["Bounds", "parse_crs", "reproject", "reproject_bounds"]

Bounds = tuple[float, float, float, float]


def parse_crs(crs: Any) -> CRS | None:
    """The horizontal part of anything that pyproj takes for a CRS; None for none, or for a local system."""
    import pyproj

    if crs is None:
        return None
    try:
        parsed = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise MeshingError(f"{crs!r} is not a known coordinate system; write it as in 'EPSG:2154'") from error
    if parsed.is_engineering:
        return None
    return parsed.to_2d() if len(parsed.axis_info) > 2 else parsed


def vertical_unit(crs: str | None) -> str | None:
    import pyproj

    axes = pyproj.CRS.from_user_input(crs).axis_info if crs else []
    return next((axis.unit_name for axis in axes if axis.direction == "up"), None)


def reproject(points: NDArray[np.float64], source: CRS | None, target: CRS | None) -> NDArray[np.float64]:
    """(n, 2) points in the target system. Where either system is unknown, they are taken to be the same."""
    import pyproj

    if source is None or target is None or source == target:
        return points
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return np.stack(transformer.transform(points[:, 0], points[:, 1]), axis=1)


def reproject_bounds(bounds: Bounds, source: CRS | None, target: CRS | None) -> Bounds:
    """The box in the target system that holds the given box."""
    x, y = np.meshgrid(np.linspace(bounds[0], bounds[2], 9), np.linspace(bounds[1], bounds[3], 9))
    points = reproject(np.stack([x.ravel(), y.ravel()], axis=1), source, target)
    (xmin, ymin), (xmax, ymax) = points.min(axis=0).tolist(), points.max(axis=0).tolist()
    return xmin, ymin, xmax, ymax


def metric_crs(crs: Any, bounds: Bounds) -> CRS | None:
    """`crs` itself if it is in true metres (to 1 %) at the middle of `bounds`, or else the UTM zone there."""
    system = parse_crs(crs)
    if system is None:
        return None
    middle = np.array([[bounds[0] + bounds[2], bounds[1] + bounds[3]]]) / 2
    cross = middle + np.array([[0, 0], [1, 0], [0, 1]]) * system.is_projected
    lon, lat = reproject(cross, system, parse_crs("EPSG:4326")).T
    if not (np.isfinite(lon).all() and (np.abs(lat) <= 90).all()):
        raise MeshingError(f"the extent {list(bounds)} is nowhere on Earth in {system.name}")
    geod = system.get_geod()
    if (
        geod
        and "Pseudo-Mercator" not in system.name
        and np.allclose(geod.inv(lon[[0, 0]], lat[[0, 0]], lon[1:], lat[1:])[2], 1, rtol=0.01)
    ):
        return system
    return parse_crs(f"EPSG:{(32601 if lat[0] >= 0 else 32701) + int((lon[0] + 180) % 360 // 6)}")
