"""All the result files of a transport scenario, fed the species at one time after another."""

from collections import Counter
from collections.abc import Collection
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from preconditioners.compiled import Mask, Vector

from ...errors import SimulationError
from ...output.grid import Grid, round_down
from ...output.maps import concentration_files, write_concentration
from ...output.table import Table
from ...progress import duration
from ..problem import SIDES, Flux, Problem, Value
from ..solution import Solution
from .case import Case
from .lattice import LatticeFile, write_vtk

_NETCDF, _VTK, _GAUGES, _BALANCE = "concentration.nc", "concentration.vti", "gauges.csv", "balance.csv"
_SIGNS = {"released": 1, "produced": 1, "decayed": -1, "outflow": -1}
_TERMS = {"source": "released", "parent": "produced", "reaction": "decayed"}  # and each side is part of the outflow
_PIXELS = 250_000  # in a map, at least a quarter of this
_UNDERSHOOT, _UNSTABLE = 0.1, 0.75  # of the highest value, at which oscillations get a warning, and are an error
_UPWIND, _RUNAWAY = 0.05, 3.0  # of what is released


def files(species: Collection[str]) -> list[str]:
    return [_NETCDF, _VTK, _GAUGES, _BALANCE, *concentration_files(species)]


def _lets_in(problem: Problem) -> bool:
    return any(side.value for side in problem.boundaries.values())


class _Record:
    """One species so far, at the points of the "lattice", the "map" and the "gauges"."""

    def __init__(self, places: dict[str, Any], background: float, steady: bool) -> None:
        self._places, self.background, self._steady = places, background, steady
        self.gains, self._time, self._stored = Counter[str](), 0.0, 0.0
        self.peaks: dict[str, Vector] = {name: np.full(x[0].shape, -np.inf) for name, x in places.items()}
        self.troughs = {name: -peaks for name, peaks in self.peaks.items()}

    def add(self, u: Solution) -> None:
        self.values = {name: self.background + u._anywhere(*x) for name, x in self._places.items()}
        for name, values in self.values.items():
            np.maximum(self.peaks[name], values, out=self.peaks[name])
            np.minimum(self.troughs[name], values, out=self.troughs[name])
        span = 1.0 if self._steady else u.time - self._time
        self.gains.update({name: rate * span for name, rate in u.balance.rates.items()})
        self._time, self._stored = u.time, u.balance.stored

    def extremes(self, where: dict[str, Mask]) -> tuple[float, float]:
        """The lowest and the highest so far."""
        values = np.concatenate([each[name][where[name]] for each in (self.troughs, self.peaks) for name in where])
        return float(values.min(initial=self.background)), float(values.max(initial=self.background))

    @property
    def mass(self) -> dict[str, float]:
        """Over the background. In kg since the start; or if steady, in kg/s but for what is stored."""
        sums = dict.fromkeys(_SIGNS, 0.0)
        for name, gain in self.gains.items():
            term = _TERMS.get(name, "outflow")
            sums[term] += _SIGNS[term] * gain
        return sums | {"stored": self._stored, "error": self._stored * (not self._steady) - self.gains.total()}


