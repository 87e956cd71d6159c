"""What an edge conveys in one step, once its speed has been eliminated.

The speed v solves  r v + g |V| v / f² = D,  where D is the drive, r the rate of inertia, and f = c h^(α−1) the speed of
uniform flow on a unit slope. With B for the lagged length of the drive as a vector, that is v = M D, where

    M = 2 / (r + √(r² + 4 g B / f²)).

With r = 0 this is the law of the diffusive wave.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from preconditioners.compiled import Indices, Vector, inlined, kernel_method

from ..physics.conveyance import PowerConveyance
from ..subgrid.tables import TabulatedConveyance, look_up

RATE, DRAG, SCALE = range(3)  # the columns of `InertialConveyance.terms`: r, 4 g B, and a factor on the flow area


class FlatSections(NamedTuple):
    """The faces of a mesh whose terrain is known at the nodes. Their weights and their friction are left out."""

    friction: PowerConveyance

    @kernel_method
    def section(self, entry: int, node: int, level: float, k: Vector) -> tuple[float, float, float, float]:
        """The flow area over the length of an edge, and K, each with its derivative by the level at `node`."""
        depth = self.friction.alpha * k[node, 0] / (k[node, 1] + 1e-300)
        return depth, 1.0, k[node, 0], k[node, 1]

    def restricted(self, nodes: Indices, entries: Indices) -> FlatSections:
        return FlatSections(self.friction.restricted(nodes, entries))


class TabulatedSections(NamedTuple):
    """The faces of sub-grid tables."""

    friction: TabulatedConveyance
    area: TabulatedConveyance

    @kernel_method
    def section(self, entry: int, node: int, level: float, k: Vector) -> tuple[float, float, float, float]:
        area, width = look_up(self.area, self.area.edge_row[entry], level)
        K, slope = look_up(self.friction, self.friction.edge_row[entry], level)
        return area, width, K, slope

    def restricted(self, nodes: Indices, entries: Indices) -> TabulatedSections:
        return TabulatedSections(self.friction.restricted(nodes, entries), self.area.restricted(nodes, entries))


class InertialConveyance(NamedTuple):
    """The flow area over the length of an edge, times M."""

    sections: FlatSections | TabulatedSections
    terms: Vector  # (entries, 3)

    @kernel_method
    def at_node(self, node: int, level: float) -> tuple[float, float]:
        return self.sections.friction.at_node(node, level)

    @kernel_method
    def on_edge(self, entry: int, i: int, j: int, u: Vector, k: Vector, share: float) -> tuple[float, float]:
        node = i if share > 0.5 or (share == 0.5 and k[i, 0] >= k[j, 0]) else j
        area, width, K, slope = self.sections.section(entry, node, u[node], k)
        if not K > 1e-100:
            return 0.0, 0.0
        M, response = mobility(self.terms[entry, RATE], self.terms[entry, DRAG], area / K)
        M *= self.terms[entry, SCALE]
        return area * M, M * max(width + response * (slope * area / K - width), 0.0)

    def restricted(self, nodes: Indices, entries: Indices) -> InertialConveyance:
        return InertialConveyance(self.sections.restricted(nodes, entries), self.terms[entries])


@inlined
def mobility(rate: float, drag: float, slowness: float) -> tuple[float, float]:
    """M, and the derivative of its logarithm by that of f. `slowness` is 1 / f."""
    friction = drag * slowness * slowness
    root = np.sqrt(rate * rate + friction)
    M = 2 / (rate + root + 1e-300)
    return M, M * friction / (2 * root + 1e-300)
