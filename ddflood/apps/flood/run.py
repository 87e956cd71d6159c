"""A whole run, in one pass: scenario, site, mesh, model, time loop, writers."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING, Any

from meshing import start_mesher

from ...core import interrupts
from ...core.progress import Reporter, duration
from ...flood.state import State
from ...flood.timeloop import COUNTS, evolve
from ...io.grid import Grid
from ...io.summary import of_mesh
from ...io.ugrid import write_mesh
from ...scenario import files, limits
from ...scenario.keys import error_context
from ...scenario.site import Site
from ..checkpoint import CHECKPOINT, Checkpoint, Checkpoints, fingerprint
from ..jobs import Job, Options, Place, Result
from ..maps import mesh_map
from .results import recorder
from .schema import Scenario
from .study import solvers
from .study.ground import Ground
from .study.layout import Layout
from .study.study import Study, check_boundaries

if TYPE_CHECKING:
    from .mpi import Crew


def simulate(
    scenario: Place = None,
    output: Place = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
    comm: Any = None,
) -> Result:
    """Run a scenario: a TOML file, a built-in name, or by default the synthetic district.

    Results go to the folder `output`, or to a new one. Those already there are replaced only with `overwrite`;
    `resume` goes on from their last checkpoint. `overrides` maps dotted keys to values, as in
    `{"mesh.max_area": 20}`. `progress` prints as the run goes. With an mpi4py communicator `comm`, all of its ranks
    make this call, and share the work.
    Raises InputError before anything is written, or SimulationError if the run cannot go on.
    """
    begin = partial(_Run, scenario, output, Options(overrides, overwrite, progress), resume)
    if comm is None:
        return _flood(begin(), resume, None)
    from .mpi import Crew

    return (crew := Crew(comm)).run(lambda: _flood(begin(), resume, crew))


def _flood(run: "_Run", resume: bool, crew: "Crew | None") -> Result:
    options, report, stored = run.scenario, run.report, run.stored
    method = solvers.method_of(options.solver, len(run.ground.mesh.points), distributed=bool(crew))
    with error_context(run.path):
        if crew:
            crew.check(method, run.ground.mesh)
        study = Study.of(options, run.ground, run.layout)
        outline, cell = run.ground.site.outline, options.output.cell_size
        grid = Grid(outline.bounds, cell) if cell else Grid.fitting(outline.bounds, run.layout.finest)
        limits.check(
            options.limits, "raster_cells", outline.envelope.area / grid.cell**2, "output.cell_size", "enlarge it"
        )
    state = State._unpacked(stored["state"]) if stored else study.start
    if resume:
        report.say(f"Resuming from {duration(state.time)}" if stored else "No checkpoint yet: running from the start")

    with run.writing(recorder.growing(options) if stored else ()) as stage, report.announce_compilation():
        every = options.output.checkpoint_every
        checkpoints = Checkpoints(stage, run.fingerprint, study, every, report.warnings, begun=bool(stored))
        with recorder.Recorder(stage, study, state, stored.get("recorder")) as results:
            clock, writing = perf_counter(), 0.0
            states = study.tracers.along(state, _states(study, replace(state, _solutes=None), options, method, crew))
            with report.bar() as advance:
                for state in states:
                    pause = perf_counter()
                    results.add(state)
                    interrupts.check()
                    checkpoints.offer(state, results.memory)
                    volume = study.model.volume(state)
                    advance(state.time / study.end, f"{duration(state.time)}, {volume:,.0f} m³ stored")
                    writing += perf_counter() - pause
            run.seconds["solve"] = perf_counter() - clock - writing
            parts = results.finish(grid)

        volumes = parts["volume"]
        if not (volumes["initial"] or volumes["inflow"] or volumes["rain"]):
            report.warn("no water entered; check that there is rain, a discharge, or a level above the ground, in time")
        report.say(
            f"{volumes['stored']:,.0f} m³ stored on {parts['wet_area_m2']:,.0f} m² at the end, at most "
            f"{parts['max_depth_m']:.2f} m deep; volume error {volumes['error']:.1e} m³; "
            f"{state.steps:,} steps by {method}"
        )
        for name, tracer in parts.get("tracers", {}).items():
            _report_tracer(report, name, tracer["mass"], tracer["max_concentration"])
        counts = {name: getattr(state, name) for name in ("steps", "failed_steps", *COUNTS)}
        return run.finish(**parts, solver={"method": method, **counts}, **({"mpi": crew.report} if crew else {}))


def _report_tracer(report: Reporter, name: str, mass: dict[str, float], highest: float) -> None:
    report.say(f"{name}: {mass['stored']:,.4g} kg in the water, at most {highest:.3g} kg/m³")
    if not any(mass.values()):
        report.warn(f"no {name} entered; check that its water flows in, or that its spill starts, before the end")
    if mass["stored"] and not highest:
        report.warn(f"{name} is only in water under 1 cm deep, so its maps and gauges show none")
    if mass["lying"] > 0.01 * mass["spilt"]:
        report.warn(f"{mass['lying']:,.4g} kg of {name} still lie where they were spilt, on dry ground")


def _states(study: Study, state: State, options: Scenario, method: str, crew: "Crew | None") -> Iterator[State]:
    assert options.time
    model, coarse = study.model, options.solver.coarse
    steps: dict[str, Any] = {
        "max_step": options.time.max_step,
        "tolerance": options.solver.tolerance,
        "relax": options.solver.relax,
    }
    if crew:
        return crew.evolve(model, study.mesh, state, study.end, method, coarse, **steps)
    return evolve(model, state, study.end, solver=solvers.serial(method, coarse, model, study.mesh), **steps)


def mesh(
    scenario: Place = None,
    output: Place = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Only mesh a scenario, into mesh.nc and mesh.png. The arguments are those of `simulate`."""
    run = _Run(scenario, output, Options(overrides, overwrite, progress), flood=False)
    ground = run.ground
    with error_context(run.path):
        check_boundaries(run.scenario, ground, run.layout)
    with run.writing() as stage:
        write_mesh(stage / "mesh.nc", run.name, ground.mesh, ground.bed, ground.site.crs)
        mesh_map(stage / "mesh.png", run.name, ground.site, ground.mesh)
        return run.finish()


