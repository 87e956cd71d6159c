"""What is recorded of each species as a transport run goes, and the two CSV tables that show it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from preconditioners.compiled import Mask, Vector

from ...transport import Solution
from ...transport.model import SIDES

_GAINS = "source", "parent", "reaction", *SIDES  # the keys of `Solution.balance.rates`


class Snapshot(NamedTuple):
    """The state of a transport run: the solution of each species, and the number of steps that led to it."""

    species: Sequence[Solution]
    steps: int

    @property
    def time(self) -> float:
        """The time since the start, in s. It is 0 for a steady solution."""
        return self.species[0].time


class SpeciesRecord:
    """The concentrations and the mass balance of one species so far.

    Parameters
    ----------
    places : mapping of str to sequence of ndarray
        The sets of points at which the concentration is sampled, each as one array of coordinates per axis, in m.
    background : float
        The concentration that is added to the solution, in kg/m³.
    steady : bool
        Whether the solution is steady. The balance then has rates in kg/s, in place of masses in kg.

    Attributes
    ----------
    values, peaks, troughs : dict of str to ndarray
        The latest, the highest and the lowest concentration at each set of points, in kg/m³.
    """

    def __init__(self, places: Mapping[str, Any], background: float, steady: bool) -> None:
        self._places, self.background, self._steady = places, background, steady
        self._gains, self._stored = np.zeros(len(_GAINS)), np.zeros(())
        self.values: dict[str, Vector] = {name: np.zeros(x[0].shape) for name, x in places.items()}
        self.peaks: dict[str, Vector] = {name: np.full(x[0].shape, -np.inf) for name, x in places.items()}
        self.troughs = {name: -peaks for name, peaks in self.peaks.items()}

    def add(self, u: Solution, dt: float) -> None:
        """Take in the solution after a step of `dt` seconds."""
        self.values = {name: self.background + u.unmasked(*x) for name, x in self._places.items()}
        for name, values in self.values.items():
            np.maximum(self.peaks[name], values, out=self.peaks[name])
            np.minimum(self.troughs[name], values, out=self.troughs[name])
        for name, rate in u.balance.rates.items():
            self._gains[_GAINS.index(name)] += rate if self._steady else rate * dt
        self._stored[...] = u.balance.stored

    def extremes(self, where: Mapping[str, Mask]) -> tuple[float, float]:
        """Return the lowest and the highest concentration so far in kg/m³, among the points that `where` selects."""
        values = np.concatenate([each[name][where[name]] for each in (self.troughs, self.peaks) for name in where])
        return float(values.min(initial=self.background)), float(values.max(initial=self.background))

    @property
    def stored(self) -> float:
        """The mass in the domain, over the background, in kg."""
        return float(self._stored)

    @property
    def gains(self) -> dict[str, float]:
        """The mass gained from the "source", the "parent", the "reaction" and each side. A loss is negative."""
        return dict(zip(_GAINS, self._gains.tolist(), strict=True))

    @property
    def mass(self) -> dict[str, float]:
        """The mass balance of the excess over the background, in kg since the start.

        For a steady solution, every term but "stored" is a rate in kg/s.
        """
        gains = self.gains
        return {
            "released": gains["source"],
            "produced": gains["parent"],
            "decayed": 0.0 - gains["reaction"],  # unlike a plain minus sign, this never gives -0.0
            "outflow": 0.0 - sum(gains[side] for side in SIDES),
            "stored": self.stored,
            "error": (0.0 if self._steady else self.stored) - sum(gains.values()),
        }

    def state_dict(self) -> dict[str, Vector]:
        """Return the arrays that a checkpoint must hold. They are not copies."""
        groups = {"last": self.values, "max": self.peaks, "min": self.troughs}
        samples = {f"{group}.{place}": values for group, each in groups.items() for place, values in each.items()}
        return samples | {"gains": self._gains, "stored": self._stored}


class GaugeTable:
    """gauges.csv: the concentration of each species at each gauge, in kg/m³."""

    def __init__(self, species: Mapping[str, SpeciesRecord], gauges: Iterable[str]) -> None:
        self._species, self.header = species, [f"{name}_{gauge}" for name in species for gauge in gauges]

    def row(self, last: Snapshot, state: Snapshot) -> list[str]:
        """Return the latest concentrations."""
        return [f"{value:.6g}" for record in self._species.values() for value in record.values["gauges"]]


class BalanceTable:
    """balance.csv: the terms of `SpeciesRecord.mass` for each species."""

    def __init__(self, species: Mapping[str, SpeciesRecord]) -> None:
        self._species = species
        self.header = [f"{name}_{term}" for name, record in species.items() for term in record.mass]

    def row(self, last: Snapshot, state: Snapshot) -> list[float]:
        """Return the latest balances."""
        return [value for record in self._species.values() for value in record.mass.values()]
