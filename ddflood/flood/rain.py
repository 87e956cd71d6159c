"""Rain: how hard it falls, and on which node."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from preconditioners.compiled import Vector


@dataclass(frozen=True, eq=False)
class Hyetograph:
    """Intensities on some cells. Each row holds until the next, and there is no rain before the first."""

    times: Vector  # s, ascending
    rates: Vector  # m/s, (times, cells)

    def mean(self, start: float, end: float) -> Vector:
        """On each cell. Exact, however many rows lie between."""
        rows = slice(max(int(np.searchsorted(self.times, start, "right")) - 1, 0), np.searchsorted(self.times, end))
        spans = np.diff(np.maximum(self.times[rows], start), append=end)
        return (spans[:, None] * self.rates[rows]).sum(axis=0) / (end - start)

    @cached_property
    def turns(self) -> Vector:
        """Times between which no cell's rain changes by more than 1 % of the hardest. A step must not cross one."""
        turns, held, noticed = [], np.zeros(self.rates.shape[1]), 0.01 * self.rates.max()
        for time, rates in zip(self.times, self.rates, strict=True):
            if np.abs(rates - held).max() > noticed or rates.any() != held.any():
                turns.append(time)
                held = rates
        return np.array(turns)


@dataclass(frozen=True, eq=False)
class Rain:
    hyetograph: Hyetograph
    catchments: sp.csr_array  # (nodes, cells): the m² of each cell, roofs included, whose rain a node gets

    def sources(self, start: float, end: float) -> Vector:
        """The mean inflow to each node, in m³/s."""
        return self.catchments @ self.hyetograph.mean(start, end)

    def onto(self, shares: sp.csr_array) -> Rain:
        return Rain(self.hyetograph, sp.csr_array(shares.T @ self.catchments))
