"""Growing subdomains through a graph, so that an overlap never jumps across a hole."""

import numpy as np
import scipy.sparse as sp

from ..communicator import SERIAL, Communicator
from ..compiled import Indices, Vector, kernel, offsets_of, threaded


def cores_of(owner: Indices, size: int) -> sp.csr_array:
    """Return a matrix with `size` columns, whose row j marks the vertices that subdomain j owns."""
    starts = np.minimum(np.arange(size + 1, dtype=np.int32), len(owner))
    return sp.csc_array((np.ones(len(owner), dtype=bool), owner, starts), shape=(owner.max() + 1, size)).tocsr()


def grow(
    graph: sp.csr_array,
    cores: sp.csr_array,
    layers: int,
    points: Vector | None = None,
    widths: Vector | None = None,
    communicator: Communicator = SERIAL,
    nodes: Indices | None = None,
) -> sp.csr_array:
    """Add the overlap to subdomains, and return their partition of unity, with a row for each.

    Row j of `cores` marks the vertices that subdomain j starts with. If `points` are given, it first takes the vertices
    that it can reach within the distance ``widths[j]``. Then it takes `layers` of neighbours. The weight of a vertex is
    in proportion to its depth: 1 on the boundary of the subdomain, and 1 more for each edge further in.

    If the vertices are the nodes of a system, `nodes` gives that of each unknown. The result is then for the unknowns.
    """
    if points is None or widths is None:
        points, widths = np.zeros((0, 2)), np.zeros(cores.shape[0])
    arguments = graph.indptr, graph.indices, cores.indptr, cores.indices, layers, points, widths
    cursor = np.zeros(cores.shape[0], dtype=np.int32)
    _grow(range(len(widths)), *arguments, cursor, cursor[:0], widths[:0])
    offsets = offsets_of(cursor)
    members, depths = np.empty(offsets[-1], dtype=np.int32), np.empty(offsets[-1])
    _grow(range(len(widths)), *arguments, offsets[:-1].copy(), members, depths)
    weights = sp.csr_array((depths, members, offsets), shape=cores.shape).tocsc()
    weights = (weights if nodes is None else weights[:, nodes]).tocsr()  # sorts each row
    totals = np.bincount(weights.indices, weights.data, weights.shape[1]).astype(float)
    weights.data /= communicator.sum_ghosts(totals)[weights.indices]
    return weights


@threaded(pieces=2)
def _grow(
    span: range,
    indptr: Indices,
    indices: Indices,
    core_offsets: Indices,
    cores: Indices,
    layers: int,
    points: Vector,
    widths: Vector,
    cursor: Indices,
    members: Indices,
    depths: Vector,
) -> None:
    """Add each subdomain's size to its cursor, and list its vertices and their depths unless `members` is empty."""
    queue, source = _workspace(len(indptr))
    for b in span:
        core = cores[core_offsets[b] : core_offsets[b + 1]]
        found = _search(indptr, indices, core, layers, points, widths[b], queue, source)
        if len(members):
            own = slice(cursor[b], cursor[b] + found)
            _measure_depths(indptr, indices, queue[:found], source, members[own], depths[own])
        for k in range(found):
            source[queue[k]] = 0
        cursor[b] += found


@kernel
def _workspace(size: int) -> tuple[Indices, Indices]:
    return np.zeros(size, np.int32), np.zeros(size, np.int32)


@kernel
def _search(
    indptr: Indices,
    indices: Indices,
    core: Indices,
    layers: int,
    points: Vector,
    width: float,
    queue: Indices,
    source: Indices,
) -> int:
    """List the vertices of one grown subdomain in `queue`, breadth first, and return their number.

    ``source[v]`` becomes 1 plus the core vertex that v was reached from. It stays 0 if v was not reached.
    """
    for k in range(len(core)):
        queue[k], source[core[k]] = core[k], core[k] + 1
    head, end = 0, len(core)
    while width > 0 and head < end:
        v, origin = queue[head], source[queue[head]] - 1
        for p in range(indptr[v], indptr[v + 1]):
            w = indices[p]
            if source[w] == 0:
                square = 0.0
                for axis in range(points.shape[1]):
                    square += (points[w, axis] - points[origin, axis]) ** 2
                if square <= width * width:
                    queue[end], source[w] = w, origin + 1
                    end += 1
        head += 1
    head = 0
    for _ in range(layers):
        ring, head = queue[head:end], end
        for v in ring:
            for p in range(indptr[v], indptr[v + 1]):
                if source[indices[p]] == 0:
                    queue[end], source[indices[p]] = indices[p], source[v]
                    end += 1
    return end


@kernel
def _measure_depths(
    indptr: Indices, indices: Indices, found: Indices, mark: Indices, members: Indices, depths: Vector
) -> None:
    """List a subdomain's vertices and their depths, from its boundary inwards.

    `mark` is positive in the subdomain and zero outside it. It is made negative as each vertex is listed.
    """
    end = 0
    for v in found:
        for p in range(indptr[v], indptr[v + 1]):
            if mark[indices[p]] == 0:
                members[end], depths[end], mark[v] = v, 1.0, -1
                end += 1
                break
    head = 0
    while head < end:
        for p in range(indptr[members[head]], indptr[members[head] + 1]):
            if mark[indices[p]] > 0:
                members[end], depths[end], mark[indices[p]] = indices[p], depths[head] + 1, -1
                end += 1
        head += 1
    for v in found:
        if mark[v] > 0:  # its component has no boundary, and is solved exactly, so it gets a large weight
            members[end], depths[end] = v, len(found)
            end += 1
