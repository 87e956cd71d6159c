"""Named points at which the flood is recorded."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from ....scenario import common
from ....scenario.keys import error_context
from ....scenario.points import named_points
from .ground import Ground


@dataclass(frozen=True)
class Gauges:
    """The gauges of a scenario, each with the nodes and weights that interpolate a field there."""

    names: list[str]
    points: NDArray[np.float64]  # (g, 2)
    nodes: NDArray[np.int32]  # (g, 3) of the triangle that each lies in
    weights: NDArray[np.float64]  # (g, 3)

    @classmethod
    def read(cls, given: common.Gauges | None, ground: Ground) -> "Gauges":
        """Read the scenario's gauges, if it has any, and find each in the mesh."""
        names, points = named_points(given, ground.site)
        nodes, weights = np.empty((len(names), 3), dtype=np.int32), np.empty((len(names), 3))
        with error_context(given.file if given else None):
            for g, (name, point) in enumerate(zip(names, shapely.points(points), strict=True)):
                nodes[g], weights[g] = ground.locate(point, f'gauge "{name}"')
        return cls(names, points, nodes, weights)

    def __call__(self, field: NDArray[np.float64]) -> NDArray[np.float64]:
        """The value of a nodal field at each gauge."""
        return (field[self.nodes] * self.weights).sum(axis=1)
