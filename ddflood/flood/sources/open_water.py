"""Still water beyond an edge of the domain, into which waves run out."""

from __future__ import annotations

import numpy as np

from preconditioners.compiled import Vector

from ...core.series import Series
from ..grid.dual import DualMesh
from ..grid.state import State
from ..grid.transfer import Selection, Transfer
from .source import Source, Terms


class OpenWater(Source):
    """Each metre of the edge lets in √(g h) times the height of the `level` outside over that inside.

    A wave that meets the edge squarely is then not reflected. `widths` has the metres of each node.
    """

    name = "inflow"

    def __init__(self, level: Series, widths: Vector) -> None:
        self._level, self._widths, self.breakpoints = level, widths, level.breakpoints
        self._nodes = np.flatnonzero(widths)

    def terms(self, dual: DualMesh, state: State, end: float) -> Terms:
        nodes = self._nodes
        depth = state.mean_depth[nodes]
        outside = (depth + self._level(end) - state.level[nodes]).clip(0)
        rate = self._widths[nodes] * np.sqrt(9.81 * (depth + outside) / 2)
        return Terms(supply=rate * outside, leakage=rate, nodes=nodes)

    def onto(self, transfer: Transfer) -> OpenWater:
        assert isinstance(transfer, Selection)
        return OpenWater(self._level, self._widths[transfer.nodes])
