"""What a flow must go around: spheres, and footprints with heights."""

from __future__ import annotations

from os import PathLike
from typing import Any, Protocol, runtime_checkable

import numpy as np
import shapely
from numba import prange
from numpy.typing import ArrayLike

import meshing
from meshing.geometry import lines_in, polygons_in
from preconditioners.compiled import Mask, Vector, kernel, threaded

from .heights import heights_of


@runtime_checkable
class Obstacles(Protocol):
    def contains(self, *x: Vector) -> Mask:
        """For an array of coordinates along each axis."""

    def meets(self, low: Vector, high: Vector) -> tuple[Mask, Mask]:
        """For (n, d) corners of boxes: all those that touch an obstacle, and some that lie wholly in one."""


def as_obstacles(given: Any, dimension: int) -> Obstacles | None:
    if given is None:
        return None
    obstacles = given
    if not isinstance(given, Obstacles):
        obstacles = Buildings(given)
        if not len(obstacles.footprints) and len(lines_in(getattr(given, "geometries", given))):
            raise ValueError("a line has no inside, so it stops nothing; buffer it to two cells wide")
    if isinstance(obstacles, Spheres) and obstacles.centres.shape[1] != dimension:
        raise ValueError(f"the spheres have {obstacles.centres.shape[1]} coordinates, but the box has {dimension} axes")
    if isinstance(obstacles, Buildings) and dimension == 1:
        raise ValueError("footprints need two or three axes; in 1D, Spheres are intervals")
    return obstacles


def strictly_inside(obstacles: Obstacles, x: Vector) -> Mask:
    """Which of (d, n) points are inside. One on a roof is not."""
    return obstacles.contains(*x[:2], *x[2:] * (1 + 1e-12))


class Spheres:
    """Intervals, discs or balls, from (n, d) centres and one radius or n. They may overlap."""

    def __init__(self, centres: ArrayLike, radii: ArrayLike) -> None:
        self.centres = np.array(centres, dtype=float, ndmin=2)
        if self.centres.ndim != 2 or np.shape(radii) not in ((), self.centres.shape[:1]):
            raise ValueError("spheres need (n, d) centres, and one radius or n")
        self.radii = np.full(len(self.centres), radii, dtype=float)
        if not (np.isfinite(self.centres).all() and np.isfinite(self.radii).all() and (self.radii > 0).all()):
            raise ValueError("spheres need finite centres and positive radii")

    def contains(self, *x: Vector) -> Mask:
        points = np.stack(np.broadcast_arrays(*x), axis=-1, dtype=float)
        inside = np.zeros(points.shape[:-1], dtype=bool)
        if inside.size:
            groups = points.reshape(len(np.atleast_1d(inside)), -1, len(x))
            _within(groups, self.centres, self.radii, inside.reshape(groups.shape[:2]))
        return inside

    def meets(self, low: Vector, high: Vector) -> tuple[Mask, Mask]:
        touched, covered = np.zeros((2, len(low)), dtype=bool)
        _meet(low, high, self.centres, self.radii, touched, covered)
        return touched, covered


@kernel
def _reach(low: Vector, high: Vector, centre: Vector) -> tuple[float, float]:
    """The squares of the distances to the nearest and to the furthest point of a box."""
    near = far = 0.0
    for a in range(len(centre)):
        near += max(low[a] - centre[a], centre[a] - high[a], 0.0) ** 2
        far += max(centre[a] - low[a], high[a] - centre[a]) ** 2
    return near, far


@threaded
def _meet(low: Vector, high: Vector, centres: Vector, radii: Vector, touched: Mask, covered: Mask) -> None:
    for box in prange(len(low)):
        for s in range(len(radii)):
            near, far = _reach(low[box], high[box], centres[s])
            touched[box] |= near < radii[s] ** 2
            covered[box] |= far <= radii[s] ** 2


