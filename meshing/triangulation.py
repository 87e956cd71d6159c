"""Quality triangulation of a cut domain, by Triangle (Shewchuk 1996)."""

from numbers import Integral

import numpy as np
import shapely
import triangle
from numpy.typing import NDArray

from .domain import Domain
from .errors import MeshingError
from .mesh import Mesh
from .partition import Grid, cut
from .rings import Geometries, Rings


def triangulate(
    domain: Domain, subdomains: tuple[int, int] | None = None, max_area: float | None = None, *, min_angle: float = 22.0
) -> Mesh:
    """Mesh the open ground so that every triangle lies in one cell of an nx × ny partition.

    No triangle is larger than `max_area`, and none has an angle under `min_angle` (degrees) unless a corner
    of the domain forces it. The mesh is conforming Delaunay, so no cotangent weight is negative.
    By default a town gets some 50,000 nodes, and a subdomain some 300.
    """
    if max_area is None:
        max_area = default_max_area(domain.outline)
    if not 0 < max_area < np.inf:
        raise MeshingError(f"max_area must be a positive area, not {max_area}")
    if not 0 <= min_angle <= 33:
        raise MeshingError(f"min_angle must be between 0 and 33 degrees, not {min_angle}")
    if subdomains is None:
        subdomains = default_subdomains(domain, max_area)
    if np.shape(subdomains) != (2,) or not all(isinstance(n, Integral) and n > 0 for n in subdomains):
        raise MeshingError(f"subdomains must be two positive whole numbers (nx, ny), not {subdomains}")

    grid = Grid(domain.outline.bounds, (int(subdomains[0]), int(subdomains[1])))
    points, triangles = _triangle(*cut(domain, grid), max_area, min_angle)
    return Mesh(*_renumbered(points, triangles), domain, grid.shape)


def default_max_area(outline: shapely.Geometry) -> float:
    """At most 2, unless that would be many nodes; and less for a small domain."""
    return float(max(outline.area / 90_000, min(outline.area / 2_000, 2.0)))


def default_subdomains(domain: Domain, max_area: float, nodes_in_each: int = 300) -> tuple[int, int]:
    nodes = 0.8 * domain.area / max_area + shapely.get_num_coordinates(domain.ground)
    xmin, ymin, xmax, ymax = domain.outline.bounds
    side = np.sqrt((xmax - xmin) * (ymax - ymin) * nodes_in_each / nodes)
    return max(1, round((xmax - xmin) / side)), max(1, round((ymax - ymin) / side))


def _triangle(
    pieces: Geometries, gaps: Geometries, max_area: float, min_angle: float
) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
    """Triangulate polygons that share edges."""
    rings = Rings.of(pieces)
    # Triangle dies on a repeated vertex, loses digits at map coordinates, and reads "1e-05" as "1".
    unique, index = np.unique(rings.points.view(complex).ravel(), return_inverse=True)
    vertices = unique.view(float).reshape(-1, 2)
    origin = np.trunc(vertices.min(axis=0) / 1024) * 1024
    graph = {
        "vertices": vertices - origin,
        "segments": np.unique(np.sort(np.stack([index, index[rings.next]], axis=1), axis=1), axis=0),
    }
    if len(gaps):
        graph["holes"] = shapely.get_coordinates(shapely.point_on_surface(gaps)) - origin
    angle, area = (np.format_float_positional(float(bound), trim="-") for bound in (min_angle, max_area))
    # Two walls that all but coincide would be refined until memory ran out.
    limit = int(4 * shapely.area(pieces).sum() / max_area) + 100 * len(vertices) + 100_000
    result = triangle.triangulate(graph, f"pDjq{angle}a{area}S{limit}")
    if len(result["vertices"]) >= limit:
        x, y = np.median(result["vertices"][-limit // 2 :], axis=0) + origin
        raise MeshingError(f"the mesh refines without end near ({x:.2f}, {y:.2f}); check the footprints there")
    return result["vertices"] + origin, result["triangles"]


def _renumbered(
    points: NDArray[np.float64], triangles: NDArray[np.int32]
) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
    """In Z-order, so that neighbours in space are neighbours in memory."""
    cells = ((points - points.min(axis=0)) * (65535 / np.ptp(points, axis=0).max())).astype(np.uint32)
    for shift, mask in [(8, 0x00FF00FF), (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)]:
        cells = (cells | (cells << shift)) & mask
    order = np.argsort(cells[:, 0] | (cells[:, 1] << 1), kind="stable")
    number = np.empty(len(order), dtype=np.int32)
    number[order] = np.arange(len(order))
    triangles = number[triangles]
    return points[order], triangles[np.argsort(triangles[:, 0], kind="stable")]