class Recorder(ExitStack):
    def __init__(self, folder: Path, title: str, case: Case) -> None:
        super().__init__()
        steady, self.steps = not case.schedule.clock.times, 0
        self._folder, self._title, self._case, self._steady, town = folder, title, case, steady, case.town
        self._map = Grid(town.site.outline.bounds, round_down(2 * np.sqrt(town.site.outline.area / _PIXELS)))
        down, across = (np.indices(self._map.shape) + 0.5) * self._map.cell
        places: dict[str, Any] = {
            "lattice": np.meshgrid(*case.lattice.lines, indexing="ij"),
            "map": [self._map.west + across, self._map.north - down, np.full_like(down, case.height)][: len(town.ends)],
            "gauges": np.reshape(list(case.gauges.values()), (-1, len(town.ends))).T,
        }
        self._outdoors = {name: ~(town.buildings.contains(*x) | case.lattice.outside(x)) for name, x in places.items()}
        shapely.prepare(near := case.near_sources)
        self._away = {name: self._outdoors[name] & ~shapely.intersects_xy(near, *x[:2]) for name, x in places.items()}
        self._records = {name: _Record(places, c, steady) for name, c in case.backgrounds.items()}
        with ExitStack() as opened:
            file = LatticeFile(folder / _NETCDF, title, case.lattice, self._records, town.site.crs)
            self._file = opened.enter_context(closing(file))
            self._tables = {}
            for name, columns in {_GAUGES: case.gauges, _BALANCE: [*_SIGNS, "stored", "error"]}.items():
                header = [f"{species}_{column}" for species in self._records for column in columns]
                self._tables[name] = opened.enter_context(closing(Table(folder / name, header, None)))
            self.push(opened.pop_all())

    def add(self, species: list[Solution]) -> None:
        for (name, record), u in zip(self._records.items(), species, strict=True):
            record.add(u)
            given = record.gains["source"] + abs(record.gains["parent"])
            if u.time and not _lets_in(u.problem) and abs(u.balance.stored) > _RUNAWAY * given + 1e-300:
                raise FloatingPointError(f"{name} has blown up by t = {u.time:g}, to more than was ever put in")
        self.steps += u.time > 0
        self._time, records = u.time, self._records.values()
        self._tables[_GAUGES].add(u.time, (f"{value:.6g}" for record in records for value in record.values["gauges"]))
        self._tables[_BALANCE].add(u.time, (value for record in records for value in record.mass.values()))
        if u.time in self._case.schedule.frames:
            self._file.add_frame(u.time, self._now())

    def finish(self) -> dict[str, Any]:
        """Write the maps. Returns the summary of each species."""
        peaks = {f"max_concentration_{name}": self._shown(record.peaks) for name, record in self._records.items()}
        self._file.set_maps(peaks)
        built = np.where(self._outdoors["lattice"], 0.0, 1.0)
        write_vtk(self._folder / _VTK, self._case.lattice, self._now() | peaks | {"building": built})
        for name, record in self._records.items():
            self._draw(name, record)
            self._check(name, record)
        return {name: self._summary(record) for name, record in self._records.items()}

    def _now(self) -> dict[str, Vector]:
        return {f"concentration_{name}": self._shown(record.values) for name, record in self._records.items()}

    def _shown(self, values: dict[str, Vector]) -> Vector:
        return np.where(self._outdoors["lattice"] | (not self._case.town.solid), values["lattice"], np.nan)

    def _draw(self, name: str, record: _Record) -> None:
        case, town = self._case, self._case.town
        what = f"concentration of {name}"
        what = f"Steady {what}" if self._steady else f"Highest {what} in {duration(self._time)}"
        titles = self._title, what + f", {case.height:g} m above the ground" * (len(town.ends) == 3)
        raster = np.where(self._outdoors["map"], record.peaks["map"], np.nan).astype(np.float32)
        marks = case.sources, [(gauge, shapely.Point(point[:2])) for gauge, point in case.gauges.items()]
        shown = town.buildings.footprints[town.buildings.heights >= case.height]
        write_concentration(
            self._folder, name, town.site, shown, self._map, raster, titles, marks, background=record.background
        )

    def _check(self, name: str, record: _Record) -> None:
        town, released = self._case.town, record.gains["source"]
        upwind = -sum(record.gains[SIDES[side]] for side in town.windward)
        let_in = any(
            side.value for side in self._case.problems[name].boundaries.values()
        )  # which may be lost there too
        if released and not let_in and (lost := upwind / released) > _UPWIND:
            town.site.warn(
                f"{lost:.0%} of the {name} is lost by the windward side, where its concentration is held; "
                "leave more room upwind of the sources in domain.bounds"
            )
        sides = self._case.problems[name].boundaries.values()
        floor = record.background + min([0, *(side.value for side in sides if isinstance(side, Value))])
        lowest, highest, clock = (
            record.extremes(self._away)[0],
            record.extremes(self._outdoors)[1],
            self._case.schedule.clock,
        )
        if any(isinstance(side, Flux) and side.value < 0 for side in sides):
            if lowest < 0:
                town.site.warn(f"a flux takes out more {name} than there is, so it falls to {lowest:.2g} kg/m³")
        elif floor - lowest > _UNDERSHOOT * (highest - floor) and all(side.value >= 0 for side in sides):
            swing = f"{name} oscillates, down to {lowest:.2g} kg/m³ beside a peak of {highest:.2g}"
            if floor - lowest > _UNSTABLE * (highest - floor):
                raise SimulationError(f"{swing}, so the result is no good; lower mesh.cell_size, or add diffusion")
            remedy = "raise solver.theta, or " * (clock.theta < 1 and not clock.shortest)
            town.site.warn(f"{swing}; {remedy}lower mesh.cell_size")

    def _summary(self, record: _Record) -> dict[str, Any]:
        gauges = zip(self._case.gauges, record.peaks["gauges"].tolist(), record.values["gauges"].tolist(), strict=True)
        lowest, highest = record.extremes(self._outdoors)
        return {
            "mass": record.mass,
            "max_concentration": highest,
            "min_concentration": lowest,
            "gauges": {gauge: {"peak": peak, "final": final} for gauge, peak, final in gauges},
        }
