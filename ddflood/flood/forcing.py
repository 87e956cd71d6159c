"""The boundary conditions of a model, resolved node by node."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from numpy.typing import NDArray

from preconditioners.compiled import Vector

from ..core.series import Series
from .boundaries import Boundary, Discharge, FreeOutflow, Level, NormalOutflow


class Forcing:
    """Where two conditions name a node, the later one holds.

    The model numbers its nodes with the unknowns first: `order` lists the mesh's nodes in that way, and
    `number` is its inverse. Every array that a method takes or returns is in the model's numbering.
    """

    def __init__(self, boundaries: Sequence[Boundary], order: NDArray[np.intp]) -> None:
        """`order` is kept among the unknowns, and among the fixed nodes."""
        size = len(order)
        listed = [np.arange(size)[np.asarray(boundary.nodes)] for boundary in boundaries]
        self.condition = condition = np.full(size, -1)  # of each mesh node
        for index, nodes in enumerate(listed):
            condition[nodes] = index
        fixed = np.array([isinstance(b, Level | FreeOutflow) for b in boundaries] + [False])[condition]
        self.unknowns = size - int(fixed.sum())
        self.order = order[np.argsort(fixed[order], kind="stable")]
        self.number = np.argsort(self.order).astype(np.int32)

        self._count, spill = len(boundaries), np.zeros(size)
        self._levels: list[tuple[NDArray[np.int32], Series]] = []
        self._inflows: dict[int, tuple[NDArray[np.int32], Vector, Series]] = {}
        for index, (boundary, nodes) in enumerate(zip(boundaries, listed, strict=True)):
            kept = condition[nodes] == index
            if isinstance(boundary, Level):
                self._levels.append((self.number[nodes[kept]], Series.of(boundary.level)))
            elif isinstance(boundary, NormalOutflow):
                spill[self.number[nodes[kept]]] = np.asarray(boundary.weights)[kept]
            elif isinstance(boundary, Discharge):
                weights = np.ones(len(nodes)) if boundary.weights is None else np.asarray(boundary.weights, float)
                series = Series.of(boundary.discharge)
                if not weights[kept].sum() > 0:
                    raise ValueError(
                        f"boundary[{index}] has no node left for its discharge; refine the mesh or the partition"
                    )
                if series.values.min() < 0:
                    raise ValueError(f"boundary[{index}] has a negative discharge, but can only be an inflow")
                self._inflows[index] = self.number[nodes[kept]], weights[kept] / weights[kept].sum(), series
        self.spill = spill if spill.any() else np.empty(0)
        self.open = np.flatnonzero((spill > 0) | fixed[self.order])  # the nodes where the flow is not given

    def at(self, nodes: NDArray[np.int32]) -> "Forcing":
        """On some of the model's nodes alone, which are listed with the unknowns first."""
        part, place = copy(self), np.full(len(self.order), -1, dtype=np.int32)
        place[nodes] = part.number = np.arange(len(nodes), dtype=np.int32)
        part.order, part.condition = np.arange(len(nodes)), self.condition[self.order[nodes]]
        part.unknowns, part.open = int((nodes < self.unknowns).sum()), np.flatnonzero(np.isin(nodes, self.open))
        part.spill = self.spill[nodes] if len(self.spill) else self.spill
        part._levels = [(place[own][place[own] >= 0], level) for own, level in self._levels]
        part._inflows = {
            index: (place[own][place[own] >= 0], shares[place[own] >= 0], discharge)
            for index, (own, shares, discharge) in self._inflows.items()
        }
        return part

    @property
    def turns(self) -> Vector:
        """The times that no step may cross."""
        series = [entry[1] for entry in self._levels] + [entry[2] for entry in self._inflows.values()]
        return np.unique(np.concatenate([[], *(each.turns for each in series)]))

    def impose(self, u: Vector, bed: Vector, time: float) -> None:
        """Set the level of the fixed nodes."""
        u[self.unknowns :] = bed[self.unknowns :]
        for nodes, level in self._levels:
            u[nodes] = np.maximum(bed[nodes], level(time))

    def weights(self, index: int) -> Vector:
        """Each node's share of one boundary's discharge, or its weight in its normal outflow."""
        if index not in self._inflows:
            return self.spill * (self.condition[self.order] == index) if len(self.spill) else np.zeros(len(self.order))
        nodes, shares, _ = self._inflows[index]
        return np.bincount(nodes, shares, len(self.order)).astype(float)

    def discharges(self, start: float, end: float) -> Vector:
        """The mean of the discharge that each boundary is given, in m³/s."""
        discharges = np.zeros(self._count)
        for index, (_, _, discharge) in self._inflows.items():
            discharges[index] = discharge.mean(start, end)
        return discharges

    def sources(self, start: float, end: float, times: Vector | None = None) -> Vector:
        """The mean inflow to each node, in m³/s; or that `times` a number for each boundary."""
        sources = np.zeros(len(self.order))
        for index, (nodes, shares, discharge) in self._inflows.items():
            np.add.at(sources, nodes, shares * discharge.mean(start, end) * (1 if times is None else times[index]))
        return sources
