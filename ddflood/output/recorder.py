"""All the result files of a flood, fed one state at a time."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..flood.state import WET, State
from ..study.study import Study
from .grid import Grid
from .maps import flood_map
from .records import Balance, Hydrographs
from .ugrid import MeshFile

FILES = ("results.nc", "max_depth.tif", "max_depth.png", "gauges.csv", "balance.csv")


class Recorder(ExitStack):
    """Frames are interpolated between steps, so asking for more of them does not change the flood."""

    def __init__(self, folder: Path, study: Study) -> None:
        super().__init__()
        self._folder, self._study = folder, study
        self._last, self._peak = study.start, study.start.depth.copy()
        self._frames = iter(study.frame_times)
        self._next_frame = next(self._frames)

        def table(name: str) -> Any:
            return self.enter_context((folder / name).open("w", newline="", encoding="utf-8", buffering=1))

        self._balance = Balance(table("balance.csv"), study.model, study.start)
        self._hydrographs = Hydrographs(table("gauges.csv"), study.gauges, study.model, study.start)
        self._results = MeshFile(folder / "results.nc", study.name, study.mesh, study.model.bed, study.site.crs)
        self.callback(self._results.close)
        self.add(study.start)

    def add(self, state: State) -> None:
        slack = 1e-9 * self._study.end
        while self._next_frame <= state.time + slack:
            between = self._next_frame < state.time - slack
            frame = self._last.towards(state, self._next_frame) if between else state
            self._results.add_frame(self._study.model, frame)
            if between:
                self._add_rows(frame)
            self._next_frame = next(self._frames, np.inf)
        self._add_rows(state)
        self._last = state
        np.maximum(self._peak, state.depth, out=self._peak)

    def finish(self) -> dict[str, Any]:
        """Write the maps. Returns this part of the summary."""
        study, grid = self._study, Grid(self._study.mesh)
        self._results.add_field("max_depth", self._peak.astype(np.float32), "maximum water depth", "m")
        depth = grid.sample(self._peak)
        grid.write(self._folder / "max_depth.tif", depth, study.site.crs, "maximum water depth", "m")
        flood_map(self._folder / "max_depth.png", study, grid, depth)
        return {
            "volume": self._balance.summary,
            "wet_area_m2": float(study.model.areas[self._last.depth > WET].sum()),
            "max_depth_m": float(self._peak.max()),
            "gauges": self._hydrographs.summary,
        }

    def _add_rows(self, state: State) -> None:
        self._balance.add(state)
        self._hydrographs.add(state)