class _Run(Job[Scenario]):
    """What `simulate` and `mesh` share: all up to the mesh."""

    def __init__(
        self, scenario: Place, output: Place, options: Options, resume: bool = False, flood: bool = True
    ) -> None:
        super().__init__(files.locate(scenario), Scenario, output, options)
        self.claim([*recorder.files(self.scenario), CHECKPOINT] if flood else ["mesh.nc", "mesh.png"], resume)
        self.fingerprint, self.stored = fingerprint(self.scenario) if flood else {}, {}
        if self.folder.checkpoint:
            self.stored = Checkpoint.load(self.folder.checkpoint).continued(self.fingerprint)

        self.report.say(self.name)
        for text in self.stored.get("report", {}).get("warnings", ()):  # some are of input that is not read again
            self.report.warn(str(text))
        with error_context(self.path):
            if flood:
                limits.check_time(self.scenario)
            if not self.stored:
                start_mesher()
            site = Site.of(self.scenario.domain, self.scenario.crs, self.scenario.limits, self.report.warn)
            self.layout = Layout.of(self.scenario, site, self.stored.get("mesh"))
        mesh = self.layout.mesh
        self.ground = Ground(site, mesh, self.layout.bed)
        self.seconds["mesh"] = self.elapsed
        self.report.say(f"Footprints and walls: {mesh.domain.repairs}")
        nx, ny = mesh.subdomains
        self.report.say(f"Mesh: {len(mesh.points):,} nodes on {mesh.domain.area:,.0f} m², {nx} × {ny} subdomains")

    def finish(self, **parts: Any) -> Result:
        return self.publish(self.ground.site.crs, mesh=of_mesh(self.ground.mesh), **parts)
