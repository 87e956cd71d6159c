"""The flood at one moment."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

WET = 0.01  # m: ground counts as flooded above this depth

Vector = NDArray[np.float64]


class Flows(NamedTuple):
    """How the water moved during a step, in the model's own numbering. Discharges are in m³/s."""

    tau: Vector  # for each entry of the network's pattern
    conveyance: Vector  # (nodes, 2): h^α and its derivative
    carried: Vector  # by passages, along each entry; empty if there are none
    boundaries: Vector  # into the domain, through each
    passages: Vector  # through each, from its first end


class Solutes(NamedTuple):
    """The tracers, a row for each, in the model's own numbering."""

    concentration: Vector  # kg/m³
    lying: Vector  # kg that were spilt, and wait for water
    totals: Vector  # kg since the start, by the columns of tracers.TERMS


class Pace(NamedTuple):
    """What the time loop remembers, so that it can go on from any state as if it had never stopped."""

    max_step: float  # 0 under error control
    shortest: float  # that the error estimate may ask for
    dt: float  # to try next
    longest: float  # that may be tried, since a longer one has failed
    time: float  # of the state before, as are the next two
    depth: Vector
    surface: Vector


@dataclass(frozen=True, eq=False)
class State:
    """Depths at the mesh's nodes, and running totals since the start. A model's `start` makes the first."""

    time: float  # s
    depth: Vector  # m
    inflow: float = 0.0  # m³
    outflow: float = 0.0
    steps: int = 0
    outer_iterations: int = 0  # those of failed attempts too
    linear_iterations: int = 0
    local_iterations: float = 0.0
    coarse_iterations: int = 0
    rain: float = 0.0  # m³
    infiltration: float = 0.0
    drains: float = 0.0
    failed_steps: int = 0  # attempts that did not converge
    # In the model's own numbering: the depth; the level that the step solved for, which differs from bed + depth
    # by the solver's tolerance and is smoother; and the m³ that have soaked in, if the model has losses.
    _depth: Vector = field(default_factory=lambda: np.empty(0), repr=False)
    _surface: Vector = field(default_factory=lambda: np.empty(0), repr=False)
    _infiltrated: Vector = field(default_factory=lambda: np.empty(0), repr=False)
    _flows: Flows | None = field(default=None, repr=False)  # of the step that led here
    _pace: Pace | None = field(default=None, repr=False)
    _solutes: Solutes | None = field(default=None, repr=False)

    def towards(self, later: State, time: float) -> State:
        """The state at a time between this one and a later one. Being linear, it conserves water too."""
        if time >= later.time:
            return later
        share = (time - self.time) / (later.time - self.time)
        totals = "inflow", "outflow", "rain", "infiltration", "drains"
        blended = {
            name: getattr(self, name) + share * (getattr(later, name) - getattr(self, name))
            for name in (*totals, "depth", "_depth", "_surface", "_infiltrated")
        }
        if (old := self._solutes) and (new := later._solutes):
            weight = share * later._depth / np.maximum(blended["_depth"], 1e-300)
            blended["_solutes"] = Solutes(
                *(a + w * (b - a) for a, b, w in zip(old, new, (weight, share, share), strict=True))
            )
        return replace(self, time=time, _flows=None, _pace=None, **blended)

    def _packed(self) -> dict[str, Any]:
        """All that the next step needs, as numbers and arrays."""
        assert self._pace
        own = {part.name: getattr(self, part.name) for part in fields(self) if part.default is not None}
        parts = {"pace": self._pace._asdict(), "solutes": self._solutes._asdict() if self._solutes else {}}
        return own | {f"{part}.{name}": value for part, values in parts.items() for name, value in values.items()}

    @classmethod
    def _unpacked(cls, packed: dict[str, Any]) -> State:
        pace = Pace(*(packed[f"pace.{name}"] for name in Pace._fields))
        solutes = (
            Solutes(*(packed[f"solutes.{name}"] for name in Solutes._fields)) if "solutes.totals" in packed else None
        )
        return cls(**{name: value for name, value in packed.items() if "." not in name}, _pace=pace, _solutes=solutes)
