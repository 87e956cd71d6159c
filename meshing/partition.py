"""The coarse partition, and the cut of the open ground by it."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from .domain import Domain
from .geometry import Geometries, cross, lie_in, polygons_in
from .rings import Rings

# Triangle cannot improve a corner of its input, so sharper ones are cut off.
_SHARPEST_CORNER = np.radians(25)


@dataclass(frozen=True)
class CoarseGrid:
    """nx × ny equal rectangles, numbered row by row from the south-west."""

    bounds: tuple[float, float, float, float]
    shape: tuple[int, int]

    def lines(self, axis: int) -> NDArray[np.float64]:
        """The x (axis 0) or y (axis 1) of the lines between cells."""
        return np.linspace(self.bounds[axis], self.bounds[axis + 2], self.shape[axis] + 1)[1:-1]

    def cell_of(self, points: NDArray[np.float64]) -> NDArray[np.intp]:
        column, row = (np.searchsorted(self.lines(axis), points[:, axis]) for axis in (0, 1))
        return row * self.shape[0] + column

    def crossings(self) -> NDArray[np.float64]:
        return np.stack(np.meshgrid(self.lines(0), self.lines(1)), axis=-1).reshape(-1, 2)

    def linework(self) -> Geometries:
        xmin, ymin, xmax, ymax = self.bounds
        vertical = [[(x, ymin), (x, ymax)] for x in self.lines(0)]
        horizontal = [[(xmin, y), (xmax, y)] for y in self.lines(1)]
        return shapely.linestrings(np.reshape(vertical + horizontal, (-1, 2, 2)))


def cut(domain: Domain, grid: CoarseGrid) -> tuple[Geometries, Geometries]:
    """The open ground as polygons that each lie in one cell, with no slivers; and the gaps among them.

    Neighbours share their corners exactly.
    """
    rings = _snap_corners(_bend_at_crossings(Rings.of(domain.ground), grid, domain.tolerance), grid, domain)
    ground = rings.polygons()
    pieces = _faces(shapely.boundary(ground), grid.linework())
    pieces = pieces[lie_in(pieces, ground)]
    rings, wedges = _wedges(Rings.of(pieces), 2 * domain.tolerance)
    faces = _faces(shapely.boundary(rings.polygons()), shapely.boundary(wedges))
    open_ = lie_in(faces, pieces) & ~lie_in(faces, wedges)
    return faces[open_], faces[~open_]


def _faces(*lines: Geometries) -> Geometries:
    """The polygons into which lines divide the plane."""
    return polygons_in(shapely.polygonize([shapely.union_all(np.concatenate(lines))]))


def _bend_at_crossings(rings: Rings, grid: CoarseGrid, tolerance: float) -> Rings:
    """Give a wall that passes close to a crossing of the grid a corner there, which can be snapped."""
    crossings = grid.crossings()
    tree = shapely.STRtree(rings.edges)
    crossing, edge = tree.query(shapely.points(crossings), predicate="dwithin", distance=tolerance)
    foot = rings.foot(crossings[crossing], edge)
    to_ends = np.minimum(*(np.hypot(*(foot - rings.points[end]).T) for end in (edge, rings.next[edge])))
    return rings.inserted(edge[to_ends > tolerance], foot[to_ends > tolerance])


def _snap_corners(rings: Rings, grid: CoarseGrid, domain: Domain) -> Rings:
    """Move corners onto the lines that pass within the tolerance.

    No corner moves further than a third of the way to another wall, so no wall collapses and no alley closes.
    What distance then remains to a line is no smaller than the features that were there already.
    """
    corner, edge = rings.near_pairs(3 * domain.tolerance)
    gap = np.hypot(*(rings.foot(rings.points[corner], edge) - rings.points[corner]).T)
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
    return rings.moved(points)


def _wedges(rings: Rings, width: float) -> tuple[Rings, Geometries]:
    """The tips of sharp corners, up to where they are `width` wide; and the rings with corners there.

    They arise where a wall meets a line of the grid at a glancing angle.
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
    return rings.inserted(np.concatenate([previous[tip], tip]), np.concatenate([before, after])), wedges
