"""What is kept of one species as a run goes."""

from collections import Counter
from typing import Any

import numpy as np

from preconditioners.compiled import Mask, Vector

from ...transport import Solution

SIGNS = {"released": 1, "produced": 1, "decayed": -1, "outflow": -1}
_TERMS = {"source": "released", "parent": "produced", "reaction": "decayed"}  # and each side is part of the outflow


class Record:
    """One species so far, at the points of the "lattice", the "map" and the "gauges"."""

    def __init__(self, places: dict[str, Any], background: float, steady: bool) -> None:
        self._places, self.background, self._steady = places, background, steady
        self.gains, self.time, self.stored = Counter[str](), 0.0, 0.0
        self.peaks: dict[str, Vector] = {name: np.full(x[0].shape, -np.inf) for name, x in places.items()}
        self.troughs = {name: -peaks for name, peaks in self.peaks.items()}

    def add(self, u: Solution) -> None:
        self.values = {name: self.background + u.unmasked(*x) for name, x in self._places.items()}
        for name, values in self.values.items():
            np.maximum(self.peaks[name], values, out=self.peaks[name])
            np.minimum(self.troughs[name], values, out=self.troughs[name])
        span = 1.0 if self._steady else u.time - self.time
        self.gains.update({name: rate * span for name, rate in u.balance.rates.items()})
        self.time, self.stored = u.time, u.balance.stored

    def extremes(self, where: dict[str, Mask]) -> tuple[float, float]:
        """The lowest and the highest so far."""
        values = np.concatenate([each[name][where[name]] for each in (self.troughs, self.peaks) for name in where])
        return float(values.min(initial=self.background)), float(values.max(initial=self.background))

    @property
    def mass(self) -> dict[str, float]:
        """Over the background. In kg since the start; or if steady, in kg/s but for what is stored."""
        sums = dict.fromkeys(SIGNS, 0.0)
        for name, gain in self.gains.items():
            term = _TERMS.get(name, "outflow")
            sums[term] += SIGNS[term] * gain
        return sums | {"stored": self.stored, "error": self.stored * (not self._steady) - self.gains.total()}
