"""Building the mesh and the model that a scenario describes."""

import numpy as np
import shapely
from numpy.typing import ArrayLike

import meshing
from meshing.triangulation import default_max_area, default_subdomains

from ..errors import InputError
from ..flood.boundaries import Boundary, Discharge, FreeOutflow, Level
from ..flood.friction import Friction
from ..flood.galerkin import TrefftzGalerkin
from ..flood.model import DiffusiveWave
from ..flood.state import State
from ..scenario import schema
from ..scenario.tables import read_series
from .keys import blame
from .site import Site
from .stretches import Stretch

_PREVIEW_NODES = 35  # in a subdomain of the coarse model, whose accuracy follows the partition
_MAX_NODES = 50_000_000


def stretches_of(scenario: schema.Scenario, site: Site) -> list[Stretch]:
    stretches = []
    for index, boundary in enumerate(scenario.boundary):
        with blame(_label(index, boundary)):
            stretches.append(Stretch(boundary.where, site))
    return stretches


def build_mesh(scenario: schema.Scenario, site: Site, stretches: list[Stretch]) -> meshing.Mesh:
    options = scenario.mesh
    max_area = options.max_area or default_max_area(site.outline)
    spacing = max(0.9 * np.sqrt(max_area), 0.5)  # short enough to stay one edge
    marks = np.concatenate(
        [np.empty((0, 2)), *(stretch.markers(site.outline.boundary, spacing) for stretch in stretches)]
    )
    outline = shapely.snap(site.outline, shapely.multipoints(marks), 1e-6) if len(marks) else site.outline
    with blame("domain"):
        domain = meshing.perforate(outline, site.footprints)
    with blame("mesh"):
        nodes = 0.8 * domain.area / max_area + 10 * np.prod(options.subdomains or 0, dtype=float)
        if nodes > _MAX_NODES:
            raise InputError(f"would have some {nodes:.1e} nodes, over the limit of {_MAX_NODES:,}; make it coarser")
        preview = scenario.solver.method == "trefftz-galerkin"
        subdomains = options.subdomains or (default_subdomains(domain, max_area, _PREVIEW_NODES) if preview else None)
        return meshing.triangulate(domain, subdomains, max_area)


def build_boundaries(scenario: schema.Scenario, mesh: meshing.Mesh, stretches: list[Stretch]) -> list[Boundary]:
    boundaries: list[Boundary] = []
    taken = np.zeros(len(mesh.points), dtype=bool)
    for index in reversed(range(len(stretches))):
        entry = scenario.boundary[index]
        with blame(_label(index, entry)):
            nodes, lengths = stretches[index].nodes(mesh)
            if entry.outflow is None and taken[nodes].all():
                raise InputError("later boundaries cover all of it, and a later one wins; move it below them")
            taken[nodes] = True
            boundaries.insert(0, _condition(entry, nodes, lengths))
    return boundaries


def build_model(scenario: schema.Scenario, site: Site, mesh: meshing.Mesh, stretches: list[Stretch]) -> DiffusiveWave:
    boundaries = build_boundaries(scenario, mesh, stretches)
    law = scenario.friction
    friction = Friction.chezy(law.chezy) if law.chezy else Friction.manning(law.manning or schema.MANNING)
    bed = site.elevation(mesh.points)
    try:
        if scenario.solver.method == "trefftz-galerkin":
            return TrefftzGalerkin(mesh.points, mesh.triangles, mesh.subdomain, bed, friction, boundaries)
        return DiffusiveWave(mesh.points, mesh.triangles, bed, friction, boundaries)
    except ValueError as error:
        raise InputError(str(error)) from error


def initial_state(initial: schema.Initial, model: DiffusiveWave) -> State:
    return model.start(initial.depth or 0.0) if initial.level is None else model.start(level=initial.level)


def _condition(boundary: schema.Boundary, nodes: ArrayLike, lengths: ArrayLike) -> Boundary:
    if boundary.level is not None:
        return Level(nodes, read_series(boundary.level, "length"))
    if boundary.discharge is not None:
        discharge = read_series(boundary.discharge, "discharge")
        if discharge.values.min() < 0:
            raise InputError("a discharge is an inflow, and cannot be negative")
        return Discharge(nodes, discharge, lengths)
    return FreeOutflow(nodes)


def _label(index: int, boundary: schema.Boundary) -> str:
    return f"boundary[{index}]" + (f' "{boundary.name}"' if boundary.name else "")
