"""All the result files of a flood, fed one state at a time."""

from bisect import bisect_right
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from ....flood.state import WET, State
from ....io.grid import Grid
from ....io.table import Table
from ....io.ugrid import FloodFile
from ...maps import concentration_files
from ..schema import Scenario
from ..study.study import Study
from . import atlas
from .peaks import Peaks
from .plumes import MassBalance, Plumes
from .records import Balance, Discharges, Effort, Hydrographs

RESULTS = "results.nc"
_OF_WATER = "balance.csv", "gauges.csv", "discharges.csv", "steps.csv"
_OF_TRACERS = "tracer_balance.csv", "tracer_gauges.csv"
_AT_STEPS_ONLY = "discharges.csv", "steps.csv"


def growing(scenario: Scenario) -> list[str]:
    """The files that a resumed run goes on with."""
    return [RESULTS, *_OF_WATER, *_OF_TRACERS * bool(scenario.tracer)]


def files(scenario: Scenario) -> list[str]:
    return [*growing(scenario), *atlas.FILES, *concentration_files([tracer.name for tracer in scenario.tracer])]


class Recorder(ExitStack):
    """Frames are interpolated between steps, so asking for more of them does not change the flood."""

    def __init__(self, folder: Path, study: Study, state: State, memory: dict[str, Any] | None = None) -> None:
        """Starts the files; or, with the `memory` that a recorder had at `state`, goes on with them from there."""
        super().__init__()
        self._folder, self._study, self._last, self._slack = folder, study, state, 1e-9 * study.end
        self._velocity = memory["velocity"] if memory else study.model.velocity(state)
        self._peaks = Peaks(state, self._velocity)
        self._balance, self._discharges = Balance(study.model, study.start), Discharges(study.meters)
        self._hydrographs = Hydrographs(study.gauges, study.model, study.start)
        records: list[Any] = [self._balance, self._hydrographs, self._discharges, Effort()]
        self._records = dict(zip(_OF_WATER, records, strict=True))
        self._plumes = Plumes(study) if study.tracers else None
        if self._plumes:
            self._records |= zip(_OF_TRACERS, (MassBalance(study), self._plumes), strict=True)
        self._at_frames = [name for name in self._records if name not in _AT_STEPS_ONLY]
        self._upcoming = bisect_right(study.frame_times, state.time + self._slack)

        sizes = {name: memory[f"size.{name}"] if memory else None for name in (RESULTS, *self._records)}
        with ExitStack() as opened:
            self._results = opened.enter_context(closing(FloodFile(folder / RESULTS, study, sizes[RESULTS])))
            self._tables = {
                name: opened.enter_context(closing(Table(folder / name, record.header, sizes[name])))
                for name, record in self._records.items()
            }
            if memory:
                for key, values in self._arrays.items():
                    values[:] = memory[key]
            else:
                self._results.add_frame(state, self._velocity)
                self._add_rows(self._at_frames, state)
            self.push(opened.pop_all())

    def add(self, state: State) -> None:
        last, velocity = self._last, self._study.model.velocity(state)
        due = bisect_right(self._study.frame_times, state.time + self._slack)
        for time in self._study.frame_times[self._upcoming : due]:
            if time < state.time - self._slack:
                frame, share = last.towards(state, time), (time - last.time) / (state.time - last.time)
                self._results.add_frame(frame, self._velocity + share * (velocity - self._velocity))
                self._add_rows(self._at_frames, frame)
            else:
                self._results.add_frame(state, velocity)
        self._add_rows(self._records, state)
        self._peaks.add(last, state, velocity)
        self._last, self._velocity, self._upcoming = state, velocity, due

    def memory(self) -> dict[str, Any]:
        """All that is needed to go on from the last state. The files are on the disk up to there."""
        files: dict[str, FloodFile | Table] = {RESULTS: self._results, **self._tables}
        for file in files.values():
            file.sync()
        return self._arrays | {f"size.{name}": file.size for name, file in files.items()} | {"velocity": self._velocity}

    def finish(self, grid: Grid) -> dict[str, Any]:
        """Write the maps. Returns this part of the summary."""
        study, state, fields = self._study, self._last, self._peaks.fields(self._study.model.bed)
        plumes = self._plumes
        self._results.set_maps(fields | (plumes.fields() if plumes else {}))
        return {
            "volume": self._balance.summary(state),
            "wet_area_m2": float(study.model.areas[state.depth > WET].sum()),
            "max_depth_m": float(np.max(fields["max_depth"])),
            **atlas.write(self._folder, study, grid, fields),
            "gauges": self._hydrographs.summary(state),
            "discharges": self._discharges.summary(state),
            **({"tracers": plumes.finish(self._folder, grid, state, fields["max_depth"])} if plumes else {}),
        }

    @property
    def _arrays(self) -> dict[str, Any]:
        parts = {"peaks": self._peaks, **self._records}
        return {f"{part}.{name}": values for part, kept in parts.items() for name, values in kept.memory.items()}

    def _add_rows(self, names: Any, state: State) -> None:
        for name in names:
            self._tables[name].add(state.time, self._records[name].row(self._last, state))
