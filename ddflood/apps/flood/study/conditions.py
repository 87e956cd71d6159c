"""The scenario's boundaries, as conditions on nodes."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from preconditioners.compiled import Indices, Vector

from ....core.errors import InputError
from ....flood.boundaries import Boundary, Discharge, FreeOutflow, Level, NormalOutflow
from ....flood.friction import Friction
from ....io.series import read_series
from ....scenario.keys import error_context, label
from .. import schema
from . import water
from .ground import Ground
from .stretches import Stretch

_INLAND = 20.0  # m over which the fall of the ground towards a normal outflow is measured
_LEVEL = 1e-5  # a smaller slope is none
_SCRAP = 0.01  # of the largest piece of ground that a discharge feeds


def conditions(
    entries: list[schema.Boundary], stretches: list[Stretch], ground: Ground, friction: Friction, start: float | None
) -> list[Boundary]:
    boundaries: list[Boundary] = []
    taken = np.zeros(len(ground.mesh.points), dtype=bool)
    for index, entry in reversed(list(enumerate(entries))):
        with error_context(name := label("boundary", index, entry)):
            nodes, lengths, outwards = stretches[index].nodes(ground.mesh)
            if entry.outflow is None and taken[nodes].all():
                raise InputError("later boundaries cover all of it, and a later one wins; move it below them")
            taken[nodes] = True
            if entry.level is not None:
                boundaries.append(Level(nodes, read_series(entry.level, "length", start)))
            elif entry.discharge is not None:
                boundaries.append(Discharge(nodes, water.discharge(entry.discharge, start), lengths))
            elif entry.outflow == "normal":
                c = (ground.lumped(np.asarray(friction.coefficient)) / ground.lumped(1.0))[nodes]
                drive = lengths * entry.slope**friction.gamma if entry.slope else _drive(nodes, outwards, ground, name)
                boundaries.append(NormalOutflow(nodes, c * drive))
            else:
                boundaries.append(FreeOutflow(nodes))
    return boundaries[::-1]


def unsealed(
    boundaries: list[Boundary], entries: list[schema.Boundary], ground: Ground, links: Indices
) -> list[Boundary]:
    """With no discharge into a scrap of ground that buildings seal off, which would only fill, to any depth.

    `links` are the pairs of nodes that structures join.
    """
    if not any(isinstance(boundary, Discharge) for boundary in boundaries):
        return boundaries
    mesh, kept = ground.mesh, list(boundaries)
    pairs = np.vstack([mesh.triangles[:, :2], mesh.triangles[:, 1:], links])
    graph = sp.coo_array((np.ones(len(pairs)), pairs.T), (len(mesh.points),) * 2)
    count, part = connected_components(graph, directed=False)
    area, drained = np.bincount(part[mesh.triangles[:, 0]], mesh.areas), np.zeros(count, dtype=bool)
    for boundary in boundaries:
        drained[part[boundary.nodes]] |= not isinstance(boundary, Discharge)
    for index, boundary in enumerate(boundaries):
        fed = part[boundary.nodes]
        if isinstance(boundary, Discharge) and (sealed := ~drained[fed] & (area[fed] < _SCRAP * area[fed].max())).any():
            x, y = mesh.points[np.asarray(boundary.nodes)[sealed][0]]
            name = label("boundary", index, entries[index])
            ground.warn(f"{name} passes over ground that buildings seal off, as at ({x:.0f}, {y:.0f})")
            kept[index] = replace(boundary, weights=np.asarray(boundary.weights) * ~sealed)
    return kept


def _drive(nodes: Indices, outwards: Vector, ground: Ground, name: str) -> Vector:
    """The length of edge times the root of the terrain's slope towards it."""
    points, bed, length = ground.mesh.points[nodes], ground.bed[nodes], np.maximum(np.hypot(*outwards.T), 1e-9)
    inland = min(_INLAND, ground.site.outline.area / ground.site.outline.length)
    behind = ground.site.elevation(points - inland * outwards / length[:, None], strict=False)
    slopes = np.nan_to_num(behind - bed) / inland
    if not (falls := slopes > _LEVEL).any():
        raise InputError("the ground does not fall towards this edge; give the slope beyond it, as in slope = 0.001")
    if not falls[bed <= bed.min() + 0.01].any():
        x, y = points[np.argmin(bed)]
        ground.warn(f"{name} is closed at its lowest point ({x:.0f}, {y:.0f}), where the ground rises; give it a slope")
    return length * np.sqrt(slopes * falls)
