"""What is tracked at every node and every step: the maxima, and when and how long the ground is flooded."""

from typing import NamedTuple

import numpy as np
from numba import prange

from preconditioners.compiled import Vector, threaded

from ....flood.state import WET, State


class Quantity(NamedTuple):
    description: str
    units: str
    definition: str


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
    def __init__(self, start: State, velocity: Vector) -> None:
        self.memory = {name: np.zeros(len(start.depth)) for name in MAPS if name != "max_level"}
        self.memory["arrival_time"][:] = np.where(start.depth > WET, start.time, np.nan)
        self.add(start, start, velocity)

    def add(self, last: State, state: State, velocity: Vector) -> None:
        _track(last.time, last.depth, state.time, state.depth, velocity, *self.memory.values())

    def fields(self, bed: Vector) -> dict[str, Vector]:
        """By the names of MAPS. Ground that stayed dry has NaN for its level and its arrival."""
        depth = self.memory["max_depth"]
        return self.memory | {"max_level": np.where(depth > WET, bed + depth, np.nan)}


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
    """Between two steps, a depth is linear in time."""
    for i in prange(len(new)):
        v = np.sqrt(velocity[i, 0] ** 2 + velocity[i, 1] ** 2)
        depth[i], speed[i], hazard[i] = max(depth[i], new[i]), max(speed[i], v), max(hazard[i], new[i] * (v + 0.5))
        low, high = min(old[i], new[i]), max(old[i], new[i])
        if high > WET:
            flooded = (now - then) * (1.0 if low > WET else (high - WET) / (high - low))
            duration[i] += flooded
            if np.isnan(arrival[i]):
                arrival[i] = now - flooded
