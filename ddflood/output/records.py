"""What is recorded at every step: the water balance, and the gauges."""

import csv
from typing import Any, TextIO

import numpy as np

from ..flood.model import DiffusiveWave
from ..flood.state import WET, State
from ..study.gauges import Gauges


class Balance:
    """balance.csv: volumes in m³ since the start."""

    def __init__(self, file: TextIO, model: DiffusiveWave, start: State) -> None:
        self._table, self._model, self._initial = csv.writer(file), model, model.volume(start)
        self.summary = self._volumes(start)
        self._table.writerow(["time", *self.summary])

    def add(self, state: State) -> None:
        self.summary = self._volumes(state)
        self._table.writerow([f"{state.time:.12g}", *self.summary.values()])

    def _volumes(self, state: State) -> dict[str, float]:
        stored = self._model.volume(state)
        return {
            "initial": self._initial,
            "inflow": state.inflow,
            "rain": 0.0,
            "outflow": state.outflow,
            "losses": 0.0,
            "stored": stored,
            "error": stored - (self._initial + state.inflow - state.outflow),
        }


class Hydrographs:
    """gauges.csv: the level and the depth at each gauge. A dry gauge's level is the ground's."""

    def __init__(self, file: TextIO, gauges: Gauges, model: DiffusiveWave, start: State) -> None:
        self._table, self._gauges, self._bed = csv.writer(file), gauges, gauges(model.bed)
        self._table.writerow(["time", *(f"{what}_{name}" for name in gauges.names for what in ("level", "depth"))])
        self._time, self._depth = start.time, gauges(start.depth)
        self._peak, self._arrival = self._depth, np.where(self._depth > WET, start.time, np.nan)

    def add(self, state: State) -> None:
        depth = self._gauges(state.depth)
        values = np.stack([self._bed + depth, depth], axis=1).ravel()
        self._table.writerow([f"{state.time:.12g}", *(f"{value:.6f}" for value in values)])
        new = np.isnan(self._arrival) & (depth > WET)
        share = (WET - self._depth[new]) / (depth[new] - self._depth[new])
        self._arrival[new] = self._time + share * (state.time - self._time)
        self._time, self._depth, self._peak = state.time, depth, np.maximum(self._peak, depth)

    @property
    def summary(self) -> dict[str, dict[str, Any]]:
        return {
            name: {
                "peak_level": float(self._bed[g] + self._peak[g]),
                "peak_depth": float(self._peak[g]),
                "final_level": float(self._bed[g] + self._depth[g]),
                "arrival_s": None if np.isnan(self._arrival[g]) else float(self._arrival[g]),
            }
            for g, name in enumerate(self._gauges.names)
        }
