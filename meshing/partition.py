"""The coarse partition, and the cutting of the open ground along its lines."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from .domain import Domain
from .geometry import Geometries, cross, lie_in, polygons_in
from .rings import Rings

# A mesher cannot widen a corner of its input, so the tips of corners sharper than this are cut off.
_SHARPEST_CORNER = np.radians(25)


@dataclass(frozen=True)
class CoarseGrid:
    """A division of a box into nx × ny equal rectangles, which are numbered row by row from the south-west."""

    bounds: tuple[float, float, float, float]
    shape: tuple[int, int]

    def lines(self, axis: int) -> NDArray[np.float64]:
        """Return the x (for axis 0) or the y (for axis 1) of the lines between the cells."""
        return np.linspace(self.bounds[axis], self.bounds[axis + 2], self.shape[axis] + 1)[1:-1]

    def cell_of(self, points: NDArray[np.float64]) -> NDArray[np.intp]:
        """Return the number of the cell that holds each of the (n, 2) points."""
        column, row = (np.searchsorted(self.lines(axis), points[:, axis]) for axis in (0, 1))
        return row * self.shape[0] + column

    def crossings(self) -> NDArray[np.float64]:
        """Return the (n, 2) points at which four cells meet."""
        return np.stack(np.meshgrid(self.lines(0), self.lines(1)), axis=-1).reshape(-1, 2)

    def linework(self) -> Geometries:
        """Return the lines between the cells as shapely geometries."""
        xmin, ymin, xmax, ymax = self.bounds
        vertical = [[(x, ymin), (x, ymax)] for x in self.lines(0)]
        horizontal = [[(xmin, y), (xmax, y)] for y in self.lines(1)]
        return shapely.linestrings(np.reshape(vertical + horizontal, (-1, 2, 2)))


def cut(domain: Domain, grid: CoarseGrid) -> tuple[Geometries, Geometries]:
    """Cut the open ground along the lines of the grid, without making slivers.

    Returns
    -------
    pieces : ndarray of shapely.Polygon
        The open ground, as polygons that each lie in one cell. Neighbours share their corners exactly.
    gaps : ndarray of shapely.Polygon
        The enclosed faces that must not be meshed: buildings, and the tips that were cut off sharp corners.
    """
    rings = _snap_corners(_add_corners_at_crossings(Rings.of(domain.ground), grid, domain.tolerance), grid, domain)
    ground = rings.polygons()
    pieces = _faces(shapely.boundary(ground), grid.linework())
    pieces = pieces[lie_in(pieces, ground)]
    rings, wedges = _wedges(Rings.of(pieces), 2 * domain.tolerance)
    faces = _faces(shapely.boundary(rings.polygons()), shapely.boundary(wedges))
    open_ = lie_in(faces, pieces) & ~lie_in(faces, wedges)
    return faces[open_], faces[~open_]


def _faces(*lines: Geometries) -> Geometries:
    """Return the bounded polygons into which some lines divide the plane."""
    return polygons_in(shapely.polygonize([shapely.union_all(np.concatenate(lines))]))


def _add_corners_at_crossings(rings: Rings, grid: CoarseGrid, tolerance: float) -> Rings:
    """Add a corner to each wall that passes close to a crossing of the grid, so that it can be snapped there."""
    crossings = grid.crossings()
    tree = shapely.STRtree(rings.edges)
    crossing, edge = tree.query(shapely.points(crossings), predicate="dwithin", distance=tolerance)
    foot = rings.nearest_on_edge(crossings[crossing], edge)
    to_ends = np.minimum(*(np.hypot(*(foot - rings.points[end]).T) for end in (edge, rings.next[edge])))
    return rings.with_corners(edge[to_ends > tolerance], foot[to_ends > tolerance])


def _snap_corners(rings: Rings, grid: CoarseGrid, domain: Domain) -> Rings:
    """Move each corner that is within the tolerance of a grid line onto that line.

    No corner moves more than a third of its distance to another wall, so no wall collapses and no alley closes.
    The distance that then remains to a line is of the size of the features that were there already.
    """
    corner, edge = rings.near_pairs(3 * domain.tolerance)
    gap = np.hypot(*(rings.nearest_on_edge(rings.points[corner], edge) - rings.points[corner]).T)
    reach = np.full(len(rings.points), domain.tolerance)
    for end in (corner, edge, rings.next[edge]):
        np.minimum.at(reach, end, gap / 3)

    points = rings.points.copy()
    for axis in (0, 1):
        lines = grid.lines(axis)
        if len(lines):
            nearest = lines[np.searchsorted((lines[1:] + lines[:-1]) / 2, points[:, axis])]
            close = np.abs(nearest - points[:, axis]) <= reach
            points[close, axis] = nearest[close]
    return rings.with_points(points)


def _wedges(rings: Rings, width: float) -> tuple[Rings, Geometries]:
    """Find the tips of sharp corners, which arise where a wall meets a grid line at a small angle.

    A tip is a triangle that ends where the corner is `width` wide. Return the rings with new corners there, and
    the tips.
    """
    # Where two rings of one polygon touch, the ground lies between an edge of one and an edge of the other.
    polygon = rings.polygon[rings.ring]
    order = np.lexsort((*rings.points.T, polygon))
    same = (np.diff(rings.points[order], axis=0) == 0).all(axis=1) & (np.diff(polygon[order]) == 0)
    first, second = order[:-1][same], order[1:][same]
    previous = rings.previous.copy()
    previous[first], previous[second] = previous[second], previous[first]

    back, ahead = rings.points[previous] - rings.points, rings.points[rings.next] - rings.points
    angle = np.arctan2(cross(ahead, back), np.vecdot(ahead, back))
    tip = np.flatnonzero((angle > 0) & (angle < _SHARPEST_CORNER))
    arms = np.stack([back[tip], ahead[tip]])
    lengths = np.linalg.norm(arms, axis=2)
    depth = np.minimum(width / (2 * np.sin(angle[tip] / 2)), 0.45 * lengths.min(axis=0))
    before, after = rings.points[tip] + arms * (depth / lengths)[:, :, None]
    wedges = shapely.polygons(np.stack([before, rings.points[tip], after], axis=1))
    return rings.with_corners(np.concatenate([previous[tip], tip]), np.concatenate([before, after])), wedges
