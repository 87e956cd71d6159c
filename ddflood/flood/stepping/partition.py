"""Dividing a model among the ranks of an MPI run, and joining their states again."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import preconditioners as pc
from preconditioners.compiled import Indices, Mask, Vector
from preconditioners.parallel import Communicator, Distribution, GivenRows, LocalDecomposition, assign_ranks
from preconditioners.sparse import Pattern, as_csr

from ..grid.state import State
from ..physics.discretisation import Discretisation

_DRY = 0.25  # the work of a dry node, as a share of a wet one's
_PATCHES = 6  # of subdomains for each rank, far apart, so that the work stays even while a front moves
_BY_NODE = "mean_depth", "level", "boundary_inflow", "withdrawal"


class Ownership(NamedTuple):
    """The nodes and the edges of the whole dual mesh whose values come from one rank."""

    nodes: Indices
    edges: Indices


@dataclass(frozen=True)
class LocalModel:
    """What one rank is sent. Its nodes are the unknowns of its decomposition, and then the fixed nodes beside them."""

    parts: Discretisation
    decomposition: LocalDecomposition
    coarse: pc.CoarseSpace | None
    colours: tuple[Mask, ...]  # its own unknowns, by the colour of their subdomain
    state: State

    def connected(self, communicator: Communicator) -> Discretisation:
        """The rank's equations, joined to those of the other ranks."""
        parts, dual = self.parts, replace(self.parts.dual, communicator=communicator)
        nodes, edges = (np.arange(count, dtype=np.int32) for count in (len(dual), len(dual.edges)))
        return replace(parts, dual=dual, momentum=parts.momentum.restricted(dual, parts.conveyance, nodes, edges))

    def owned_values(self, state: State) -> dict[str, Any]:
        """The arrays of a state on the rank's own nodes, and on the edges that start at them."""
        assert state.discharge is not None
        own = self.parts.dual.owned
        assert own is not None
        edges = own[self.parts.dual.edges[:, 0]]
        return {name: getattr(state, name)[own] for name in _BY_NODE} | {
            "discharge": state.discharge[edges],
            "end_discharge": None if state.end_discharge is None else state.end_discharge[edges],
            "momentum": None if state.momentum is None else state.momentum[:, edges[: self.parts.dual.faces]],
            "withdrawn": {name: volumes[own] for name, volumes in state.withdrawn.items()},
        }


class Partitioner:
    """Assigns the subdomains of a model to ranks, and makes each rank's LocalModel."""

    def __init__(self, parts: Discretisation, subdomains: pc.Decomposition, coarse: pc.CoarseSpace | None) -> None:
        self._parts, self._subdomains, self._coarse, size = parts, subdomains, coarse, subdomains.size
        self._graph = parts.dual.graph()
        self._among_unknowns = as_csr(self._graph[:size, :size])
        assert subdomains.geometry
        self._subdomain = subdomains.geometry.cell_range[0]  # of every node, the fixed ones too
        self._colours = [np.isin(subdomains.owner, each) for each in subdomains.colours(Pattern(self._among_unknowns))]
        # This basis follows from the mesh alone, so it is the same as a serial run's.
        self._basis = coarse.basis(subdomains.graph, subdomains) if isinstance(coarse, pc.Trefftz) else None

    def work(self, state: State) -> Vector:
        """What each subdomain is expected to cost, in wet nodes."""
        wet = (state.mean_depth[: self._subdomains.size] > 0) | self._parts.wet_everywhere
        return np.bincount(self._subdomains.owner, np.where(wet, 1, _DRY), len(self._subdomains)).astype(float)

    def ranks(self, state: State, count: int) -> NDArray[np.intp]:
        """The rank of each subdomain, for even work on `count` ranks."""
        owner, size = self._subdomains.owner, len(self._subdomains)
        nodes = np.maximum(np.bincount(owner, minlength=size), 1)
        centres = [np.bincount(owner, x[: len(owner)], size) / nodes for x in self._parts.dual.points.T]
        return assign_ranks(
            np.stack(centres, 1), self.work(state), count, 1 if self._parts.wet_everywhere else _PATCHES
        )

    def local_models(self, rank_of: NDArray[np.intp], state: State) -> Iterator[tuple[Ownership, LocalModel]]:
        """For each rank in turn: what it owns of the whole, and its model with its part of a state."""
        dual, size = self._parts.dual, self._subdomains.size
        distribution, owner = Distribution(self._subdomains, self._among_unknowns, rank_of), rank_of[self._subdomain]
        for rank in range(rank_of.max() + 1):
            fixed = size + np.flatnonzero(owner[size:] == rank)
            around = self._graph[fixed].indices
            local = distribution.share(rank, around[around < size])
            complete = np.zeros(len(dual), dtype=bool)  # the nodes whose equations or discharges the rank needs
            complete[local.unknowns[: local.inner]] = complete[fixed] = True
            edges = np.flatnonzero(complete[dual.edges].any(axis=1)).astype(np.int32)
            touched = np.unique(dual.edges[edges])
            nodes = np.append(local.unknowns, touched[touched >= size]).astype(np.int32)
            own = owner[nodes] == rank
            model = LocalModel(
                self._parts.restricted(nodes, edges, own),
                local,
                self._coarse if self._basis is None else GivenRows(self._basis[nodes[: local.owned]]),
                tuple(colour[local.unknowns] & own[: len(local.unknowns)] for colour in self._colours),
                _restricted(state, nodes, edges),
            )
            yield Ownership(nodes[own], edges[owner[dual.edges[edges, 0]] == rank]), model


def joined(before: State, local: State, owners: Sequence[Ownership], values: Sequence[dict[str, Any]]) -> State:
    """The whole state after a step, from that before it, one rank's state, and the `owned_values` of every rank."""
    assert local.history

    def whole(places: Sequence[Indices], pieces: Sequence[Vector]) -> Vector:
        array = np.empty(sum(map(len, places)))
        for place, piece in zip(places, pieces, strict=True):
            array[place] = piece
        return array

    nodes, edges = zip(*owners, strict=True)
    fields: dict[str, Any] = {name: whole(nodes, [each[name] for each in values]) for name in _BY_NODE}
    if local.end_discharge is not None:
        fields["end_discharge"] = whole(edges, [each["end_discharge"] for each in values])
    if local.momentum is not None:  # each rank's edges over the ground come first
        faces = [place[: each["momentum"].shape[1]] for place, each in zip(edges, values, strict=True)]
        rows = zip(*(each["momentum"] for each in values), strict=True)
        fields["momentum"] = np.array([whole(faces, row) for row in rows])
    return replace(
        local,
        **fields,
        depth=fields["mean_depth"],
        discharge=whole(edges, [each["discharge"] for each in values]),
        withdrawn={name: whole(nodes, [each["withdrawn"][name] for each in values]) for name in local.withdrawn},
        history=local.history._replace(mean_depth=before.mean_depth, level=before.level),
    )


def _restricted(state: State, nodes: Indices, edges: Indices) -> State:
    """A state on one rank's nodes and edges. The tracers stay on the first rank."""
    history, depth = state.history, state.mean_depth[nodes]
    return replace(
        state.without_discharges(),
        depth=depth,
        mean_depth=depth,
        level=state.level[nodes],
        discharge=None if state.discharge is None else state.discharge[edges],
        withdrawn={name: volumes[nodes] for name, volumes in state.withdrawn.items()},
        history=history and history._replace(mean_depth=history.mean_depth[nodes], level=history.level[nodes]),
        tracers=None,
        momentum=None if (rows := state.momentum) is None else np.take(rows, edges[edges < rows.shape[1]], axis=1),
    )
