"""The boundary rings of many polygons as flat arrays, so that corners can be edited without a Python loop."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from .geometry import Geometries, polygons_in


@dataclass(frozen=True)
class Rings:
    """The corners of all rings, one ring after another. A ring's first corner is not repeated at its end.

    Each ring is oriented so that its polygon's interior is on the left. Edge i leads from corner i to the next corner.
    """

    points: NDArray[np.float64]  # (corners, 2)
    ring: NDArray[np.intp]  # (corners,) the ring of each corner, ascending
    polygon: NDArray[np.intp]  # (rings,) the polygon of each ring, ascending; its first ring is its exterior

    @classmethod
    def of(cls, geometry: Any) -> Rings:
        """Collect the rings of all polygons in a geometry, or in an array of geometries."""
        oriented = shapely.orient_polygons(polygons_in(geometry))
        rings, polygon = shapely.get_rings(oriented, return_index=True)
        points, ring = shapely.get_coordinates(rings, return_index=True)
        closing = np.diff(ring, append=-1) != 0
        return cls(points[~closing], ring[~closing], polygon)

    def polygons(self) -> Geometries:
        """Build the shapely polygons from the rings."""
        return shapely.polygons(shapely.linearrings(self.points, indices=self.ring), indices=self.polygon)

    @cached_property
    def next(self) -> NDArray[np.intp]:
        """The index of the corner that follows each corner in its ring."""
        following = np.arange(1, len(self.ring) + 1)
        following[np.diff(self.ring, append=-1) != 0] = np.flatnonzero(np.diff(self.ring, prepend=-1))
        return following

    @cached_property
    def previous(self) -> NDArray[np.intp]:
        """The index of the corner that precedes each corner in its ring."""
        return np.argsort(self.next)

    @cached_property
    def edges(self) -> Geometries:
        """The edges, as shapely lines."""
        return shapely.linestrings(np.stack([self.points, self.points[self.next]], axis=1))

    def near_pairs(self, distance: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Find every corner and edge within `distance` of each other, leaving out each corner's own two edges."""
        tree = shapely.STRtree(self.edges)
        corner, edge = tree.query(shapely.points(self.points), predicate="dwithin", distance=distance)
        foreign = (edge != corner) & (edge != self.previous[corner])
        return corner[foreign], edge[foreign]

    def nearest_on_edge(self, points: NDArray[np.float64], edge: NDArray[np.intp]) -> NDArray[np.float64]:
        """Return, for each i, the point of edge ``edge[i]`` that is nearest to ``points[i]``."""
        start = self.points[edge]
        along = self.points[self.next[edge]] - start
        t = np.vecdot(points - start, along) / np.maximum(np.vecdot(along, along), np.finfo(float).tiny)
        return start + np.clip(t, 0, 1)[:, None] * along

    def with_points(self, points: NDArray[np.float64]) -> Rings:
        """Return the same rings with their corners at new positions."""
        return replace(self, points=points)

    def without_corners(self, corners: NDArray[np.intp]) -> Rings:
        """Return the rings with some corners removed."""
        return Rings(np.delete(self.points, corners, axis=0), np.delete(self.ring, corners), self.polygon)

    def with_corners(self, after: NDArray[np.intp], points: NDArray[np.float64]) -> Rings:
        """Return the rings with each ``points[i]`` inserted as a new corner on edge ``after[i]``."""
        order = np.argsort(np.hypot(*(points - self.points[after]).T))
        after, points = after[order], points[order]
        return Rings(
            np.insert(self.points, after + 1, points, axis=0),
            np.insert(self.ring, after + 1, self.ring[after]),
            self.polygon,
        )
