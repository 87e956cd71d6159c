"""Named points at which the flood is recorded."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray

import meshing

from ..errors import InputError
from ..scenario.tables import read_points
from .site import Site

_FURTHEST = 10.0  # m that a gauge may be moved to reach open ground


@dataclass(frozen=True)
class Gauges:
    names: list[str]
    points: NDArray[np.float64]  # (g, 2)
    nodes: NDArray[np.int32]  # (g, 3) of the triangle that each lies in
    weights: NDArray[np.float64]  # (g, 3)

    @classmethod
    def read(cls, path: Path | None, site: Site, mesh: meshing.Mesh, warn: Callable[[str], None]) -> "Gauges":
        names, points = _named_points(path, site) if path else ([], np.empty((0, 2)))
        for name, count in Counter(names).items():
            if count > 1 or not name:
                raise InputError(f'{path}: {count} gauges are named "{name}"; give each a name of its own')
        nodes, weights = np.empty((len(names), 3), dtype=np.int32), np.empty((len(names), 3))
        for g, (name, point) in enumerate(zip(names, shapely.points(points), strict=True)):
            if (distance := point.distance(mesh.domain.ground)) > _FURTHEST:
                place = "inside a building" if site.outline.contains(point) else "outside the domain"
                raise InputError(
                    f'{path}: gauge "{name}" at ({point.x:.10g}, {point.y:.10g}) is {distance:,.0f} m {place}'
                )
            if distance > mesh.domain.tolerance:
                warn(f'gauge "{name}" is moved {distance:.1f} m, to the nearest open ground')
            nodes[g], weights[g] = _nearest(mesh, point)
        return cls(names, points, nodes, weights)

    def __call__(self, field: NDArray[np.float64]) -> NDArray[np.float64]:
        """The values of a nodal field."""
        return (field[self.nodes] * self.weights).sum(axis=1)


def _named_points(path: Path, site: Site) -> tuple[list[str], NDArray[np.float64]]:
    if path.suffix.lower() in {".csv", ".tsv", ".txt"}:
        return read_points(path)
    features = meshing.read_features(path).to_crs(site.crs)
    if (shapely.get_num_coordinates(features.geometries) != 1).any():
        raise InputError(f"{path}: every gauge must be a single point")
    columns = {key.casefold(): values for key, values in features.attributes.items()}
    names = columns.get("name", columns.get("id", range(1, len(features.geometries) + 1)))
    return [str(name) for name in names], shapely.get_coordinates(features.geometries)


def _nearest(mesh: meshing.Mesh, point: shapely.Point) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """The nodes and barycentric weights of the point of the mesh that is nearest to this one."""
    reach = _FURTHEST + 4 * np.sqrt(mesh.areas.max())
    close = (np.abs(mesh.points[:, 0] - point.x) < reach) & (np.abs(mesh.points[:, 1] - point.y) < reach)
    candidates = mesh.triangles[close[mesh.triangles[:, 0]]]
    shapes = shapely.polygons(mesh.points[candidates])
    best = np.argmin(shapely.distance(shapes, point))
    corners = mesh.points[candidates[best]] - shapely.shortest_line(shapes[best], point).coords[0]
    weights = np.linalg.solve(np.vstack([corners.T, np.ones(3)]), [0, 0, 1]).clip(0)
    return candidates[best], weights / weights.sum()
