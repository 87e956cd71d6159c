"""What an engine is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from ..geometry import cross

Points = NDArray[np.float64]
Triangles = NDArray[np.int32]
Zones = Sequence[tuple[shapely.Geometry, float]]


@dataclass(frozen=True)
class Task:
    """A conforming Delaunay mesh of the faces between some segments, but for those that hold a point of `holes`."""

    vertices: Points  # each once, and near the origin
    segments: NDArray[np.intp]
    holes: Points
    max_area: float
    min_angle: float  # degrees
    zones: Zones
    most_nodes: int  # an engine stops there: two walls that all but coincide would be refined until memory ran out

    def finer_areas(self, points: Points, triangles: Triangles) -> NDArray[np.float64] | None:
        """The largest area for the parts of each triangle, or −1; None if all are small enough.

        A triangle is split only some way at a time, so that the fine mesh stays close around a small zone.
        """
        corners = points[triangles]
        areas = cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
        wanted = np.where(areas > 1.000001 * self.max_area, self.max_area, np.inf)
        for zone, area in self.zones:
            shapely.prepare(zone)
            box, low, high = np.reshape(zone.bounds, (2, 2)), corners.min(axis=1), corners.max(axis=1)
            large = np.flatnonzero((areas > 1.000001 * area) & ((high >= box[0]) & (low <= box[1])).all(axis=1))
            large = large[shapely.intersects(zone, shapely.polygons(corners[large]))]
            wanted[large] = np.minimum(wanted[large], np.maximum(area, areas[large] / 8))
        return np.where(np.isfinite(wanted), wanted, -1.0) if np.isfinite(wanted).any() else None
