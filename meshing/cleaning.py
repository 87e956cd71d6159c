"""The steps that turn raw footprints into blocks that a mesher can go around."""

import numpy as np
import shapely

from .geometry import Geometries, cross, make_valid, polygons_in
from .rings import Rings

# As fractions of the tolerance: a wall thinner than this is a degenerate one; a distance under this is rounding.
_HAIRLINE = 0.05
ROUNDING = 1e-6


def merge(polygons: Geometries) -> Geometries:
    """Touching and overlapping polygons as blocks."""
    return polygons_in(shapely.disjoint_subset_union_all(make_valid(polygons)))


def close_gaps(blocks: Geometries, tolerance: float) -> Geometries:
    """Fill every slit narrower than twice the tolerance. Corners stay sharp and nothing built is lost."""

    def offset(polygons: Geometries, distance: float) -> Geometries:
        return shapely.buffer(polygons, distance, join_style="mitre", mitre_limit=4)

    closed = polygons_in(offset(merge(offset(blocks, tolerance)), -tolerance))
    # The mitre of a filled slit can cut into the wall at its end.
    kept = np.zeros(len(blocks), dtype=bool)
    kept[shapely.STRtree(offset(blocks, -tolerance / 50)).query(closed, predicate="covers")[1]] = True
    return merge(np.concatenate([closed, blocks[~kept]]))


def reach_outline(blocks: Geometries, outline: shapely.Geometry, tolerance: float) -> Geometries:
    """Stretch the corners that stop just short of the outline across it."""
    rim = outline.boundary
    shapely.prepare(rim)
    near = shapely.dwithin(rim, blocks, tolerance)
    points = shapely.get_coordinates(blocks[near])
    short = shapely.dwithin(rim, shapely.points(points), tolerance) & shapely.contains_xy(outline, points)
    if not short.any():
        return blocks
    gap = shapely.get_coordinates(shapely.shortest_line(shapely.points(points[short]), rim))[1::2]
    gap -= points[short]
    points[short] += gap * (1 + 0.1 * tolerance / np.maximum(np.hypot(*gap.T), ROUNDING * tolerance))[:, None]
    return merge(np.concatenate([blocks, shapely.set_coordinates(blocks[near], points)]))


def plugs(ground: Geometries, tolerance: float) -> Geometries:
    """A small diamond on every spot where two corners, or a corner and a wall, all but touch."""
    rings = Rings.of(ground)
    corner, edge = rings.near_pairs(tolerance / 2)
    # The far side of a short edge is no contact, and neither is the far side of a wall that is merely thin.
    apart = (edge != rings.next[corner]) & (edge != rings.previous[rings.previous[corner]])
    corner, edge = corner[apart], edge[apart]
    foot = rings.foot(rings.points[corner], edge)
    middle = shapely.points((rings.points[corner] + foot) / 2)
    contact = shapely.STRtree(middle).query(ground, predicate="dwithin", distance=_HAIRLINE / 2 * tolerance)[1]
    return merge(shapely.buffer(middle[np.unique(contact)], 2 * tolerance, quad_segs=1))


def drop_small_features(ground: Geometries, outline: shapely.Geometry, tolerance: float) -> Geometries:
    """Remove needles, and one end of each edge shorter than the tolerance, where no rings cross for it."""
    rings, rim = Rings.of(ground), outline.boundary
    shapely.prepare(rim)
    while True:
        back, ahead = rings.points[rings.previous] - rings.points, rings.points[rings.next] - rings.points
        area = np.abs(cross(back, ahead)) / 2  # of the ear: the triangle of a corner and its neighbours
        length = np.hypot(*ahead.T)
        short = np.stack([length[rings.previous], length], axis=1) < tolerance
        needle = (2 * area < _HAIRLINE * tolerance * np.maximum(length, length[rings.previous])) & (
            np.vecdot(back, ahead) > 0
        )
        corner = np.flatnonzero((short.any(axis=1) | needle) & (np.bincount(rings.ring)[rings.ring] > 3))
        trio = rings.points[np.stack([rings.previous[corner], corner, rings.next[corner]], axis=1)]

        ears = shapely.convex_hull(shapely.multipoints(trio))
        ear, _ = shapely.STRtree(shapely.points(rings.points)).query(ears, predicate="intersects")
        empty = np.bincount(ear, minlength=len(corner)) <= 3
        # A corner on the outline may go only if the outline stays where it is.
        on_rim = shapely.dwithin(rim, shapely.points(trio), ROUNDING * tolerance)
        long_rim = (on_rim[:, [0, 2]] & ~short[corner]).any(axis=1) | on_rim.all(axis=1)
        corner = corner[empty & (~(on_rim[:, 1] & long_rim) | (area[corner] < 1e-3 * tolerance**2))]
        if not len(corner):
            return rings.polygons()

        # Of neighbouring candidates, only the one with the smallest ear goes in this round.
        rank = np.full(len(area), len(area))
        rank[corner[np.argsort(area[corner], kind="stable")]] = np.arange(len(corner))
        gone = np.flatnonzero(rank < np.minimum(rank[rings.previous], rank[rings.next]))
        first_of_ring = np.diff(rings.ring[gone], prepend=-1) != 0
        rings = rings.without(gone[first_of_ring | (np.bincount(rings.ring)[rings.ring[gone]] > 5)])
