"""Buildings as obstacles. Only this module and `heights` need the GIS libraries, and they load on first use."""

from __future__ import annotations

from os import PathLike
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

import meshing
from meshing.geometry import lines_in, polygons_in
from preconditioners.compiled import Mask, Vector

from .heights import heights_of


class Buildings:
    """Obstacles with vertical walls and flat roofs, given by their footprints.

    Parameters
    ----------
    footprints : shapely geometry, a sequence of them, or meshing.Features
        The outlines in plan, in m. Invalid polygons are repaired, and anything that is not a polygon is dropped.
    heights : float or array_like
        The height of the roofs in m: one for all footprints, or one for each. By default the buildings reach the top
        of the box. Heights are ignored in 2D.

    Attributes
    ----------
    footprints : ndarray of shapely.Polygon
        The footprints, with each part of a multipolygon on its own.
    heights : ndarray
        The height of each of those, in m.

    Raises
    ------
    TypeError
        If a footprint is not a shapely geometry.
    ValueError
        If a height is not positive, or their number is wrong.

    Examples
    --------
    >>> import shapely
    >>> from ddflood.transport import Buildings
    >>> house = Buildings(shapely.box(0, 0, 10, 10), heights=6)
    >>> house.contains(5, 5, [2, 8]).tolist()
    [True, False]
    """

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
        """Read buildings from a GIS file.

        Parameters
        ----------
        path : str or path-like
            A vector file that `meshing.read_features` can read.
        height : float or str
            One height in m for all buildings, or the name of the attribute that holds it. The attribute's values
            may be text with a unit, such as "12 m".
        default : float
            The height in m of a building that has no value in that attribute.
        crs : optional
            The coordinate system to transform to. By default it is one in which distances are in true metres.

        Returns
        -------
        Buildings

        Raises
        ------
        ValueError
            If the attribute does not exist, or some buildings have no height and there is no `default`.
        """
        features = meshing.read_features(path, kind="buildings")
        features = features.to_crs(crs or (features.crs and meshing.metric_crs(features.crs, features.bounds)))
        heights = heights_of(features, height) if isinstance(height, str) else np.asarray(height)
        if missing := int(np.isnan(heights := np.where(np.isnan(heights), default, heights)).sum()):
            raise ValueError(f"{path}: {missing} of the {heights.size} buildings have no {height}; give a `default`")
        return cls(features, heights)

    def contains(self, *x: Vector) -> Mask:
        """Return which points are in a building, on a wall or on a roof.

        Parameters
        ----------
        *x : ndarray
            The coordinates x and y, and in 3D the height z, in m. They are broadcast together.
        """
        east, north, *up = np.broadcast_arrays(*x)
        inside = np.array(up[0] <= self.heights.max(initial=-np.inf)) if up else np.ones(east.shape, dtype=bool)
        inside[inside] = shapely.intersects_xy(self._plan, east[inside], north[inside])
        if up and (unsure := inside & (up[0] > self.heights.min(initial=np.inf))).any():
            places, which = np.unique(east[unsure] + 1j * north[unsure], return_inverse=True)
            roofs = self._roofs(shapely.points(places.real, places.imag), "intersects")
            inside[unsure] = up[0][unsure] <= roofs[which]
        return inside

    def meets(self, low: Vector, high: Vector) -> tuple[Mask, Mask]:
        """Return which boxes overlap a building, and which are known to lie wholly inside the buildings.

        Parameters
        ----------
        low, high : ndarray, shape (n, d)
            The opposite corners of each box, in m.
        """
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
        """Return for each shape the height of the tallest building for which the shapely `predicate` holds."""
        roofs, (shape, building) = np.full(len(shapes), -np.inf), self._tree.query(shapes, predicate)
        np.maximum.at(roofs, shape, self.heights[building])
        return roofs


def solid_buildings(geometry: Any) -> Buildings:
    """Convert shapely geometry or `meshing.Features` to obstacles. Lines alone raise a `ValueError`."""
    buildings = Buildings(geometry)
    if not len(buildings.footprints) and len(lines_in(getattr(geometry, "geometries", geometry))):
        raise ValueError("a line has no inside, so it stops nothing; buffer it to two cells wide")
    return buildings
