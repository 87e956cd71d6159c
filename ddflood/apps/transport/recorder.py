"""All the result files of a transport scenario, fed the species at one time after another."""

from collections.abc import Collection
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from preconditioners.compiled import Vector

from ...core.progress import duration
from ...io.grid import Grid, round_down
from ...io.lattice import LatticeFile, write_vtk
from ...io.table import Table
from ...transport import Solution
from ..maps import concentration_files, write_concentration
from . import checks
from .case import Case
from .record import SIGNS, Record

_NETCDF, _VTK, _GAUGES, _BALANCE = "concentration.nc", "concentration.vti", "gauges.csv", "balance.csv"
_PIXELS = 250_000  # in a map, at least a quarter of this


def files(species: Collection[str]) -> list[str]:
    return [_NETCDF, _VTK, _GAUGES, _BALANCE, *concentration_files(species)]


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
        self._records = {name: Record(places, c, steady) for name, c in case.backgrounds.items()}
        with ExitStack() as opened:
            file = LatticeFile(folder / _NETCDF, title, case.lattice, self._records, town.site.crs)
            self._file = opened.enter_context(closing(file))
            self._tables = {}
            for name, columns in {_GAUGES: case.gauges, _BALANCE: [*SIGNS, "stored", "error"]}.items():
                header = [f"{species}_{column}" for species in self._records for column in columns]
                self._tables[name] = opened.enter_context(closing(Table(folder / name, header, None)))
            self.push(opened.pop_all())

    def add(self, species: list[Solution]) -> None:
        for (name, record), u in zip(self._records.items(), species, strict=True):
            record.add(u)
            checks.check_mass(self._case, name, record)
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
            checks.check_undershoot(
                self._case, name, record.extremes(self._away)[0], record.extremes(self._outdoors)[1]
            )
            checks.check_windward(self._case, name, record)
        return {name: self._summary(record) for name, record in self._records.items()}

    def _now(self) -> dict[str, Vector]:
        return {f"concentration_{name}": self._shown(record.values) for name, record in self._records.items()}

    def _shown(self, values: dict[str, Vector]) -> Vector:
        return np.where(self._outdoors["lattice"] | (not self._case.town.solid), values["lattice"], np.nan)

    def _draw(self, name: str, record: Record) -> None:
        case, town = self._case, self._case.town
        what = f"concentration of {name}"
        what = f"Steady {what}" if self._steady else f"Highest {what} in {duration(self._time)}"
        titles = self._title, what + f", {case.height:g} m above the ground" * (len(town.ends) == 3)
        raster = np.where(self._outdoors["map"], record.peaks["map"], np.nan).astype(np.float32)
        sources = [(source.label, source.shapes) for source in case.sources]
        marks = sources, [(gauge, shapely.Point(point[:2])) for gauge, point in case.gauges.items()]
        shown = town.buildings.footprints[town.buildings.heights >= case.height]
        write_concentration(
            self._folder, name, town.site, shown, self._map, raster, titles, marks, background=record.background
        )

    def _summary(self, record: Record) -> dict[str, Any]:
        gauges = zip(self._case.gauges, record.peaks["gauges"].tolist(), record.values["gauges"].tolist(), strict=True)
        lowest, highest = record.extremes(self._outdoors)
        return {
            "mass": record.mass,
            "max_concentration": highest,
            "min_concentration": lowest,
            "gauges": {gauge: {"peak": peak, "final": final} for gauge, peak, final in gauges},
        }
