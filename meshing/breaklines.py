"""Lines that the mesh's edges must follow, such as the crest of a dyke or the bed of a ditch."""

import numpy as np
import shapely
from numpy.typing import NDArray

from .geometry import Geometries, lie_in

Segments = NDArray[np.float64]  # (k, 2, 2)


def with_breaklines(rims: Segments, pieces: Geometries, lines: Geometries, tolerance: float) -> Segments:
    """The edges of the pieces, and the lines inside them.

    A line stops twice the tolerance short of a piece's edge, and joins it from there squarely. So no sliver
    arises where it runs along a wall or crosses the partition at a glancing angle.
    """
    clearance, grid = 2 * tolerance, tolerance / 2
    drawn = shapely.union_all(shapely.simplify(lines, grid), grid_size=grid)
    tree = shapely.STRtree(shapely.linestrings(rims))
    close = np.unique(tree.query(shapely.get_parts(drawn), predicate="dwithin", distance=clearance)[1])
    parts = shapely.get_parts(drawn.difference(shapely.union_all(shapely.buffer(tree.geometries[close], clearance))))
    parts = parts[shapely.length(parts) > 0]
    points, part = shapely.get_coordinates(parts[lie_in(parts, pieces)], return_index=True)
    points = np.round(points / grid) * grid
    inner = np.stack([points[:-1], points[1:]], axis=1)[np.diff(part) == 0]

    ends = points[(np.diff(part, prepend=-1) != 0) | (np.diff(part, append=-1) != 0)]
    end, rim = tree.query_nearest(shapely.points(ends), max_distance=clearance + grid, all_matches=False)
    places = np.maximum(shapely.length(tree.geometries[rim]) // clearance, 1)  # feet are never closer than these
    share = shapely.line_locate_point(tree.geometries[rim], shapely.points(ends[end]), normalized=True)
    share = np.round(share * places) / places
    joints = np.stack([ends[end], _along(rims[rim], share)], axis=1)
    return np.concatenate([_split(rims, rim, share), inner, joints])


def _along(segments: Segments, share: NDArray[np.float64]) -> NDArray[np.float64]:
    """Exact at both ends, and on a segment that is parallel to an axis."""
    start, end = segments[:, 0], segments[:, 1]
    return np.where(share[:, None] < 1, start + share[:, None] * (end - start), end)


def _split(segments: Segments, which: NDArray[np.intp], share: NDArray[np.float64]) -> Segments:
    every = np.arange(len(segments))
    which, share = np.concatenate([every, every, which]), np.concatenate([0 * every, 0 * every + 1, share])
    order = np.lexsort((share, which))
    points = _along(segments[which[order]], share[order])
    return np.stack([points[:-1], points[1:]], axis=1)[np.diff(which[order]) == 0]
