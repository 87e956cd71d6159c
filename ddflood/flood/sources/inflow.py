"""A given discharge inside the domain."""

from __future__ import annotations

from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from ...core.series import Series
from ..grid.dual import DualMesh
from ..grid.state import State
from ..grid.transfer import Transfer, shares
from .source import Source, Terms


class Inflow(Source):
    """A discharge that is shared among some nodes, and integrated exactly over each step.

    Parameters
    ----------
    nodes : array
        A mask of the mesh's nodes, or their numbers.
    discharge : float or Series
        In m³/s. A negative one takes water away, as long as there is any, and counts against `State.inflow`.
    weights : array, optional
        One for each of those nodes, in proportion to which they share the discharge. By default they share it equally.
    """

    name = "inflow"

    def __init__(self, nodes: ArrayLike, discharge: float | Series, weights: ArrayLike | None = None) -> None:
        self.nodes, self.discharge, self.weights = nodes, Series.of(discharge), weights
        self.breakpoints = self.discharge.breakpoints
        self._shares = None  # a row with each node's share, once the inflow is part of a model

    def terms(self, dual: DualMesh, state: State, end: float) -> Terms:
        if self._shares is None:
            raise ValueError("an inflow must be moved to the model's nodes first, by inflow.onto(model.transfer)")
        nodes, mean = self._shares.indices, self.discharge.mean(state.time, end)
        rates = self._shares.data * np.abs(mean)
        return Terms(supply=rates, nodes=nodes) if mean >= 0 else Terms(demand=rates, nodes=nodes)

    def onto(self, transfer: Transfer) -> Inflow:
        moved = copy(self)
        if self._shares is None:
            moved._shares = shares(self.nodes, self.weights, transfer, "an inflow")
        else:
            moved._shares = self._shares @ transfer.matrix
        return moved
