"""A whole run, in one pass: scenario, site, mesh, model, time loop, writers."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any

from .errors import InputError, SimulationError
from .flood.timeloop import COUNTS, evolve
from .output import recorder
from .output.folder import SCENARIO, SUMMARY, Folder
from .output.maps import mesh_map
from .output.summary import write_summary
from .output.ugrid import MeshFile
from .progress import duration, reporter
from .scenario import files
from .study import setup, solvers
from .study.keys import blame
from .study.site import Site
from .study.study import Study

Place = str | PathLike[str] | None


@dataclass(frozen=True)
class Result:
    """A finished run. `summary` is what summary.json in `folder` holds."""

    folder: Path
    summary: dict[str, Any]


def simulate(
    scenario: Place = None,
    output: Place = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Run a scenario: a TOML file, a built-in name, or by default the synthetic district.

    Results go to the folder `output`, or to a new one. Those already there are replaced only with `overwrite`.
    `overrides` maps dotted keys to values, as in `{"mesh.max_area": 20}`. `progress` prints as the run goes.
    Raises InputError before anything is written, or SimulationError if the run cannot go on.
    """
    run = _Run(scenario, output, overrides, overwrite, progress, recorder.FILES)
    options, report = run.scenario, run.report
    with blame(run.path):
        study = Study.of(options, run.site, run.mesh, run.stretches, report.warn)

    with run.writing() as stage, report.noting_compilation(), recorder.Recorder(stage, study) as results:
        clock = perf_counter()
        method, solver = solvers.choose(options.solver, study.model, study.mesh)
        max_step, tolerance = options.time.max_step if options.time else None, options.solver.tolerance
        states = evolve(
            study.model,
            study.start,
            study.end,
            max_step=max_step,
            solver=solver,
            tolerance=tolerance,
            relax=options.solver.relax,
        )
        state, writing = study.start, 0.0
        with report.bar() as advance:
            for state in states:
                pause = perf_counter()
                results.add(state)
                advance(state.time / study.end, f"{duration(state.time)}, {study.model.volume(state):,.0f} m³ stored")
                writing += perf_counter() - pause
        run.seconds["solve"] = perf_counter() - clock - writing
        parts = results.finish()

    if not state.inflow and not parts["volume"]["initial"]:
        report.warn("no water entered; check that a boundary has a discharge, or a level above the ground, in time")
    counts = {name: getattr(state, name) for name in ("steps", *COUNTS)}
    volume = parts["volume"]
    report.say(
        f"{volume['stored']:,.0f} m³ stored on {parts['wet_area_m2']:,.0f} m² at the end, at most "
        f"{parts['max_depth_m']:.2f} m deep; volume error {volume['error']:.1e} m³; {state.steps:,} steps by {method}"
    )
    return run.finish(**parts, solver={"method": method, **counts})


def mesh(
    scenario: Place = None,
    output: Place = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Only mesh a scenario, into mesh.nc and mesh.png. The arguments are those of `simulate`."""
    run = _Run(scenario, output, overrides, overwrite, progress, ("mesh.nc", "mesh.png"))
    with blame(run.path):
        setup.build_boundaries(run.scenario, run.mesh, run.stretches)
        bed = run.site.elevation(run.mesh.points)
    with run.writing() as stage, closing(MeshFile(stage / "mesh.nc", run.name, run.mesh, bed, run.site.crs)):
        mesh_map(stage / "mesh.png", run.name, run.site, run.mesh)
    return run.finish()


class _Run:
    """What `simulate` and `mesh` share: all up to the mesh, and the folder."""

    def __init__(
        self,
        scenario: Place,
        output: Place,
        overrides: Mapping[str, Any] | None,
        overwrite: bool,
        progress: bool,
        names: Collection[str],
    ) -> None:
        self._start, self.report = perf_counter(), reporter(progress)
        self.path = files.locate(scenario)
        self.scenario = files.load(self.path, overrides or {})
        self.name, self._names = self.scenario.name or "", [*names, SCENARIO, SUMMARY]
        inputs = [self.path, *files.files_of(self.scenario)]
        self._folder = Folder(None if output is None else Path(output), self.name, self._names, inputs, overwrite)
        self.report.say(self.name)
        with blame(self.path):
            self.site = Site.of(self.scenario)
            self.stretches = setup.stretches_of(self.scenario, self.site)
            self.mesh = setup.build_mesh(self.scenario, self.site, self.stretches)
        self.seconds = {"mesh": perf_counter() - self._start}
        self.report.say(f"Footprints: {self.mesh.domain.repairs}")
        nx, ny = self.mesh.subdomains
        self.report.say(
            f"Mesh: {len(self.mesh.points):,} nodes on {self.mesh.domain.area:,.0f} m², {nx} × {ny} subdomains"
        )

    @contextmanager
    def writing(self) -> Iterator[Path]:
        stage = self._folder.open()
        try:
            (stage / SCENARIO).write_text(files.dumps(self.scenario), encoding="utf-8")
            yield stage
        except InputError:
            raise
        except (RuntimeError, OSError) as error:  # netCDF reports a full disk as a RuntimeError
            raise SimulationError(f"{error}\nWhat was written so far is in {stage}") from error

    def finish(self, **parts: Any) -> Result:
        seconds = {**self.seconds, "total": perf_counter() - self._start}
        crs = self.site.crs.to_string() if self.site.crs else None
        parts = {"crs": crs, **parts, "seconds": seconds, "warnings": self.report.warnings}
        summary = write_summary(self._folder.stage / SUMMARY, self.name, self._names, self.mesh, **parts)
        self._folder.publish()
        self.report.say(f"Done in {duration(seconds['total'])}. Results are in {self._folder.path}")
        return Result(self._folder.path, summary)
