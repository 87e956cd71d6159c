"""All that moves water inside the domain, other than flow over the ground."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from preconditioners.compiled import Vector

from ..core.series import Series
from .losses import Losses
from .passages import Passages
from .rain import Rain


@dataclass(frozen=True, eq=False)
class Inflow:
    discharge: Series  # m³/s
    shares: sp.csr_array  # (1, nodes), with a sum of 1


class Cadence(NamedTuple):
    """What others need of the time steps, as tracers do."""

    stops: tuple[float, ...] = ()
    longest: float = np.inf


@dataclass(frozen=True, eq=False)
class Processes:
    rain: Rain | None = None
    inflows: tuple[Inflow, ...] = ()
    losses: Losses | None = None
    passages: Passages = field(default_factory=lambda: Passages.joined([]))
    cadence: Cadence = field(default_factory=Cadence)

    def onto(self, shares: sp.csr_array) -> Processes:
        """For other nodes. Row i of `shares` divides node i among them."""
        return Processes(
            self.rain and self.rain.onto(shares),
            tuple(Inflow(inflow.discharge, sp.csr_array(inflow.shares @ shares)) for inflow in self.inflows),
            self.losses and self.losses.onto(shares),
            self.passages.onto(shares),
            self.cadence,
        )

    @property
    def turns(self) -> Vector:
        """The times that no step may cross."""
        rain = self.rain.hyetograph.turns if self.rain else np.empty(0)
        return np.concatenate([rain, self.cadence.stops, *(inflow.discharge.turns for inflow in self.inflows)])

    def pour(self, sources: Vector, start: float, end: float, times: Vector | None = None) -> None:
        """Add the mean of the inflows, in m³/s; or that `times` a number for each."""
        for inflow, factor in zip(self.inflows, np.ones(len(self.inflows)) if times is None else times, strict=True):
            sources[inflow.shares.indices] += inflow.shares.data * inflow.discharge.mean(start, end) * factor
