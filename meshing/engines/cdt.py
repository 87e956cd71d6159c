"""The CDT library, through pythoncdt."""

import numpy as np
import pythoncdt as cdt
import scipy.sparse as sp
import shapely
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from .task import Points, Task, Triangles

_SHORTEST = 1e-3  # edge that is split, as a share of the root of max_area


def mesh(task: Task) -> tuple[Points, Triangles]:
    whole = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.TRY_RESOLVE, 0.0)
    whole.insert_vertices(np.ascontiguousarray(task.vertices))
    whole.insert_edges(task.segments.astype(np.uint32))
    while True:
        outside = _outside(whole, task.holes)
        _refine(whole, task, outside)
        points, triangles = _arrays(whole)
        triangles = np.delete(triangles, list(outside), axis=0)
        if len(points) >= task.most_nodes or (wanted := task.finer_areas(points, triangles)) is None:
            break
        # The library has one bound for all areas, and gives up on some triangles at sharp corners.
        whole.insert_vertices(points[triangles[wanted > 0]].mean(axis=1))
    used, numbers = np.unique(triangles, return_inverse=True)
    return points[used], numbers.reshape(-1, 3).astype(np.int32)


def _refine(whole: cdt.Triangulation, task: Task, outside: set[int]) -> None:
    """By each criterion in turn, as meeting one can break the other. The library keeps `outside` up to date."""
    area = cdt.RefinementCriterion.LARGEST_AREA, task.max_area
    angle = cdt.RefinementCriterion.SMALLEST_ANGLE, np.radians(task.min_angle)
    shortest, before = _SHORTEST * np.sqrt(min([task.max_area, *(area for _, area in task.zones)])), 0
    while before < (before := whole.vertices_count()) < task.most_nodes:
        for criterion in (area, angle):
            whole.refine_triangles(max(task.most_nodes + 3 - whole.vertices_count(), 0), *criterion, outside, shortest)


def _arrays(whole: cdt.Triangulation) -> tuple[Points, Triangles]:
    return whole.vertices_array().view(np.float64).reshape(-1, 2), whole.triangles_array()["vertices"].astype(np.int32)


def _outside(whole: cdt.Triangulation, holes: Points) -> set[int]:
    """The triangles that no segment parts from a hole, or from the three far vertices that the library adds."""
    (points, triangles), size = _arrays(whole), whole.triangles_count()
    neighbours = whole.triangles_array()["neighbors"].ravel()  # each across the side from its corner to the next

    def keys(a: NDArray[np.integer], b: NDArray[np.integer]) -> NDArray[np.int64]:
        return np.minimum(a, b).astype(np.int64) * len(points) + np.maximum(a, b)

    fixed = keys(*np.array([(edge.v1, edge.v2) for edge in whole.fixed_edges_iter()]).T)
    open_ = (neighbours < size) & ~np.isin(keys(triangles, np.roll(triangles, -1, axis=1)).ravel(), fixed)
    sides = sp.coo_array((np.ones(open_.sum()), (np.flatnonzero(open_) // 3, neighbours[open_])), shape=(size, size))
    _, face = connected_components(sides, directed=False)
    seeded = shapely.STRtree(shapely.polygons(points[triangles])).query(shapely.points(holes), "intersects")[1]
    return set(np.flatnonzero(np.isin(face, np.append(face[seeded], face[triangles.min(axis=1) < 3]))).tolist())
