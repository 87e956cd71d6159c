"""All the result files of a transport scenario, fed the species at one time after another."""

from collections import Counter
from collections.abc import Collection
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from preconditioners.compiled import Vector

from ...output.grid import Grid, round_down
from ...output.maps import concentration_files, concentration_map
from ...output.table import Table
from ...progress import duration
from ..solution import Solution
from .case import Case
from .lattice import LatticeFile, write_vtk

_NETCDF, _VTK, _TABLES = "concentration.nc", "concentration.vti", ("gauges.csv", "balance.csv")
_TERMS = "initial", "released", "produced", "decayed", "outflow", "stored", "error"
_PIXELS = 250_000  # in a map, at least a quarter of this
_UNDERSHOOT = 0.1  # of the highest value, at which oscillations get a warning


def files(species: Collection[str]) -> list[str]:
    return [_NETCDF, _VTK, *_TABLES, *concentration_files(species)]


class _Record:
    """One species so far. It is sampled on the lattice, on the map, and at the gauges."""

    def __init__(self, places: list[Any], first: Solution, steady: bool) -> None:
        self._places, self._steady, self._time = places, steady, 0.0
        self._sums = Counter({"initial": 0.0 if steady else first.balance.stored})
        self.peaks: list[Vector] = [np.full(x[0].shape, -np.inf) for x in places]
        self.lowest = np.inf

    def add(self, u: Solution) -> None:
        self.values = [u._rows(x)[0] for x in self._places]
        self.peaks = [np.maximum(peak, values) for peak, values in zip(self.peaks, self.values, strict=True)]
        dt, self._time, self._stored = 1.0 if self._steady else u.time - self._time, u.time, u.balance.stored
        for name, rate in u.balance.rates.items():
            term, sign = {"source": ("released", 1), "parent": ("produced", 1), "reaction": ("decayed", -1)}.get(
                name, ("outflow", -1)
            )
            self._sums[term] += sign * rate * dt  # type: ignore[assignment]

    @property
    def mass(self) -> dict[str, float]:
        """In kg since the start; or if steady, in kg/s but for what is stored."""
        mass = {term: float(self._sums[term]) for term in _TERMS} | {"stored": self._stored}
        expected = mass["initial"] + mass["released"] + mass["produced"] - mass["decayed"] - mass["outflow"]
        return mass | {"error": self._stored * (not self._steady) - expected}


class Recorder(ExitStack):
    def __init__(self, folder: Path, title: str, case: Case, first: dict[str, Solution], steady: bool) -> None:
        super().__init__()
        self._folder, self._title, self._case, self._steady, town = folder, title, case, steady, case.town
        self._map = map_ = Grid(town.site.outline.bounds, round_down(2 * np.sqrt(town.site.outline.area / _PIXELS)))
        rows, columns = (np.indices(map_.shape) + 0.5) * map_.cell
        plan = [map_.west + columns, map_.north - rows, np.full(map_.shape, case.height)][: len(town.ends)]
        gauges = list(np.reshape(list(case.gauges.values()), (-1, len(town.ends))).T)
        places = [np.meshgrid(*case.lattice.lines, indexing="ij"), plan, gauges]
        self._built, indoors = (town.buildings.contains(*x) for x in places[:2])
        self._hidden = self._built & town.solid, indoors | case.lattice.outside(plan)
        self._records = {name: _Record(places, u, steady) for name, u in first.items()}

        headers = (
            [f"{name}_{gauge}" for name in first for gauge in case.gauges],
            [f"{name}_{term}" for name in first for term in _TERMS],
        )
        with ExitStack() as opened:
            self._file = opened.enter_context(
                closing(LatticeFile(folder / _NETCDF, title, case.lattice, first, town.site.crs))
            )
            self._tables = [
                opened.enter_context(closing(Table(folder / name, header, None)))
                for name, header in zip(_TABLES, headers, strict=True)
            ]
            self.push(opened.pop_all())

    def add(self, species: dict[str, Solution], frame: bool) -> None:
        for name, u in species.items():
            (record := self._records[name]).add(u)
            record.lowest = min(record.lowest, record.values[0].min(where=~self._built, initial=np.inf))
        self._time, records = u.time, self._records.values()
        self._tables[0].add(u.time, (f"{value:.6g}" for record in records for value in record.values[2]))
        self._tables[1].add(u.time, (value for record in records for value in record.mass.values()))
        if frame:
            self._file.add_frame(u.time, self._on_lattice("concentration", "values"))

    def finish(self) -> dict[str, Any]:
        """Write the maps. Returns the summary of each species."""
        self._file.set_maps(peaks := self._on_lattice("max_concentration", "peaks"))
        fields = self._on_lattice("concentration", "values") | peaks | {"building": self._built.astype(float)}
        write_vtk(self._folder / _VTK, self._case.lattice, fields)
        return {name: self._finished(name, record) for name, record in self._records.items()}

    def _on_lattice(self, prefix: str, which: str) -> dict[str, Vector]:
        return {
            f"{prefix}_{name}": np.where(self._hidden[0], np.nan, getattr(record, which)[0])
            for name, record in self._records.items()
        }

    def _finished(self, name: str, record: _Record) -> dict[str, Any]:
        case, town, stem = self._case, self._case.town, f"max_concentration_{name}"
        raster = np.where(self._hidden[1], np.nan, record.peaks[1]).astype(np.float32)
        what = (
            f"Steady concentration of {name}"
            if self._steady
            else f"Highest concentration of {name} in {duration(self._time)}"
        )
        what += f", {case.height:g} m above the ground" * (len(town.ends) == 3)
        self._map.write(
            self._folder / f"{stem}.tif", raster, town.site.crs, what, "kg m-3", "the largest u of any step"
        )
        marks = case.sources, [(gauge, point[:2]) for gauge, point in case.gauges.items()]
        shown = town.buildings.footprints[town.buildings.heights >= case.height]
        concentration_map(self._folder / f"{stem}.png", town.site, shown, self._map, raster, (self._title, what), marks)

        mass, highest = record.mass, float(record.peaks[0].max(where=~self._built, initial=0))
        if record.lowest < -_UNDERSHOOT * highest:
            swing = f"down to {record.lowest:.2g} kg/m³ beside a peak of {highest:.2g}"
            town.site.warn(f"{name} oscillates, {swing}; lower mesh.cell_size")
        at_gauges = zip(case.gauges, record.peaks[2].tolist(), record.values[2].tolist(), strict=True)
        return {
            "mass": mass,
            "max_concentration": highest,
            "min_concentration": float(min(record.lowest, highest)),
            "gauges": {gauge: {"peak": peak, "final": final} for gauge, peak, final in at_gauges},
        }
