"""Where on the outline a boundary condition lies."""

from itertools import pairwise

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.ops import substring

import meshing

from ....core.errors import InputError
from ....io.input_files import Layer
from ....scenario.site import Site
from ....scenario.values import Where

_OUTWARD = {"east": 0, "north": 1, "west": 2, "south": 3}  # quarter turns from the x axis
_DETOUR = (
    1.6  # the most that the way round between two points may be, divided by their distance; a half circle has 1.57
)


class BoundarySegment:
    """A side, or the part of the outline that some points, lines or polygons pick out."""

    def __init__(self, where: Where, site: Site) -> None:
        self._side = where if isinstance(where, str) else None
        self._lines: list[shapely.Geometry] = []
        self._bounds = np.round(site.outline.bounds, 2).tolist()
        if isinstance(where, Layer):
            drawn = shapely.get_parts(site.features(where).geometries)
        elif isinstance(where, list):
            if len(where) < 2:
                raise InputError("one point is no stretch of the outline; give both of its ends")
            drawn = [shapely.LineString(where)]
        else:
            return
        rim = site.outline.boundary
        reach = 0.01 * np.sqrt(site.outline.area)  # for points that were clicked on a map
        for shape in drawn:
            if shape.area > 0:
                self._lines.extend(shapely.get_parts(rim.intersection(shapely.make_valid(shape))))
            elif shapely.dwithin(rim, shapely.points(shapely.get_coordinates(shape)), reach).all():
                self._lines.extend(_along(rim, shape))
            else:
                for part in shapely.get_parts(shape.intersection(rim.buffer(reach))):
                    self._lines.extend(_along(rim, part) if part.length > 4 * reach else [])
        self._lines = [line for line in self._lines if line.length > 0]

    def markers(self, rim: shapely.Geometry, spacing: float) -> NDArray[np.float64]:
        """Points where the mesh needs nodes: one on each side of each end.

        A node stands for the outline up to the middles of its edges, so the segment then keeps its true length.
        """
        if not self._lines:
            return np.empty((0, 2))
        lines = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(self._lines)))
        ends = shapely.get_parts(shapely.boundary(lines))
        radius = min(spacing, shapely.length(lines).min() / 2) / 2
        ends = ends[~shapely.dwithin(shapely.extract_unique_points(rim), ends, 1.5 * radius)]  # a corner is a node
        return shapely.get_coordinates(shapely.intersection(rim, shapely.boundary(shapely.buffer(ends, radius))))

    def nodes(self, mesh: meshing.Mesh) -> tuple[NDArray[np.int32], NDArray[np.float64], NDArray[np.float64]]:
        """The nodes on the segment, the length that each stands for in m, and that length times the outward normal."""
        node, other = mesh.outer_edges.ravel(), mesh.outer_edges[:, ::-1].ravel()
        along = mesh.points[other] - mesh.points[node]
        dx, dy = np.repeat(along[::2], 2, axis=0).T  # the ground is on the left, so (dy, −dx) points outwards
        if self._side is None:
            lines = shapely.multilinestrings(self._lines) if self._lines else None
            on = shapely.dwithin(lines, shapely.points(mesh.points[node] + along / 4), mesh.domain.tolerance)
        else:
            quarter = np.floor(np.arctan2(-dx, dy) / (np.pi / 2) + 0.5) % 4
            on = quarter == _OUTWARD.get(self._side, quarter)
            if self._side in _OUTWARD:  # a hole in the outline has no north side
                shells = shapely.multilinestrings(shapely.get_exterior_ring(shapely.get_parts(mesh.domain.outline)))
                on &= shapely.dwithin(shells, shapely.points(mesh.points[node]), mesh.domain.tolerance)
        if not on.any():
            cause = "buildings cover that stretch" if self._side or self._lines else "it does not run along the outline"
            raise InputError(f"touches no open edge of the domain {self._bounds}: {cause}")
        nodes, index = np.unique(node[on], return_inverse=True)
        length, *outwards = (np.bincount(index, values[on]) / 2 for values in (np.hypot(dx, dy), dy, -dx))
        return nodes, length, np.stack(outwards, axis=1)


def _along(rim: shapely.Geometry, line: shapely.Geometry) -> list[shapely.Geometry]:
    """The shorter way round the outline from each point of a line to the next."""
    ring = min(shapely.get_parts(rim), key=line.distance)
    places = shapely.line_locate_point(ring, shapely.points(shapely.get_coordinates(line)))
    pieces = []
    for low, high in map(sorted, pairwise(places)):
        if min(high - low, ring.length - high + low) > _DETOUR * ring.interpolate(low).distance(ring.interpolate(high)):
            raise InputError("cuts across the domain; a boundary runs along the outline, so add points on the way")
        direct = high - low <= ring.length / 2
        pieces += [substring(ring, *span) for span in ([(low, high)] if direct else [(high, ring.length), (0, low)])]
    return pieces
