"""Turning a scenario into a transport problem for each species, and the method that solves them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
import shapely

from meshing.geometry import Geometries
from preconditioners.compiled import Vector

from ...core.errors import InputError
from ...core.period import Period
from ...io.input_files import SeriesFile
from ...io.series import read_series
from ...scenario import limits
from ...scenario.files import leaves
from ...scenario.keys import each, error_context
from ...scenario.points import named_points
from ...transport import DG, Q1, Adaptive, FiniteCell, Flux, Method, MovingBasis, MsFEM, Problem, Release, Value
from ...transport.elements import Grid
from ...transport.model import SIDES
from . import air, schema
from .schedule import Schedule
from .town import Town

_DEFAULT_NODES = 100_000
_FEWEST_CELLS = 4  # along a side; fewer get a warning
_ASPECT = 0.5  # the default ratio of a cell's height to its width
_CYCLES = 6  # rounds of adaptive refinement, starting from cells of four times mesh.cell_size


class Emission(NamedTuple):
    """A `[[source]]` of the scenario, with the `Release` at points that stands for its shapes."""

    name: str
    shapes: Geometries
    species: str
    release: Release
    breakpoints: list[float]  # the times at which its rate changes slope, in s


@dataclass(frozen=True)
class Case:
    """Everything that a transport run needs, checked before anything is written.

    Attributes
    ----------
    town : Town
        The box and its buildings.
    problems : dict of str to Problem
        The problem of each species, with parents first. Its unknown is the excess over the background.
    backgrounds : dict of str to float
        The background concentration of each species, in kg/m³.
    method : Method
        The discretisation.
    schedule : Schedule
        The times of the steps and the frames.
    lattice : Grid
        The grid on which results are written. It has about one node for each unknown.
    gauges : dict of str to ndarray
        The coordinates of each gauge, in m.
    sources : list of Emission
        The sources of all species.
    height : float
        The height of the maps and the gauges above the ground, in m.
    """

    town: Town
    problems: dict[str, Problem]
    backgrounds: dict[str, float]
    method: Method
    schedule: Schedule
    lattice: Grid
    gauges: dict[str, Vector]
    sources: list[Emission]
    height: float

    @classmethod
    def of(cls, scenario: schema.Scenario, town: Town) -> "Case":
        """Build the case of a scenario. Raise `InputError`, naming the key, if it cannot be run."""
        lattice, method = _discretisation(scenario, town.ends)
        if not scenario.time and isinstance(method, MovingBasis | DG):
            raise InputError(f'solver.method = "{scenario.solver.method}": only steps in time; add [time], with an end')
        _warn_of_unused_keys(scenario, town)
        town.check_streets(lattice.h[0])
        if min(lattice.shape) < _FEWEST_CELLS:
            town.site.log.warn(
                f"a side has under {_FEWEST_CELLS} cells, too few to show anything; lower mesh.cell_size"
            )
        with error_context("output.height"):
            town.at_height(np.empty((0, 2)), height := scenario.output.height)
        with error_context("gauges.file"):
            names, plan = named_points(scenario.gauges, town.site)
            gauges = dict(zip(names, town.at_height(plan, height), strict=True))
            for name, point in gauges.items():
                town.usable(point[None], f'gauge "{name}"')
        sources = each("source", scenario.source, lambda entry: _source(entry, scenario, town, lattice.h[0] / 3))
        sides = each("boundary", scenario.boundary, lambda entry: _sides(entry, scenario, town))

        flow = air.flow(scenario, town, method if isinstance(method, FiniteCell) else Q1(lattice.shape))
        problems: dict[str, Problem] = {}
        for species in scenario.species:
            boundaries: dict[str, Value | Flux] = {SIDES[side]: Value(0.0) for side in town.windward}
            for where, condition in (side[1:] for side in chain(*sides) if side[0] == species.name):
                boundaries.pop(where, None)  # the later entry goes last, so it holds at a shared corner
                boundaries[where] = condition
            if not (scenario.time or species.decay or any(isinstance(side, Value) for side in boundaries.values())):
                raise InputError(f"{species.name} has no steady state with no wind; add [time], with an end")
            problems[species.name] = Problem(
                town.ends,
                reaction=species.decay * species.retardation,
                retardation=species.retardation,
                boundaries=boundaries,
                releases=[source.release for source in sources if source.species == species.name],
                parent=problems.get(species.parent or ""),
                yields=species.yields,
                **flow,
            )
        if isinstance(method, DG) and scenario.time:
            steps = max(method.step_count(problem, scenario.time.end) for problem in problems.values())
            limits.check(scenario.limits, "steps", steps, 'solver.method = "dg"', "it is explicit, so use another")
        backgrounds = {species.name: species.background for species in scenario.species}
        breakpoints = sorted({time for source in sources for time in source.breakpoints})
        schedule = Schedule.of(scenario, lattice.h[0], breakpoints, town.site.log.warn)
        return cls(town, problems, backgrounds, method, schedule, lattice, gauges, sources, height)

    @property
    def near_sources(self) -> shapely.Geometry:
        """The area in plan within two elements of a point or line source. No grid resolves those, so values ripple."""
        shapes = np.concatenate([[], *(source.shapes for source in self.sources)])
        width = np.ptp(self.town.ends[0]) / np.ravel(self.method.cells)[0]
        return shapely.union_all(shapely.buffer(shapes[shapely.get_dimensions(shapes) < 2], 2 * width))


def _discretisation(scenario: schema.Scenario, ends: Vector) -> tuple[Grid, Method]:
    """Return the lattice and the method. `mesh.cell_size` is the distance between unknowns, whatever the method."""
    mesh, name, supg, sides = scenario.mesh, scenario.solver.method, scenario.solver.supg, np.ptp(ends, axis=1)
    shape = np.array([1, 1, _ASPECT])[: len(ends)]
    sizes = shape * (mesh.cell_size or (np.prod(sides / shape) / _DEFAULT_NODES) ** (1 / len(ends)))
    sizes[2:] = mesh.cell_height or sizes[2:]
    limits.check(scenario.limits, "nodes", np.prod(sides / sizes + 1), "mesh.cell_size", "enlarge it")
    steps = {"q1": 1, "adaptive": 4, "msfem": mesh.fine, "moving-basis": mesh.fine}.get(name, mesh.degree)
    cells = tuple(np.maximum(np.round(sides / sizes / steps), 1).astype(int).tolist())
    methods = {
        "q1": Q1(cells, supg=supg),
        "adaptive": Adaptive(cells, _CYCLES),
        "msfem": MsFEM(cells, mesh.fine, supg=supg),
        "moving-basis": MovingBasis(cells, mesh.fine, supg=supg),
        "finite-cell": FiniteCell(cells, mesh.degree, space="trunk", depth=4 if len(ends) == 2 else 2, supg=supg),
        "dg": DG(cells, mesh.degree),
    }
    return Grid.of(ends, cells, (False,) * len(ends)).refined(steps), methods[name]


def _warn_of_unused_keys(scenario: schema.Scenario, town: Town) -> None:
    for key, _ in leaves(scenario):
        if len(town.ends) == 2 and key.endswith(("height", "roughness")):
            town.site.log.warn(f"{key} does nothing in plan; for a run in 3D, give domain.height")
        if town.solid and key == "diffusion.inside":
            town.site.log.warn(f"{key} does nothing, as the buildings are solid")


def _species(name: str | None, species: Sequence[schema.Species]) -> schema.Species:
    names = [each.name for each in species]
    if name is not None and name not in names:
        raise InputError(f'species: "{name}" is not one of {", ".join(names)}; add a [[species]] with that name')
    return species[names.index(name) if name else 0]


def _source(entry: schema.Source, scenario: schema.Scenario, town: Town, spacing: float) -> Emission:
    if isinstance(entry.rate, SeriesFile) and not scenario.time:
        raise InputError("rate: a series needs [time], with an end")
    if (
        rate := read_series(
            entry.rate, "emission", Period(None, scenario.time.end if scenario.time else None), town.site.log
        )
    ).values.min() < 0:
        raise InputError("rate: cannot be negative")
    plan, weights = town.release_points(shapes := town.site.shapes(entry.where), spacing)
    points, what = town.at_height(plan, entry.height), f'source "{entry.name}"' if entry.name else "a source"
    usable = town.usable(points, what)
    species, release = _species(entry.species, scenario.species), Release(points[usable], rate, weights[usable])
    return Emission(entry.name or "", shapes, species.name, release, rate.breakpoints.tolist())


def _sides(entry: schema.Boundary, scenario: schema.Scenario, town: Town) -> list[tuple[str, str, Value | Flux]]:
    """Return the species, the side and the condition for each side that a `[[boundary]]` covers.

    A side by which the wind enters takes no flux: with no concentration there, the wind would bring in whatever had
    accumulated at that side.
    """
    sides, windward = SIDES[: 2 * len(town.ends)], [SIDES[side] for side in town.windward]
    if entry.where not in (*sides, "all"):
        raise InputError(f'where = "{entry.where}" needs a domain.height')
    species = _species(entry.species, scenario.species)
    if entry.concentration is not None:
        if species.decay and entry.concentration < species.background:
            raise InputError(
                f"concentration: is under the background of {species.name}, of which only the excess decays"
            )
        condition: Value | Flux = Value(entry.concentration - species.background)
    elif entry.where in windward:
        raise InputError(
            f"flux: the wind enters by the {entry.where}, so give a concentration there, or use a [[source]]"
        )
    else:
        condition, sides = Flux(entry.flux), tuple(side for side in sides if side not in windward)
    return [(species.name, side, condition) for side in sides if entry.where in (side, "all")]
