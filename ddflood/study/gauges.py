"""Named points at which the flood is recorded."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray

import meshing

from ..errors import InputError
from ..scenario.sheets import read_points
from .ground import Ground
from .keys import blame
from .site import Site


@dataclass(frozen=True)
class Gauges:
    names: list[str]
    points: NDArray[np.float64]  # (g, 2)
    nodes: NDArray[np.int32]  # (g, 3) of the triangle that each lies in
    weights: NDArray[np.float64]  # (g, 3)

    @classmethod
    def read(cls, path: Path | None, ground: Ground) -> "Gauges":
        names, points = named_points(path, ground.site)
        nodes, weights = np.empty((len(names), 3), dtype=np.int32), np.empty((len(names), 3))
        with blame(path):
            for g, (name, point) in enumerate(zip(names, shapely.points(points), strict=True)):
                nodes[g], weights[g] = ground.locate(point, f'gauge "{name}"')
        return cls(names, points, nodes, weights)

    def __call__(self, field: NDArray[np.float64]) -> NDArray[np.float64]:
        """The values of a nodal field."""
        return (field[self.nodes] * self.weights).sum(axis=1)


def names_of(features: meshing.Features) -> list[str]:
    """From the attribute name or id; or else their numbers, from 1."""
    columns = {key.casefold(): values for key, values in features.attributes.items()}
    names = columns.get("name", columns.get("id", [None] * len(features.geometries)))
    return [str(number if name is None else name) for number, name in enumerate(names, start=1)]


def named_points(path: Path | None, site: Site) -> tuple[list[str], NDArray[np.float64]]:
    names, points = _read(path, site) if path else ([], np.empty((0, 2)))
    for name, count in Counter(names).items():
        if count > 1 or not name:
            raise InputError(f'{path}: {count} gauges are named "{name}"; give each a name of its own')
    return names, points


def _read(path: Path, site: Site) -> tuple[list[str], NDArray[np.float64]]:
    if path.suffix.lower() in {".csv", ".tsv", ".txt"}:
        return read_points(path)
    features = meshing.read_features(path).to_crs(site.crs)
    if (shapely.get_num_coordinates(features.geometries) != 1).any():
        raise InputError(f"{path}: every gauge must be a single point")
    return names_of(features), shapely.get_coordinates(features.geometries)
