"""Subdomains that follow the strong couplings of a matrix, by repeated pairwise matching (Notay 2010).

The *couplings* are a graph with a weight w_ij on each edge, which is positive if smooth errors are alike at its ends.
The diagonal has −|a_ii|. When vertices are merged, their weights add up, as they do in a Galerkin product.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..compiled import Indices, Unsigned, Vector, kernel, threaded, unsigned
from ..lanes import WIDTH, broadcast, load, store
from ..sparse import Pattern

_STRONG = 0.25  # a vertex accepts a partner whose score is at least this fraction of its best neighbour's
_NEGLIGIBLE = 1e-3  # a vertex with no score above this is dominated by its diagonal
_SWEEPS = 6


class Couplings(NamedTuple):
    """A weighted graph in CSR form, whose rows need not be sorted."""

    indptr: Unsigned
    indices: Unsigned
    weights: Vector


def couplings(pattern: Pattern, values: Vector, nodes: Indices | None) -> Couplings:
    """Measure the couplings between the unknowns of a matrix; or, given the node of each unknown, between the nodes."""
    indptr, indices = unsigned(pattern.indptr), unsigned(pattern.indices)
    if nodes is None:
        weights = np.empty(len(values))
        _signed(range(pattern.size), indptr, indices, unsigned(pattern.mirror), values, weights)
        return Couplings(indptr, indices, weights)
    graph = merged(Couplings(indptr, indices, np.abs(values)), unsigned(nodes), int(nodes.max()) + 1)
    _balance(graph)
    return graph


def aggregates(graph: Couplings, limits: Sequence[int], vectors: Vector | None = None) -> Iterator[Indices]:
    """For each limit in turn, yield the aggregate of each vertex. Most have between half that many vertices and all.

    If `vectors` are given, with a row for each vertex, neighbours are paired where their means of those are closest.
    """
    count = len(graph.indptr) - 1
    label, sizes = np.arange(count, dtype=np.uint32), np.ones(count, dtype=np.int32)
    for largest in limits:
        merging = True
        while merging:
            pair, merged_sizes = _match(graph if vectors is None else _nearness(graph, vectors), sizes, largest)
            label, graph, merging = (
                pair[label],
                merged(graph, pair, len(merged_sizes)),
                len(merged_sizes) < 0.9 * len(pair),
            )
            if vectors is not None:
                members = sizes / merged_sizes[pair], pair.view(np.int32), np.arange(len(pair) + 1, dtype=np.int32)
                vectors = sp.csc_array(members) @ vectors
            sizes = merged_sizes
        yield label.view(np.int32)


def has_opposing_couplings(graph: Couplings) -> bool:
    """Tell whether, in the mean over the rows, the negative couplings exceed a tenth of the diagonal."""
    return bool(_opposing(graph) > 0.1)


def relaxed_vectors(graph: Couplings) -> Vector:
    """Return random vectors after some sweeps of Gauss-Seidel, which leave them smooth along strong couplings only.

    Their differences are the algebraic distances of Ron, Safro and Brandt (2011).
    """
    vectors = np.random.default_rng(0).uniform(-1, 1, (len(graph.indptr) - 1, WIDTH))
    for sweep in range(_SWEEPS):
        _relax(graph, vectors, sweep % 2 == 1)
    return vectors


@kernel
def _opposing(graph: Couplings) -> float:
    """Return that mean, over every seventeenth row."""
    indptr, indices, weights = graph
    rows, total = range(0, len(indptr) - 1, 17), 0.0
    for i in rows:
        diagonal, opposing = 1e-300, 0.0
        for p in range(indptr[i], indptr[i + 1]):
            if indices[p] == i:
                diagonal -= weights[p]
            else:
                opposing -= min(weights[p], 0.0)
        total += min(opposing / diagonal, 1.0)
    return total / len(rows)


@kernel
def _relax(graph: Couplings, vectors: Vector, backward: bool) -> None:
    indptr, indices, weights = graph
    for k in range(len(vectors)):
        i = len(vectors) - 1 - k if backward else k
        total, diagonal, size = broadcast(0.0), 0.0, 1e-300
        for p in range(indptr[i], indptr[i + 1]):
            total = total - broadcast(weights[p]) * load(vectors, indices[p])
            diagonal, size = diagonal - weights[p] * (indices[p] == i), size + abs(weights[p])
        store(vectors, i, load(vectors, i) - total * broadcast(1 / max(diagonal, size / 3)))


def _nearness(graph: Couplings, vectors: Vector) -> Couplings:
    weights = np.empty(len(graph.indices))
    _inverse_distances(range(len(vectors)), graph.indptr, graph.indices, vectors, weights)
    return graph._replace(weights=weights)


@threaded(grain=512)
def _inverse_distances(span: range, indptr: Unsigned, indices: Unsigned, vectors: Vector, weights: Vector) -> None:
    for i in span:
        for p in range(indptr[i], indptr[i + 1]):
            square = 1e-200
            for k in range(WIDTH):
                square += (vectors[i, k] - vectors[indices[p], k]) ** 2
            weights[p] = (indices[p] != i) / square


@threaded(grain=1024)
def _signed(
    span: range, indptr: Unsigned, indices: Unsigned, mirror: Unsigned, values: Vector, weights: Vector
) -> None:
    """Set w_ij = −(a_ij + a_ji) / 2, with the sign of a_ii. A row in which that is mostly negative takes |w_ij|."""
    for i in span:
        diagonal, at, signed, total = values[indptr[i]], indptr[i], 0.0, 0.0
        for p in range(indptr[i], indptr[i + 1]):
            if indices[p] == i:
                diagonal, at = values[p], p
        sign = diagonal.conjugate() / abs(diagonal) if diagonal != 0 else diagonal
        for p in range(indptr[i], indptr[i + 1]):
            weights[p] = -((values[p] + values[mirror[p]]) * sign).real / 2 * (p != at)
            signed, total = signed + weights[p], total + abs(weights[p])
        if signed <= 0.1 * total:
            for p in range(indptr[i], indptr[i + 1]):
                weights[p] = (abs(values[p]) + abs(values[mirror[p]])) / 2
        weights[at] = -abs(diagonal)


@kernel
def _balance(graph: Couplings) -> None:
    """Set the diagonal so that each row adds up to zero."""
    indptr, indices, weights = graph
    for i in range(len(indptr) - 1):
        total, at = 0.0, indptr[i]
        for p in range(indptr[i], indptr[i + 1]):
            if indices[p] == i:
                at = p
            else:
                total += weights[p]
        weights[at] = -total


@kernel
def _match(graph: Couplings, sizes: Indices, largest: int) -> tuple[Unsigned, Indices]:
    """Pair each vertex with its best free neighbour, by the score w_ij (1/d_i + 1/d_j). Return labels, and new sizes.

    A small vertex that finds no partner joins a neighbouring pair. Vertices with no couplings pair up with each other.
    """
    indptr, indices, weights = graph
    n = len(sizes)
    inverse, label, merged_sizes = np.empty(n), np.empty(n, np.uint32), np.zeros(n + 1, np.int32)
    for i in range(n):
        diagonal = total = 0.0
        for p in range(indptr[i], indptr[i + 1]):
            diagonal += weights[p] * (indices[p] == i)
            total += weights[p] * (indices[p] != i)
        inverse[i], label[i] = 1 / max(abs(diagonal), total, 1e-300), n
    count, loose = 0, n
    for i in range(n):
        if label[i] != n:
            continue
        best = best_free = 0.0
        neighbour = partner = np.uint32(i)
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            score = weights[p] * (inverse[i] + inverse[j]) * (j != i)
            free = score * ((label[j] == n) & (sizes[i] + sizes[j] <= largest))
            neighbour, best = j if score > best else neighbour, max(best, score)
            partner, best_free = j if free > 1.001 * best_free else partner, max(best_free, free)
        if best <= _NEGLIGIBLE:
            if loose == n or merged_sizes[loose] + sizes[i] > largest:
                loose, count = count, count + 1
            label[i] = loose
        elif best_free >= _STRONG * best:
            label[i] = label[partner] = count
            merged_sizes[count], count = sizes[partner], count + 1
        elif (
            label[neighbour] != n
            and 4 * sizes[i] <= largest < 2 * merged_sizes[label[neighbour]] <= 2.5 * largest - 2 * sizes[i]
        ):
            label[i] = label[neighbour]
        else:
            label[i], count = count, count + 1
        merged_sizes[label[i]] += sizes[i]
    return label, merged_sizes[:count]


@kernel
def merged(graph: Couplings, label: Unsigned, count: int) -> Couplings:
    """Merge the vertices that have the same label, of which there are `count`."""
    indptr, indices, weights = graph
    first, following = np.zeros(count, np.uint32), np.empty(len(label), np.uint32)  # lists of 1 + the vertex
    for i in range(len(label) - 1, -1, -1):
        following[i], first[label[i]] = first[label[i]], i + 1
    starts, columns = np.zeros(count + 1, np.uint32), np.empty(len(indices) + 1, np.uint32)
    sums, row, seen = np.empty(len(indices)), np.zeros(count), np.zeros(count, np.uint32)
    end = np.uint64(0)
    for group in range(count):
        member = first[group]
        while member:
            for p in range(indptr[member - 1], indptr[member]):
                j = columns[end] = label[indices[p]]
                end += np.uint64(seen[j] != group + 1)
                seen[j] = group + 1
                row[j] += weights[p]
            member = following[member - 1]
        for q in range(starts[group], end):
            sums[q], row[columns[q]] = row[columns[q]], 0.0
        starts[group + 1] = end
    return Couplings(starts, columns[:end].copy(), sums[:end].copy())
