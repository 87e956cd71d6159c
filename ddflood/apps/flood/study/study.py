"""Everything that a run needs, checked before anything is written."""

from dataclasses import dataclass

from meshing import Mesh

from ....core.errors import InputError
from ....core.times import times_to
from ....flood.friction import Friction
from ....flood.galerkin import TrefftzGalerkin
from ....flood.model import DiffusiveWave
from ....flood.processes import Processes
from ....flood.state import State
from ....flood.tracers import Tracers
from ....scenario.keys import each, error_context
from ....scenario.site import Site
from .. import schema
from . import structures, surfaces, tracers, water
from .calendar import start_of
from .conditions import conditions, unsealed
from .gauges import Gauges
from .ground import Ground
from .layout import Layout
from .meters import Meters
from .roofs import Roofs

_DEFAULT_FRAMES = 20


@dataclass(frozen=True)
class Study:
    name: str
    ground: Ground
    model: DiffusiveWave
    start: State
    date: float | None  # of the start, in seconds since 1970
    gauges: Gauges
    meters: Meters
    tracers: Tracers
    frame_times: list[float]  # from the start to the end

    @classmethod
    def of(cls, scenario: schema.Scenario, ground: Ground, layout: Layout) -> "Study":
        frame_times, date = _frame_times(scenario.time), start_of(scenario)
        model = _model(scenario, ground, layout, date, frame_times[-1])
        with error_context("initial"):
            start = water.initial_state(scenario.initial, ground, model)
        with error_context("gauges.file"):
            gauges = Gauges.read(scenario.gauges.file if scenario.gauges else None, ground)
        meters = Meters(scenario, ground.site, model._network)
        carried, start = tracers.of(scenario, ground, model, start, date)
        return cls(scenario.name or "", ground, model, start, date, gauges, meters, carried, frame_times)

    @property
    def site(self) -> Site:
        return self.ground.site

    @property
    def mesh(self) -> Mesh:
        return self.ground.mesh

    @property
    def end(self) -> float:
        return self.frame_times[-1]


def check_boundaries(scenario: schema.Scenario, ground: Ground, layout: Layout) -> None:
    conditions(scenario.boundary, layout.stretches, ground, Friction.manning(schema.MANNING), start_of(scenario))


def _model(scenario: schema.Scenario, ground: Ground, layout: Layout, date: float | None, end: float) -> DiffusiveWave:
    mesh, bed, roofs = ground.mesh, ground.bed, Roofs(ground)
    friction = surfaces.friction(scenario.friction, ground)
    boundaries = conditions(scenario.boundary, layout.stretches, ground, friction, date)
    with error_context("rain.intensity"):
        rain = water.rain(scenario.rain, roofs, date, end) if scenario.rain else None
    processes = Processes(
        rain,
        tuple(each("inflow", scenario.inflow, lambda entry: water.inflow(entry, ground, date))),
        surfaces.losses(scenario.infiltration, scenario.drains, roofs),
        structures.passages(scenario, ground),
        tracers.cadence(scenario, date),
    )
    boundaries = unsealed(boundaries, scenario.boundary, ground, processes.passages.ends)
    try:
        if scenario.solver.method == "trefftz-galerkin":
            cells = mesh.points, mesh.triangles, mesh.subdomain
            return TrefftzGalerkin(*cells, bed, friction, boundaries, _processes=processes)
        return DiffusiveWave(mesh.points, mesh.triangles, bed, friction, boundaries, _processes=processes)
    except ValueError as error:
        raise InputError(str(error)) from error


def _frame_times(time: schema.Time | None) -> list[float]:
    assert time
    every = time.output_every or time.end / _DEFAULT_FRAMES
    return [0.0, *times_to(time.end, every)]
