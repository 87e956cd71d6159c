"""From a scenario to its mesh."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import shapely

import meshing
from meshing.geometry import Geometries
from meshing.sizing import NODES_PER_AREA, default_max_area, default_subdomains, expected_nodes
from preconditioners.compiled import Vector

from ....core.errors import InputError
from ....scenario import limits
from ....scenario.keys import each, error_context
from ....scenario.site import Site
from .. import schema
from . import structures
from .segments import BoundarySegment
from .terrain import SitePixels, barrier_zone, quick_max_area, warn_of_lost_barriers

Zones = Sequence[tuple[shapely.Geometry, float]]

_REFINEMENTS = 2  # of a mesh that loses a barrier of the terrain
_PREVIEW_NODES = 35  # in a subdomain of the coarse model, whose accuracy follows the partition


@dataclass(frozen=True)
class Layout:
    """A scenario's mesh, with the bed at its nodes in m."""

    mesh: meshing.Mesh
    bed: Vector
    segments: list[BoundarySegment]  # of the outline, one for each boundary
    finest: float  # m²: the smallest `max_area` of the mesh and its zones
    pixels: SitePixels | None  # for the sub-grid tables, if there are any

    @classmethod
    def of(cls, scenario: schema.Scenario, site: Site, stored: dict[str, Any] | None = None) -> "Layout":
        """Mesh a site. `stored` may hold the points, triangles, subdomains and bed of a checkpoint, to use instead."""
        options = scenario.mesh
        max_area = options.max_area or quick_max_area(scenario, site, default_max_area(site.outline))
        least = site.outline.area - np.nansum(shapely.area(site.buildings.geometries))  # known before any cleaning
        limits.check(scenario.limits, "nodes", NODES_PER_AREA * least / max_area, "mesh.max_area", "enlarge it")
        segments = each("boundary", scenario.boundary, lambda entry: BoundarySegment(entry.where, site))
        zones = each("mesh.zones", options.zones, lambda zone: _zone(zone, site, max_area))
        with error_context("mesh.breaklines"):
            breaklines = site.lines(options.breaklines) if options.breaklines else np.empty(0, dtype=object)
        domain = structures.perforated(scenario, site, _marked(site.outline, segments, max_area))
        pixels = SitePixels.wanted(scenario, site, max_area)
        if stored:
            mesh = meshing.Mesh(stored["points"], stored["triangles"], domain, tuple(stored["subdomains"].tolist()))
            bed = stored["bed"]
        else:
            with error_context("mesh"):
                subdomains = _subdomains(scenario, domain, expected_nodes(domain, max_area, zones))
                triangulate = partial(
                    meshing.triangulate, domain, subdomains, max_area, breaklines=breaklines, engine=options.engine
                )
                steered = pixels and scenario.solver.method != "trefftz-galerkin"
                mesh = (
                    _steered(triangulate, zones, max_area, pixels) if pixels and steered else triangulate(zones=zones)
                )
            bed = site.elevation(mesh.points, sizes=_sizes(mesh, breaklines))
        return cls(mesh, bed, segments, min([float(mesh.areas.max()), *(area for _, area in zones)]), pixels)


def _steered(
    triangulate: Callable[..., meshing.Mesh], zones: Zones, max_area: float, pixels: SitePixels
) -> meshing.Mesh:
    """A mesh that is refined wherever a cell would hold ground on both sides of a barrier."""
    mesh = triangulate(zones=zones)
    for _ in range(_REFINEMENTS):
        zone = barrier_zone(mesh, volumes := pixels.hollows(mesh))
        if zone is None or (max_area := max_area / 3) < 3 * pixels.grid.cell**2:
            break
        mesh = triangulate(zones=(zones := [*zones, (zone, max_area)]))
    else:
        volumes = pixels.hollows(mesh)
    warn_of_lost_barriers(mesh.points, volumes, pixels.site, "add a [[mesh.zones]] there, or lessen mesh.max_area")
    return mesh


def _subdomains(scenario: schema.Scenario, domain: meshing.Domain, nodes: float) -> tuple[int, int] | None:
    given = scenario.mesh.subdomains
    total = nodes + 10 * np.prod(given or 0, dtype=float)
    limits.check(scenario.limits, "nodes", total, "max_area, its zones and subdomains", "make them coarser")
    preview = scenario.solver.method == "trefftz-galerkin"
    return given or (default_subdomains(domain, nodes, _PREVIEW_NODES) if preview else None)


def _sizes(mesh: meshing.Mesh, breaklines: Geometries) -> Vector:
    """The width over which the terrain is averaged at each node. It is 0 on a break line, to keep its crest."""
    lines = shapely.union_all(breaklines).buffer(2.5 * mesh.domain.tolerance)
    shapely.prepare(lines)
    areas = np.bincount(mesh.triangles.ravel(), np.repeat(mesh.areas, 3)) / 3
    return np.sqrt(areas) * ~shapely.contains_xy(lines, mesh.points)


def _zone(zone: schema.MeshZone, site: Site, max_area: float) -> tuple[shapely.Geometry, float]:
    if zone.max_area > max_area:
        raise InputError(f"max_area: a zone can only refine, and the rest of the mesh has {max_area:g} m²")
    shape = shapely.union_all(site.shapes(zone.where))
    if not shape.intersects(site.outline):
        raise InputError(f"where: lies outside the domain {np.round(site.outline.bounds, 2).tolist()}")
    return shape, zone.max_area


def _marked(outline: shapely.Geometry, segments: list[BoundarySegment], max_area: float) -> shapely.Geometry:
    """The outline, with a corner wherever a boundary segment needs a node."""
    spacing = max(0.9 * np.sqrt(max_area), 0.5)  # short enough to stay one edge
    marks = np.concatenate([np.empty((0, 2)), *(segment.markers(outline.boundary, spacing) for segment in segments)])
    return shapely.snap(outline, shapely.multipoints(marks), 1e-6) if len(marks) else outline
