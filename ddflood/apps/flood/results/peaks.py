"""What is tracked at every node and every step: the maxima, and when and how long the ground is flooded."""

import numpy as np
from numba import prange

from preconditioners.compiled import Vector, threaded

from ....flood.grid.state import WET, State
from ....io.netcdf import Quantity

# Each is a GeoTIFF, and a variable of results.nc.
MAPS = {
    "max_depth": Quantity("maximum water depth", "m", "the largest h of any step"),
    "max_level": Quantity("maximum water level", "m", f"bed + max_depth, where that depth is over {WET} m"),
    "max_speed": Quantity("maximum speed", "m s-1", "the largest depth-averaged speed v of any step"),
    "max_hazard": Quantity(
        "maximum hazard rating", "m2 s-1", "the largest h * (v + 0.5) of any step; no debris factor"
    ),
    "arrival_time": Quantity("arrival time", "s", f"when h first passes {WET} m"),
    "duration": Quantity("duration of flooding", "s", f"the whole time for which h is over {WET} m"),
}


class Peaks:
    """The fields of `MAPS` so far, at the nodes of the mesh.

    Parameters
    ----------
    start : State
        The flood at time 0.
    """

    def __init__(self, start: State) -> None:
        self._fields = {name: np.zeros(len(start.depth)) for name in MAPS if name != "max_level"}
        self._fields["arrival_time"][:] = np.where(start.depth > WET, start.time, np.nan)

    def add(self, last: State, state: State, velocity: Vector) -> None:
        """Take in the step from `last` to `state`. `velocity` is that of `state` in m/s, of shape (nodes, 2)."""
        _track(last.time, last.depth, state.time, state.depth, velocity, *self._fields.values())

    def fields(self, bed: Vector) -> dict[str, Vector]:
        """Return the fields by their names in `MAPS`. Where the ground stayed dry, level and arrival are NaN."""
        depth = self._fields["max_depth"]
        return self._fields | {"max_level": np.where(depth > WET, bed + depth, np.nan)}

    def state_dict(self) -> dict[str, Vector]:
        """Return the arrays that a checkpoint must hold. They are not copies."""
        return self._fields


@threaded
def _track(
    then: float,
    old: Vector,
    now: float,
    new: Vector,
    velocity: Vector,
    depth: Vector,
    speed: Vector,
    hazard: Vector,
    arrival: Vector,
    duration: Vector,
) -> None:
    """Update the maps over one step. Depths are taken as linear in time within it, for the arrival and the duration."""
    for i in prange(len(new)):
        v = np.sqrt(velocity[i, 0] ** 2 + velocity[i, 1] ** 2)
        depth[i], speed[i], hazard[i] = max(depth[i], new[i]), max(speed[i], v), max(hazard[i], new[i] * (v + 0.5))
        low, high = min(old[i], new[i]), max(old[i], new[i])
        if high > WET:
            flooded = (now - then) * (1.0 if low > WET else (high - WET) / (high - low))
            duration[i] += flooded
            if np.isnan(arrival[i]):
                arrival[i] = now - flooded
