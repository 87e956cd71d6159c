"""Walls, culverts and pumps: what they take out of the ground, and which nodes they join."""

import numpy as np
import shapely

from meshing.rings import Geometries, cross, lines_in
from preconditioners.compiled import Indices, Vector

from ..errors import InputError
from ..flood.passages import Passages
from ..scenario import schema
from .ground import Ground
from .keys import each
from .site import Site

_THICKNESS = 0.3  # m, of a wall that is given as a line
_REACH = 0.2  # m: from its line, a wall's face is looked for this far out, and within as much again
_SPACING = 0.25  # m along a weir, between the places where its two faces are paired


def footprints(scenario: schema.Scenario, site: Site) -> Geometries:
    """All that water cannot flow through."""
    lines = np.concatenate([site.walls, *each("wall", scenario.wall, lambda wall: site.lines(wall.where))])
    parts = [shapely.buffer(lines, _THICKNESS / 2, cap_style="square", join_style="mitre")]
    if scenario.domain.buildings:
        parts.insert(0, site.buildings.geometries)
    if site.town and scenario.domain.synthetic:
        parts.insert(0, site.town.footprints if scenario.domain.synthetic.walls else site.town.buildings)
    return np.concatenate(parts)


def reached(scenario: schema.Scenario, site: Site) -> list[shapely.Geometry]:
    """Where a structure can bring water to ground that is otherwise enclosed."""
    weirs = [site.lines(wall.where) for wall in scenario.wall if wall.overtops]
    ends = each("culvert", scenario.culvert, lambda entry: _route(entry, site).boundary)
    ends += each("pump", scenario.pump, lambda entry: _route(entry, site).boundary)
    return [*ends, *(face for lines in weirs for face in shapely.buffer(lines, 2 * _REACH))]


def passages(scenario: schema.Scenario, ground: Ground) -> Passages:
    """A structure for each wall, culvert and pump, in that order."""
    return Passages.joined(
        each("wall", scenario.wall, lambda wall: _weir(wall, ground) if wall.overtops else Passages.joined([]))
        + each("culvert", scenario.culvert, lambda culvert: _culvert(culvert, ground))
        + each("pump", scenario.pump, lambda pump: _pump(pump, ground))
    )


def _weir(wall: schema.Wall, ground: Ground) -> Passages:
    """Each short piece of the line joins the nearest node on its left to the nearest on its right."""
    lines = lines_in(shapely.intersection(ground.site.lines(wall.where), ground.site.outline))
    points, line = shapely.get_coordinates(shapely.segmentize(lines, _SPACING), return_index=True)
    drawn = (np.diff(line) == 0) & np.diff(points, axis=0).any(axis=1)
    middles, along = (points[1:] + points[:-1])[drawn] / 2, np.diff(points, axis=0)[drawn]
    lengths = np.hypot(*along.T)
    ends = np.stack([_faces(middles, side * along / lengths[:, None], ground) for side in (1, -1)], axis=1)
    if not (free := (ends >= 0).all(axis=1) & (ends[:, 0] != ends[:, 1])).any():
        raise InputError("has open ground on both sides nowhere, so no water can pass over it")
    ends, piece = np.unique(ends[free], axis=0, return_inverse=True)
    crests = ground.site.elevation(middles[free]) + wall.height if wall.height else np.full(free.sum(), wall.crest)
    length = np.bincount(piece.ravel(), lengths[free])
    crests = np.bincount(piece.ravel(), lengths[free] * crests) / length
    if (crests < ground.bed[ends].min(axis=1)).all():
        ground.warn(f"a wall's crest of {wall.crest} m is under the ground; for a height above it, use the key height")
    return Passages.weir(ends, length.astype(float), crests, wall.coefficient)


def _faces(middles: Vector, directions: Vector, ground: Ground) -> Indices:
    """The nearest node on the left face of a wall, or −1 where that is not on open ground."""
    outside, nodes = middles + _REACH * directions[:, ::-1] * (-1, 1), np.full(len(middles), -1, dtype=np.int32)
    found, edge = shapely.STRtree(ground.walls).query_nearest(shapely.points(outside), _REACH, all_matches=False)
    ends = ground.mesh.wall_edges[edge]
    start, end = ground.mesh.points[ends.T]
    parallel = np.abs(np.vecdot(end - start, directions[found])) > np.abs(cross(end - start, directions[found]))
    facing = parallel & (np.vecdot(end - start, directions[found]) > 0)
    first = np.hypot(*(start - outside[found]).T) <= np.hypot(*(end - outside[found]).T)
    nodes[found[facing]] = np.where(first, *ends.T)[facing]
    return nodes


def _culvert(culvert: schema.Culvert, ground: Ground) -> Passages:
    route = _route(culvert, ground.site)
    ends = _ends(route, ground, f'culvert "{culvert.name}"' if culvert.name else "a culvert")
    if culvert.invert and (buried := (ground.bed[ends] - culvert.invert).max()) > 0.1:
        ground.warn(f"the invert of culvert {culvert.name or route.wkt} is raised {buried:.2f} m, to the ground")
    height = culvert.diameter or culvert.height
    assert height
    return Passages.culvert(ends, culvert.invert or -np.inf, culvert.width, height, route.length, culvert.manning)


def _pump(pump: schema.Pump, ground: Ground) -> Passages:
    ends = _ends(_route(pump, ground.site), ground, f'pump "{pump.name}"' if pump.name else "a pump")
    return Passages.pump(ends, pump.discharge, -np.inf if pump.start_level is None else pump.start_level)


def _route(entry: schema.Culvert | schema.Pump, site: Site) -> shapely.LineString:
    lines = site.lines(entry.where)
    if len(lines) > 1 or lines[0].is_closed:
        raise InputError("where: must be one open line, from the inlet to the outlet")
    return lines[0]


def _ends(route: shapely.LineString, ground: Ground, name: str) -> list[int]:
    places = [ground.locate(point, f"an end of {name}") for point in shapely.get_point(route, [0, -1])]
    ends = [int(nodes[np.argmax(weights)]) for nodes, weights in places]
    if ends[0] == ends[1]:
        raise InputError("both ends are at one node of the mesh; move them apart, or add a [[mesh.zones]] there")
    return ends
