"""Cutting a model into one piece for each rank."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

import preconditioners as pc
from preconditioners.compiled import Indices, Mask, Vector
from preconditioners.parallel import Communicator, Distribution, GivenRows, LocalDecomposition, assign_ranks
from preconditioners.sparse import as_csr

from .cells import Cells
from .forcing import Forcing
from .friction import Friction
from .model import DiffusiveWave
from .network import Network
from .processes import Processes
from .slopes import Transmissibility
from .state import State
from .step import Part

_DRY = 0.25  # the work of a dry node, beside a wet one's
_HANDS = 6  # patches for each rank, while some ground is dry


@dataclass(frozen=True)
class Piece:
    """Its nodes are the share's unknowns, and then the fixed nodes that they touch."""

    share: LocalDecomposition
    coarse: pc.CoarseSpace | None
    own: Mask
    colours: tuple[Mask, ...]
    points: Vector
    triangles: Indices
    areas: Vector
    bed: Vector
    friction: Friction
    forcing: Forcing
    processes: Processes


class PieceModel(DiffusiveWave):
    """The same equations, on one rank's nodes. Its states are in its own numbering alone."""

    def __init__(self, piece: Piece, communicator: Communicator) -> None:
        cells = Cells(piece.points, piece.triangles, piece.processes.passages.ends)
        tau = Transmissibility(cells, piece.friction, "edge")
        part = Part(communicator, piece.own.astype(float), piece.colours)
        geometry = cells.points, cells.indptr, cells.indices, piece.areas, piece.bed
        self._network = Network(*geometry, tau, piece.friction.alpha, piece.forcing, piece.processes, part)

    def _public(self, values: Vector) -> Vector:
        return values


class Cutter:
    def __init__(self, model: DiffusiveWave, subdomains: pc.Decomposition, coarse: pc.CoarseSpace | None) -> None:
        self._model, self._subdomains, self._coarse, network = model, subdomains, coarse, model._network
        self._graph = sp.csr_array((np.ones(len(network.indices), dtype=bool), network.indices, network.indptr))
        assert subdomains.geometry
        self._owner = subdomains.geometry.cell_range[0]  # of every node
        self._colours = network.colours(subdomains)
        # This basis follows from the mesh alone, so it is the serial run's own.
        self._basis = coarse.basis(subdomains.graph, subdomains) if isinstance(coarse, pc.Trefftz) else None

    def work(self, state: State) -> Vector:
        """What each subdomain is expected to cost. Rain wets all of them."""
        wet = (state._depth[: self._subdomains.size] > 0) | bool(self._model._network.processes.rain)
        return np.bincount(self._subdomains.owner, np.where(wet, 1, _DRY), len(self._subdomains)).astype(float)

    def ranks(self, state: State, count: int) -> NDArray[np.intp]:
        """The rank of each subdomain."""
        owner, size, network = self._subdomains.owner, len(self._subdomains), self._model._network
        nodes = np.bincount(owner, minlength=size)
        centres = np.stack(
            [np.bincount(owner, x[: len(owner)], size) / np.maximum(nodes, 1) for x in network.points.T], 1
        )
        return assign_ranks(centres, self.work(state), count, 1 if network.processes.rain else _HANDS)

    def pieces(self, rank_of: NDArray[np.intp]) -> Iterator[tuple[Indices, Piece]]:
        """For each rank in turn: its nodes' numbers in the model, and its piece."""
        network, size, triangles = self._model._network, self._subdomains.size, self._model._cells.triangles
        deal, own = Distribution(self._subdomains, as_csr(self._graph[:size, :size]), rank_of), rank_of[self._owner]
        for rank in range(rank_of.max() + 1):
            fixed = size + np.flatnonzero(own[size:] == rank)
            around = self._graph[fixed].indices
            share = deal.share(rank, around[around < size])
            whole = np.zeros(len(own), dtype=bool)  # the nodes whose equations or fluxes the rank needs
            whole[share.unknowns[: share.inner]] = whole[fixed] = True
            touched = np.unique(self._graph[whole].indices)
            nodes = np.append(share.unknowns, touched[touched >= size]).astype(np.int32)
            chosen = sp.csr_array((np.ones(len(nodes)), (nodes, np.arange(len(nodes)))), shape=(len(own), len(nodes)))
            place, kept = np.zeros(len(own), dtype=np.int32), whole[triangles].any(axis=1)
            place[nodes] = np.arange(len(nodes))
            friction = self._model._friction
            yield (
                nodes,
                Piece(
                    share,
                    self._coarse if self._basis is None else GivenRows(self._basis[nodes[: share.owned]]),
                    own[nodes] == rank,
                    tuple(colour[share.unknowns] & (own[share.unknowns] == rank) for colour in self._colours),
                    network.points[nodes],
                    place[triangles[kept]],
                    network.areas[nodes],
                    network.bed[nodes],
                    replace(friction, coefficient=np.broadcast_to(friction.coefficient, len(triangles))[kept]),
                    network.forcing.at(nodes),
                    network.processes.onto(chosen),
                ),
            )


def state_at(state: State, nodes: Indices | Mask) -> State:
    pace = state._pace and state._pace._replace(depth=state._pace.depth[nodes], surface=state._pace.surface[nodes])
    soaked, depth = state._infiltrated[nodes] if len(state._infiltrated) else state._infiltrated, state._depth[nodes]
    return replace(
        state, depth=depth, _depth=depth, _surface=state._surface[nodes], _infiltrated=soaked, _flows=None, _pace=pace
    )
