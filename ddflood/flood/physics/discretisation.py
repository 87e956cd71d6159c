"""The parts that a flood model is composed of."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from preconditioners.compiled import Indices, Mask, Vector

from ..grid.dual import DualMesh
from ..grid.transfer import Selection
from ..sources.source import Source
from .conditions import BoundaryConditions
from .conveyance import Conveyance
from .momentum import Momentum
from .storage import Storage
from .structure_edges import StructureEdges


@dataclass(frozen=True, eq=False)
class Discretisation:
    """All that a time step needs to know of a model. A step solves, for the level u at each node i,

        V_i(u_i) − V_iⁿ + Δt Σ_e Q_e = Δt s_i(u_i),    Q_e = G_e + K_e(u) (H_e + τ_e (u_i − u_j)).

    Attributes
    ----------
    dual : DualMesh
        The nodes and the edges. Every other part is in its numbering.
    storage : Storage
        Gives V.
    conveyance : Conveyance
        Gives K.
    momentum : Momentum
        Gives G, H and τ.
    boundaries : BoundaryConditions
        The given levels, inflows and outflows at the edge of the domain.
    structures : StructureEdges
        Gives Q on the edges that pass through a weir, a culvert or a pump.
    sources : tuple of Source
        Give s.
    sills : array, optional
        For each edge over the ground, the level under which nothing crosses it, in m, if that is not the higher bed.
    """

    dual: DualMesh
    storage: Storage
    conveyance: Conveyance
    momentum: Momentum
    boundaries: BoundaryConditions
    structures: StructureEdges
    sources: tuple[Source, ...]
    sills: Vector | None = None

    @property
    def all_sources(self) -> tuple[Source, ...]:
        """The boundaries that have a given discharge, and then the sources."""
        return *self.boundaries.inflows.values(), *self.sources

    @property
    def breakpoints(self) -> Vector:
        """The times that no step may cross, in s, ascending."""
        return np.unique(np.concatenate([self.boundaries.breakpoints, *(each.breakpoints for each in self.sources)]))

    @property
    def wet_everywhere(self) -> bool:
        """Whether a source keeps all the ground wet, as rain does."""
        return any(source.wets_everywhere for source in self.sources)

    @cached_property
    def ratings(self) -> tuple[Indices, Vector]:
        """The structures' laws for the kernels: the first row for each entry of the adjacency, and the rows."""
        return self.structures.by_entry(self.dual)

    def restricted(self, nodes: Indices, edges: Indices, owned: Mask) -> Discretisation:
        """The same equations on the part of the dual mesh that one rank holds.

        Parameters
        ----------
        nodes : array of int
            Its nodes, with the unknowns first.
        edges : array of int
            Its edges, ascending. Both ends of each must be among `nodes`.
        owned : array of bool
            Which of `nodes` are its own.
        """
        dual, selection = self.dual.restricted(nodes, edges, owned), Selection(nodes, len(self.dual))
        entries = np.zeros(len(dual.adjacency.indices), dtype=np.int32)
        entries[dual.adjacency.entries] = self.dual.adjacency.entries[edges]
        return Discretisation(
            dual,
            self.storage.restricted(nodes),
            conveyance := self.conveyance.restricted(nodes, entries),
            self.momentum.restricted(dual, conveyance, nodes, edges),
            self.boundaries.restricted(selection),
            self.structures.restricted(edges[dual.faces :] - self.dual.faces, selection.number),
            tuple(source.onto(selection) for source in self.sources),
            None if self.sills is None else self.sills[edges[: dual.faces]],
        )
