"""The steps that turn raw footprints into blocks that can be meshed around. A block is a group of joined footprints."""

import numpy as np
import shapely

from .geometry import Geometries, cross, make_valid, polygons_in
from .rings import Rings

_HAIRLINE = 0.05  # times the tolerance: a wall or a spike that is thinner counts as having no thickness
ROUNDING = 1e-6  # times the tolerance: a distance that is smaller is a rounding error


def merge(polygons: Geometries) -> Geometries:
    """Join the polygons that touch or overlap into blocks."""
    return polygons_in(shapely.disjoint_subset_union_all(make_valid(polygons)))


def close_gaps(blocks: Geometries, tolerance: float) -> Geometries:
    """Fill every gap narrower than twice the tolerance, by growing the blocks and shrinking them back.

    Corners stay sharp, and no built area is lost.
    """

    def offset(polygons: Geometries, distance: float) -> Geometries:
        return shapely.buffer(polygons, distance, join_style="mitre", mitre_limit=4)

    closed = polygons_in(offset(merge(offset(blocks, tolerance)), -tolerance))
    # Shrinking can cut into a wall at the end of a filled gap. A block that is no longer covered is added again.
    covered = np.zeros(len(blocks), dtype=bool)
    covered[shapely.STRtree(offset(blocks, -tolerance / 50)).query(closed, predicate="covers")[1]] = True
    return merge(np.concatenate([closed, blocks[~covered]]))


def extend_to_outline(blocks: Geometries, outline: shapely.Geometry, tolerance: float) -> Geometries:
    """Move each corner that is just inside the outline across it, so that no narrow passage is left there."""
    boundary = outline.boundary
    shapely.prepare(boundary)
    near = shapely.dwithin(boundary, blocks, tolerance)
    points = shapely.get_coordinates(blocks[near])
    short = shapely.dwithin(boundary, shapely.points(points), tolerance) & shapely.contains_xy(outline, points)
    if not short.any():
        return blocks
    gap = shapely.get_coordinates(shapely.shortest_line(shapely.points(points[short]), boundary))[1::2]
    gap -= points[short]
    points[short] += gap * (1 + 0.1 * tolerance / np.maximum(np.hypot(*gap.T), ROUNDING * tolerance))[:, None]
    return merge(np.concatenate([blocks, shapely.set_coordinates(blocks[near], points)]))


def contact_plugs(ground: Geometries, tolerance: float) -> Geometries:
    """Make a small diamond for every spot where two corners, or a corner and a wall, nearly touch.

    Cutting the diamonds out of the ground keeps water from passing through these spots.
    """
    rings = Rings.of(ground)
    corner, edge = rings.near_pairs(tolerance / 2)
    # A corner is also near the edge that follows a short edge of its own. That is no contact.
    apart = (edge != rings.next[corner]) & (edge != rings.previous[rings.previous[corner]])
    corner, edge = corner[apart], edge[apart]
    foot = rings.nearest_on_edge(rings.points[corner], edge)
    middle = shapely.points((rings.points[corner] + foot) / 2)
    # Nor is it one if the two are on opposite sides of a thin wall: the point between them is then off the ground.
    contact = shapely.STRtree(middle).query(ground, predicate="dwithin", distance=_HAIRLINE / 2 * tolerance)[1]
    return merge(shapely.buffer(middle[np.unique(contact)], 2 * tolerance, quad_segs=1))


def drop_small_features(ground: Geometries, outline: shapely.Geometry, tolerance: float) -> Geometries:
    """Remove the tips of thin spikes, and one end of each edge that is shorter than the tolerance.

    A corner stays if removing it would make rings cross, or would move the outline.
    """
    rings, boundary = Rings.of(ground), outline.boundary
    shapely.prepare(boundary)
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
        on_outline = shapely.dwithin(boundary, shapely.points(trio), ROUNDING * tolerance)
        moves_outline = (on_outline[:, [0, 2]] & ~short[corner]).any(axis=1) | on_outline.all(axis=1)
        corner = corner[empty & (~(on_outline[:, 1] & moves_outline) | (area[corner] < 1e-3 * tolerance**2))]
        if not len(corner):
            return rings.polygons()

        # Of neighbouring candidates, only the one with the smallest ear goes in this round.
        rank = np.full(len(area), len(area))
        rank[corner[np.argsort(area[corner], kind="stable")]] = np.arange(len(corner))
        gone = np.flatnonzero(rank < np.minimum(rank[rings.previous], rank[rings.next]))
        first_of_ring = np.diff(rings.ring[gone], prepend=-1) != 0
        rings = rings.without_corners(gone[first_of_ring | (np.bincount(rings.ring)[rings.ring[gone]] > 5)])
