"""The flood at one moment."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

WET = 0.01  # m: ground counts as flooded above this depth


@dataclass(frozen=True, eq=False)
class State:
    """Depths at the mesh's nodes, and running totals since the start. A model's `start` makes the first."""

    time: float  # s
    depth: NDArray[np.float64]  # m
    inflow: float = 0.0  # m³
    outflow: float = 0.0
    steps: int = 0
    outer_iterations: int = 0  # those of failed attempts too
    linear_iterations: int = 0
    local_iterations: float = 0.0
    coarse_iterations: int = 0
    # In the model's own numbering: the depth; and the level that the step solved for, which differs from
    # bed + depth by the solver's tolerance and is smoother.
    _depth: NDArray[np.float64] = field(default_factory=lambda: np.empty(0), repr=False)
    _surface: NDArray[np.float64] = field(default_factory=lambda: np.empty(0), repr=False)

    def towards(self, later: State, time: float) -> State:
        """The state at a time between this one and a later one. Being linear, it conserves water too."""
        if time >= later.time:
            return later
        share = (time - self.time) / (later.time - self.time)
        blended = {
            name: getattr(self, name) + share * (getattr(later, name) - getattr(self, name))
            for name in ("depth", "inflow", "outflow", "_depth", "_surface")
        }
        return replace(self, time=time, **blended)