@threaded
def _within(groups: Vector, centres: Vector, radii: Vector, inside: Mask) -> None:
    """The points of a group lie close together, so most spheres are ruled out for all of them at once."""
    for g in prange(len(groups)):
        low, high = groups[g, 0].copy(), groups[g, 0].copy()
        for point in groups[g]:
            for a in range(len(point)):
                low[a], high[a] = min(low[a], point[a]), max(high[a], point[a])
        for s in range(len(radii)):
            if _reach(low, high, centres[s])[0] <= radii[s] ** 2:
                for q in range(groups.shape[1]):
                    inside[g, q] |= _reach(groups[g, q], groups[g, q], centres[s])[0] <= radii[s] ** 2


class Buildings:
    """Footprints, as shapely geometry or `meshing.Features`. In 3D each reaches up to its height, or else the top."""

    def __init__(self, footprints: Any, heights: ArrayLike = np.inf) -> None:
        shapes = np.atleast_1d(np.asarray(getattr(footprints, "geometries", footprints), dtype=object))
        if not shapely.is_valid_input(shapes).all():
            found = type(shapes[~shapely.is_valid_input(shapes)][0]).__name__
            raise TypeError(f"obstacles are one Spheres, one Buildings or shapely geometries, but these hold a {found}")
        if np.shape(heights) not in ((), shapes.shape) or not (np.asarray(heights) > 0).all():
            raise ValueError(f"the {len(shapes)} footprints need one positive height, or one for each")
        parts = [polygons_in(shape) for shape in shapely.make_valid(shapes)]
        self.footprints = np.concatenate([np.empty(0, dtype=object), *parts])
        self.heights = np.full(len(shapes), heights, dtype=float).repeat([len(each) for each in parts])
        self._tree, self._plan = shapely.STRtree(self.footprints), shapely.union_all(self.footprints)
        shapely.prepare(self._plan)

    @classmethod
    def read(
        cls, path: str | PathLike[str], height: str | float = np.inf, *, default: float = np.nan, crs: Any = None
    ) -> Buildings:
        """From a GIS file, in `crs` or else a system in true metres.

        `height` is a number, or an attribute's name. A building with no value there gets the `default`.
        """
        features = meshing.read_features(path, kind="buildings")
        features = features.to_crs(crs or (features.crs and meshing.metric_crs(features.crs, features.bounds)))
        heights = heights_of(features, height) if isinstance(height, str) else np.asarray(height)
        if missing := int(np.isnan(heights := np.where(np.isnan(heights), default, heights)).sum()):
            raise ValueError(f"{path}: {missing} of the {heights.size} buildings have no {height}; give a `default`")
        return cls(features, heights)

    def contains(self, *x: Vector) -> Mask:
        east, north, *up = np.broadcast_arrays(*x)
        inside = np.array(up[0] <= self.heights.max(initial=-np.inf)) if up else np.ones(east.shape, dtype=bool)
        inside[inside] = shapely.intersects_xy(self._plan, east[inside], north[inside])
        if up and (unsure := inside & (up[0] > self.heights.min(initial=np.inf))).any():
            places, which = np.unique(east[unsure] + 1j * north[unsure], return_inverse=True)
            roofs = self._roofs(shapely.points(places.real, places.imag), "intersects")
            inside[unsure] = up[0][unsure] <= roofs[which]
        return inside

    def meets(self, low: Vector, high: Vector) -> tuple[Mask, Mask]:
        boxes = shapely.box(low[:, 0], low[:, 1], high[:, 0], high[:, 1])
        touched = shapely.intersects(self._plan, boxes)
        covered, boxes = touched.copy(), boxes[touched]
        if low.shape[1] == 2:
            covered[touched] = shapely.covers(self._plan, boxes)
        else:
            covered[touched] = high[touched, 2] <= self._roofs(boxes, "within")
            touched[touched] = low[touched, 2] < self._roofs(boxes, "intersects")
        return touched, covered

    def _roofs(self, shapes: Any, predicate: str) -> Vector:
        """For each shape, the height of the tallest building that it is in that relation to."""
        roofs, (shape, building) = np.full(len(shapes), -np.inf), self._tree.query(shapes, predicate)
        np.maximum.at(roofs, shape, self.heights[building])
        return roofs
