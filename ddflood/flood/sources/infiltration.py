"""Water that soaks into the soil."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from preconditioners.compiled import Vector, kernel

from ..grid.dual import DualMesh
from ..grid.state import State
from ..grid.transfer import Transfer
from .source import Source, Terms


class Infiltration(Source):
    """A loss of up to K (1 + S / F), where F is the depth that has soaked in so far.

    The law is integrated exactly over each step. Each parameter is one number, or one for each node of the mesh.

    Parameters
    ----------
    conductivity : float or array
        The soil's saturated conductivity K, in m/s.
    suction : float or array
        S, in m: the suction head at the wetting front times the soil's moisture deficit. With 0, the rate is constant.

    References
    ----------
    Green and Ampt (1911).
    """

    name = "infiltration"
    records_withdrawal = True

    def __init__(self, conductivity: ArrayLike, suction: ArrayLike = 0.0) -> None:
        self.conductivity, self.suction = np.asarray(conductivity, dtype=float), np.asarray(suction, dtype=float)
        if (self.conductivity < 0).any() or (self.suction < 0).any():
            raise ValueError("a soil's conductivity and suction cannot be negative")

    def terms(self, dual: DualMesh, state: State, end: float) -> Terms:
        dt, soaked = end - state.time, state.withdrawn[self.name] / dual.areas
        return Terms(demand=_green_ampt(self.conductivity * dt, self.suction, soaked) * dual.areas / dt)

    def onto(self, transfer: Transfer) -> Infiltration:
        conductivity = transfer.restrict(self.conductivity, "the soil's conductivity")
        return Infiltration(conductivity.clip(0), transfer.restrict(self.suction, "the soil's suction").clip(0))


@kernel
def _green_ampt(gravity: Vector, suction: Vector, soaked: Vector) -> Vector:
    """The depth x that soaks in during a step: the root of x − S ln(1 + x / (F + S)) = G, where G = K Δt."""
    gain = gravity.copy()
    for i in range(len(gain)):
        G, S, F = gravity[i], suction[i], soaked[i]
        if G > 0 and S > 0:
            x = G + np.sqrt(2 * S * G)  # from above the root of a convex function, Newton's method cannot overshoot
            if F > 0:
                x = min(x, G * (1 + S / F))
            for _ in range(20):
                change = (x - S * np.log1p(x / (F + S)) - G) * (F + S + x) / (F + x)
                x -= change
                if change < 1e-6 * x:
                    break
            gain[i] = x
    return gain
