"""Lines that the mesh's edges must follow, such as the crest of a dyke or the bed of a ditch."""

import numpy as np
import shapely
from numpy.typing import NDArray

from .geometry import Geometries, lie_in

Segments = NDArray[np.float64]  # (k, 2, 2): the two ends of each segment


def with_breaklines(borders: Segments, pieces: Geometries, lines: Geometries, tolerance: float) -> Segments:
    """Add break lines to the segments that the mesh must contain.

    A line is cut off twice the tolerance short of a border, and is joined to it by a nearly perpendicular segment.
    This avoids slivers where the line runs along a wall, or crosses the partition at a small angle.

    Parameters
    ----------
    borders : ndarray, shape (k, 2, 2)
        The edges of the pieces: walls, the outline and the lines of the partition.
    pieces : ndarray of shapely.Polygon
        The open ground, cut by the partition. Parts of lines outside it are dropped.
    lines : ndarray of shapely.LineString
        The break lines. They are rounded to a grid of half the tolerance.
    tolerance : float
        The domain's tolerance, in m.

    Returns
    -------
    ndarray, shape (n, 2, 2)
        The borders, split where a line joins them, followed by the segments of the lines and the joins.
    """
    clearance, grid = 2 * tolerance, tolerance / 2
    drawn = shapely.union_all(shapely.simplify(lines, grid), grid_size=grid)
    tree = shapely.STRtree(shapely.linestrings(borders))
    close = np.unique(tree.query(shapely.get_parts(drawn), predicate="dwithin", distance=clearance)[1])
    parts = shapely.get_parts(drawn.difference(shapely.union_all(shapely.buffer(tree.geometries[close], clearance))))
    parts = parts[shapely.length(parts) > 0]
    points, part = shapely.get_coordinates(parts[lie_in(parts, pieces)], return_index=True)
    points = np.round(points / grid) * grid
    inner = np.stack([points[:-1], points[1:]], axis=1)[np.diff(part) == 0]

    ends = points[(np.diff(part, prepend=-1) != 0) | (np.diff(part, append=-1) != 0)]
    end, border = tree.query_nearest(shapely.points(ends), max_distance=clearance + grid, all_matches=False)
    # A line joins a border at one of these evenly spaced places, so two joins coincide or are a clearance apart.
    places = np.maximum(shapely.length(tree.geometries[border]) // clearance, 1)
    share = shapely.line_locate_point(tree.geometries[border], shapely.points(ends[end]), normalized=True)
    share = np.round(share * places) / places
    joints = np.stack([ends[end], _along(borders[border], share)], axis=1)
    return np.concatenate([_split(borders, border, share), inner, joints])


def _along(segments: Segments, share: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the point at a share of each segment's length. It is exact at the ends, and on a line along an axis."""
    start, end = segments[:, 0], segments[:, 1]
    return np.where(share[:, None] < 1, start + share[:, None] * (end - start), end)


def _split(segments: Segments, which: NDArray[np.intp], share: NDArray[np.float64]) -> Segments:
    """Split segment ``which[i]`` at the fraction ``share[i]`` of its length, for every i."""
    every = np.arange(len(segments))
    which, share = np.concatenate([every, every, which]), np.concatenate([0 * every, 0 * every + 1, share])
    order = np.lexsort((share, which))
    points = _along(segments[which[order]], share[order])
    return np.stack([points[:-1], points[1:]], axis=1)[np.diff(which[order]) == 0]
