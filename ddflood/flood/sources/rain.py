"""Rain: how hard it falls, and on which node."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...core.series import Hyetograph, Series
from ..grid.dual import DualMesh
from ..grid.state import State
from ..grid.transfer import Transfer
from .source import Source, Terms

_HARDEST = 0.1  # m/s, or 360,000 mm/h: a larger number is in another unit


class Rain(Source):
    """Rain, integrated exactly over each step.

    Parameters
    ----------
    intensity : float, Series or Hyetograph
        In m/s, so 36 mm/h is 1e-5. A Hyetograph may hold the rain of several cells, as a radar's does.
    catchments : (nodes, cells) sparse array, optional
        The m² of each cell whose rain reaches each node of the mesh, as that of a roof reaches the foot of its walls.
        By default there is one cell, and each node gets the rain on its own control volume.
    """

    name = "rain"
    wets_everywhere = True

    def __init__(self, intensity: float | Series | Hyetograph, catchments: sp.sparray | None = None) -> None:
        intensity = intensity if isinstance(intensity, Hyetograph) else Series.of(intensity)
        rates = intensity.rates if isinstance(intensity, Hyetograph) else intensity.values[:, None]
        if not 0 <= rates.min() <= rates.max() <= _HARDEST:
            raise ValueError(
                f"rain must be from 0 to {_HARDEST} m/s, not {rates.min():g} to {rates.max():g}; 1 mm/h is 2.8e-7"
            )
        cells = rates.shape[1]
        if cells != (1 if catchments is None else catchments.shape[1]):
            raise ValueError(f"the rain's catchments need a column for each of its {cells} cells")
        self.intensity, self.catchments, self.breakpoints = intensity, catchments, intensity.breakpoints

    def terms(self, dual: DualMesh, state: State, end: float) -> Terms:
        rates = np.atleast_1d(self.intensity.mean(state.time, end))
        return Terms(supply=dual.areas * rates if self.catchments is None else self.catchments @ rates)

    def onto(self, transfer: Transfer) -> Rain:
        if self.catchments is None:
            return self
        if self.catchments.shape[0] != (size := transfer.matrix.shape[0]):
            raise ValueError(f"the rain's catchments need a row for each of the {size} nodes")
        return Rain(self.intensity, sp.csr_array(transfer.matrix.T @ self.catchments))
