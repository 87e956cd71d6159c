"""Rain: how hard it falls, and on which node."""

from __future__ import annotations

from dataclasses import dataclass

import scipy.sparse as sp

from preconditioners.compiled import Vector

from ..core.series import Hyetograph


@dataclass(frozen=True, eq=False)
class Rain:
    hyetograph: Hyetograph
    catchments: sp.csr_array  # (nodes, cells): the m² of each cell, roofs included, whose rain a node gets

    def sources(self, start: float, end: float) -> Vector:
        """The mean inflow to each node, in m³/s."""
        return self.catchments @ self.hyetograph.mean(start, end)

    def onto(self, shares: sp.csr_array) -> Rain:
        return Rain(self.hyetograph, sp.csr_array(shares.T @ self.catchments))
