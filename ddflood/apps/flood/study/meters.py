"""Where discharges are recorded: through boundaries and structures, and across lines."""

from dataclasses import dataclass

import numpy as np
import shapely

from meshing.geometry import Geometries, cross, lines_in
from preconditioners.compiled import Indices, Vector, row_indices

from ....core.errors import InputError
from ....flood.network import Network
from ....flood.state import State
from ....scenario.keys import each
from ....scenario.points import names_of
from ....scenario.site import Site
from ....scenario.values import Layer
from .. import schema

_OFFSET = np.array([3.1e-6, 1.7e-6])  # m: takes a line off the nodes that it was drawn through
_OVERHANG = 0.2  # m: a line that ends at a wall must cross the edge along it


@dataclass(frozen=True)
class Section:
    """The entries of a network's pattern that cross a line from its left to its right."""

    name: str
    start: Indices
    end: Indices
    entries: Indices

    @classmethod
    def along(cls, name: str, lines: Geometries, network: Network) -> "Section":
        rows = row_indices(network.indptr)
        low, high = np.reshape(shapely.total_bounds(lines), (2, 2)) + np.array([[-1], [1]]) * 2 * _OVERHANG
        near = np.ones(len(rows), dtype=bool)
        for values, least, most in zip(network.points.T, low, high, strict=True):
            a, b = values[rows], values[network.indices]
            near &= (np.maximum(a, b) >= least) & (np.minimum(a, b) <= most)
        entries = np.flatnonzero(near & (rows != network.indices)).astype(np.int32)
        edges = network.points[np.stack([rows[entries], network.indices[entries]], axis=1)]
        pieces = np.concatenate([_pieces(line) for line in lines])
        piece, edge = shapely.STRtree(shapely.linestrings(edges)).query(shapely.linestrings(pieces), "intersects")
        entries = entries[edge[cross(np.diff(pieces[piece], axis=1)[:, 0], np.diff(edges[edge], axis=1)[:, 0]) < 0]]
        if not len(entries):
            raise InputError(f'"{name}" crosses no open ground; for the flow through the outline, name a [[boundary]]')
        return cls(name, rows[entries], network.indices[entries], entries)

    def discharge(self, state: State) -> float:
        assert state._flows
        flows, drop = state._flows, state._surface[self.start] - state._surface[self.end]
        upstream = flows.conveyance[np.where(drop > 0, self.start, self.end), 0]
        carried = flows.carried[self.entries].sum() if len(flows.carried) else 0.0
        return float((flows.tau[self.entries] * upstream * drop).sum() + carried)


def _pieces(line: shapely.Geometry) -> Vector:
    points = shapely.get_coordinates(shapely.remove_repeated_points(line)) + _OFFSET
    if not line.is_closed:
        outwards = points[[0, -1]] - points[[1, -2]]
        points[[0, -1]] += _OVERHANG * outwards / np.hypot(*outwards.T)[:, None]
    return np.stack([points[:-1], points[1:]], axis=1)


class Meters:
    """Entries of one kind that share a name are added up."""

    def __init__(self, scenario: schema.Scenario, site: Site, network: Network) -> None:
        self._structure = network.processes.passages.structure
        drawn = each("section", scenario.section, lambda entry: _sections(entry, scenario, site, network))
        self._sections = [section for sections in drawn for section in sections]
        listed = [
            (entry.name or f"{kind}[{index}]", kind, kind != "wall" or entry.overtops)
            for kind in ("boundary", "wall", "culvert", "pump")
            for index, entry in enumerate(getattr(scenario, kind))
        ] + [(section.name, "section", True) for section in self._sections]

        self.kinds: dict[str, str] = {}  # by name
        for name, kind, passes in listed:
            if passes and self.kinds.setdefault(name, kind) != kind:
                raise InputError(f'a {self.kinds[name]} and a {kind} are both named "{name}"; rename one')
        column = {name: number for number, name in enumerate(self.kinds)}
        self._columns = np.array([column.get(name, 0) for name, _, _ in listed], dtype=int)

    def __call__(self, state: State) -> Vector:
        """In m³/s, as means over the step that led to the state."""
        if not (state._flows and self.kinds):
            return np.zeros(len(self.kinds))
        boundaries, sections = state._flows.boundaries, [section.discharge(state) for section in self._sections]
        count = len(self._columns) - len(boundaries) - len(sections)
        structures = np.bincount(self._structure, state._flows.passages, count)
        return np.bincount(self._columns, np.concatenate([boundaries, structures, sections])).astype(float)


def _sections(entry: schema.Section, scenario: schema.Scenario, site: Site, network: Network) -> list[Section]:
    """One for an entry with a name; or else one for each feature of a file."""
    lines = site.lines(entry.where)
    if entry.name or not isinstance(entry.where, Layer):
        index = next(index for index, other in enumerate(scenario.section) if other is entry)
        return [Section.along(entry.name or f"section[{index}]", lines, network)]
    features = site.features(entry.where)
    named = zip(names_of(features), map(lines_in, features.geometries), strict=True)
    return [Section.along(name, lines, network) for name, lines in named if len(lines)]
