"""The rings of many polygons as flat arrays, so that corners are edited without a Python loop."""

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
    """Open rings, each with its polygon's interior on the left. Edge i leads from corner i to the next."""

    points: NDArray[np.float64]  # (corners, 2)
    ring: NDArray[np.intp]  # (corners,) ascending
    polygon: NDArray[np.intp]  # (rings,) ascending; a polygon's first ring is its shell

    @classmethod
    def of(cls, geometry: Any) -> Rings:
        oriented = shapely.orient_polygons(polygons_in(geometry))
        rings, polygon = shapely.get_rings(oriented, return_index=True)
        points, ring = shapely.get_coordinates(rings, return_index=True)
        closing = np.diff(ring, append=-1) != 0
        return cls(points[~closing], ring[~closing], polygon)

    def polygons(self) -> Geometries:
        return shapely.polygons(shapely.linearrings(self.points, indices=self.ring), indices=self.polygon)

    @cached_property
    def next(self) -> NDArray[np.intp]:
        following = np.arange(1, len(self.ring) + 1)
        following[np.diff(self.ring, append=-1) != 0] = np.flatnonzero(np.diff(self.ring, prepend=-1))
        return following

    @cached_property
    def previous(self) -> NDArray[np.intp]:
        return np.argsort(self.next)

    @cached_property
    def edges(self) -> Geometries:
        return shapely.linestrings(np.stack([self.points, self.points[self.next]], axis=1))

    def near_pairs(self, distance: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Every (corner, edge) within `distance` of each other, but for a corner's own two edges."""
        tree = shapely.STRtree(self.edges)
        corner, edge = tree.query(shapely.points(self.points), predicate="dwithin", distance=distance)
        foreign = (edge != corner) & (edge != self.previous[corner])
        return corner[foreign], edge[foreign]

    def foot(self, points: NDArray[np.float64], edge: NDArray[np.intp]) -> NDArray[np.float64]:
        """The point of each edge that is nearest to the matching one of `points`."""
        start = self.points[edge]
        along = self.points[self.next[edge]] - start
        t = np.vecdot(points - start, along) / np.maximum(np.vecdot(along, along), np.finfo(float).tiny)
        return start + np.clip(t, 0, 1)[:, None] * along

    def moved(self, points: NDArray[np.float64]) -> Rings:
        return replace(self, points=points)

    def without(self, corners: NDArray[np.intp]) -> Rings:
        return Rings(np.delete(self.points, corners, axis=0), np.delete(self.ring, corners), self.polygon)

    def inserted(self, after: NDArray[np.intp], points: NDArray[np.float64]) -> Rings:
        """With each of `points` as a new corner on the edge `after`."""
        order = np.argsort(np.hypot(*(points - self.points[after]).T))
        after, points = after[order], points[order]
        return Rings(
            np.insert(self.points, after + 1, points, axis=0),
            np.insert(self.ring, after + 1, self.ring[after]),
            self.polygon,
        )
