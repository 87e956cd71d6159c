"""Drains that swallow water up to a capacity."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..grid.dual import DualMesh
from ..grid.state import State
from ..grid.transfer import Transfer
from .source import Source, Terms


class Drains(Source):
    """A loss of all the water that there is, up to a capacity. Nothing comes back.

    Parameters
    ----------
    capacity : float or array
        In m/s, or m³/s for each m² of ground: one number, or one for each node of the mesh.
    """

    name = "drains"

    def __init__(self, capacity: ArrayLike) -> None:
        self.capacity = np.asarray(capacity, dtype=float)
        if (self.capacity < 0).any():
            raise ValueError("the capacity of drains cannot be negative")

    def terms(self, dual: DualMesh, state: State, end: float) -> Terms:
        return Terms(demand=self.capacity * dual.areas)

    def onto(self, transfer: Transfer) -> Drains:
        return Drains(transfer.restrict(self.capacity, "the capacity of drains").clip(0))
