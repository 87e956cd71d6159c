"""How near to critical a flood's flow comes, which tells whether its inertia matters."""

import numpy as np

from preconditioners.compiled import Vector, kernel

from ....flood.physics.ratings import GRAVITY

DEEP = 0.1  # m: shallower water is left out
NEAR_CRITICAL = 0.8  # a Froude number


class Froude:
    """The Froude numbers of the deep water so far, on nodes that have these `areas`."""

    def __init__(self, areas: Vector) -> None:
        self._areas = areas
        self._totals = np.zeros(3)  # the greatest; and ∫ volume × speed dt, near critical and in all

    def add(self, dt: float, depth: Vector, mean_depth: Vector, velocity: Vector) -> None:
        """Take in the state at the end of a step of `dt` seconds."""
        _add(dt, self._areas, depth, mean_depth, velocity, self._totals)

    @property
    def greatest(self) -> float:
        """The largest Froude number."""
        return float(self._totals[0])

    @property
    def fast_share(self) -> float:
        """The share of the deep water's motion that was near or over critical."""
        return float(self._totals[1] / max(self._totals[2], 1e-300))

    def state_dict(self) -> dict[str, Vector]:
        """Return the arrays that a checkpoint must hold. They are not copies."""
        return {"totals": self._totals}


@kernel
def _add(dt: float, areas: Vector, depth: Vector, mean_depth: Vector, velocity: Vector, totals: Vector) -> None:
    greatest, fast, whole = totals[0] ** 2, 0.0, 0.0
    for i in range(len(depth)):
        if depth[i] > DEEP:
            square = velocity[i, 0] ** 2 + velocity[i, 1] ** 2
            motion, froude = areas[i] * mean_depth[i] * np.sqrt(square), square / (GRAVITY * depth[i])
            greatest, fast, whole = max(greatest, froude), fast + motion * (froude > NEAR_CRITICAL**2), whole + motion
    totals[0], totals[1], totals[2] = np.sqrt(greatest), totals[1] + dt * fast, totals[2] + dt * whole
