"""Small subdomains from a matrix alone, whose size and overlap suit its graph."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..communicator import SERIAL, Communicator
from ..compiled import Indices, Vector
from ..sparse import Pattern
from .matching import Couplings, aggregates, couplings, has_opposing_couplings, relaxed_vectors
from .overlap import cores_of, grow
from .subdomains import Decomposition

_SMALL, _LARGE = 20, 64  # the nodes of a subdomain, without its overlap, in two dimensions and in three
_THIN = 2.8  # small subdomains are taken if a layer of overlap multiplies their unknowns by no more than this
_THICK, _THICK_SYSTEM = 3.0, 2.25  # large ones get no overlap if a layer multiplies their unknowns by more
_SAMPLE = 2000  # the nodes on which that factor is estimated


class Partition(NamedTuple):
    """The subdomain of each node, and the layers of overlap to add."""

    owner: Indices
    layers: int
    planar: bool  # whether the graph grows as a two-dimensional mesh does, so that its LU factors stay small


def partition_nodes(graph: Couplings, modes: int, finest: bool = True) -> Partition:
    """Choose subdomains for a coarse space that has `modes` functions on each.

    Where couplings of both signs hide the direction of an anisotropy, relaxed random vectors reveal it. The subdomains
    are then long and thin, and get a second layer.
    """
    vectors = relaxed_vectors(graph) if finest and has_opposing_couplings(graph) else None
    small = _SMALL if modes == 1 else 2 * _SMALL
    owners = aggregates(graph, (small, _LARGE), vectors)
    thin = _THIN * (1 if modes == 1 else 0.85) * (1 if vectors is None else 1.25)
    if _growth(graph, owner := next(owners)) <= thin:
        return Partition(owner, 1, True) if vectors is None else Partition(next(owners), 2, True)
    owner = next(owners)
    thick = _THICK_SYSTEM if modes > 1 else _THICK if finest else 2 * _THICK  # on a coarse level, overlap costs little
    return Partition(owner, int(_growth(graph, owner) <= thick), False)


def overlapping(
    graph: Couplings, owner: Indices, layers: int, nodes: Indices | None, communicator: Communicator = SERIAL
) -> sp.csr_array:
    """Grow subdomains of nodes, and return their partition of unity on the unknowns. `owner` may leave out ghosts."""
    size = len(graph.indptr) - 1
    edges = sp.csr_array((graph.weights, graph.indices.view(np.int32), graph.indptr.view(np.int32)), (size, size))
    return grow(edges, cores_of(owner, size), layers, nodes=nodes, communicator=communicator)


def decompose(
    pattern: Pattern, values: Vector, near_null: Vector | None, nodes: Indices | None, finest: bool
) -> tuple[Decomposition, bool]:
    """Return the small subdomains of a matrix, and whether its graph is `planar` as `Partition` means it."""
    graph = couplings(pattern, values, nodes)
    owner, layers, planar = partition_nodes(graph, 1 if near_null is None else near_null.shape[1], finest)
    weights = overlapping(graph, owner, layers, nodes)
    owner = owner if nodes is None else owner[nodes]
    return Decomposition(owner, weights, pattern.matrix(values), near_null=near_null, nodes=nodes), planar


def _growth(graph: Couplings, owner: Indices) -> float:
    """Estimate the mean number of subdomains that hold a node, if each has one layer of overlap."""
    sample = np.random.default_rng(0).integers(len(owner), size=_SAMPLE)
    rows = sp.csr_array((graph.weights, graph.indices.view(np.int32), graph.indptr.view(np.int32)))[sample]
    holders = sp.csr_array((np.ones(rows.nnz), owner[rows.indices], rows.indptr))
    holders.sum_duplicates()
    return holders.nnz / _SAMPLE
