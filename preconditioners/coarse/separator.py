"""A skeleton, and functions on it, from a matrix alone.

As in the GDSW spaces (Dohrmann, Klawonn and Widlund 2008), there is a function for each face between two subdomains.
Here a face is also split wherever its unknowns are weakly coupled, so that each channel of a high coefficient that
crosses it gets a function of its own.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..communicator import Communicator
from ..compiled import Indices, Mask, row_indices
from ..sparse import Pattern, as_csr

# A coupling is strong if it is at least this fraction of the larger of the two diagonal entries.
_STRONG = 0.01
# Advection dominates at a node if the skew part of its couplings exceeds this fraction of their size. That is a cell
# Péclet number of 2 to 8, depending on the scheme.
_ADVECTIVE = 0.6
_MAX_SINGLETONS = 20_000  # the most nodes that may each have a function of their own


def separator_traces(A: sp.csr_array, owner: Indices, communicator: Communicator) -> tuple[Mask, sp.csr_array]:
    """Return a mask of unknowns that separate the subdomains, and a partition of unity on those unknowns.

    The partition of unity has one function in each column, and some columns are empty. All nodes of a face belong to
    the higher-numbered of its two subdomains, so in a parallel run one rank can number the face's parts. The mask
    includes every ghost.
    """
    pattern, values = Pattern.of(A)
    row = row_indices(pattern.indptr)
    skeleton = np.zeros(pattern.size, dtype=bool)
    skeleton[row[owner[pattern.indices] < owner[row]]] = True
    skeleton = communicator.update_ghosts(skeleton.astype(float)) > 0
    nodes, own = np.flatnonzero(skeleton).astype(np.int32), np.zeros(pattern.size, dtype=bool)
    own[communicator.owned] = True
    if not communicator.any(len(nodes)):
        return skeleton, sp.csr_array((pattern.size, 0))

    # The nodes of one face have their neighbours in the same two subdomains. Any other node is a junction.
    around = pattern.graph()[nodes]
    owners = as_csr(sp.csr_array((np.ones(around.nnz), owner[around.indices], around.indptr)))
    pair = owners.indices[owners.indptr[:-1]].astype(np.int64) << 32 | owners.indices[owners.indptr[1:] - 1]
    face = np.where(np.diff(owners.indptr) == 2, pair, -1)

    weights = pattern.matrix((np.abs(values) + np.abs(values[pattern.mirror])) / 2)
    links = _strong_links(weights, nodes).tocoo()
    # Advection does not smooth the error along a face. So each node where it dominates gets a function of its own,
    # unless there are too many such nodes.
    skew = pattern.matrix(np.abs(values - values[pattern.mirror]) / 2)[nodes].sum(axis=1)
    alone = skew > _ADVECTIVE * (weights[nodes].sum(axis=1) - weights.diagonal()[nodes])
    if np.count_nonzero(alone) <= min(_MAX_SINGLETONS, 0.15 * pattern.size):
        face[alone] = (1 << 62) + np.flatnonzero(alone)
    same = (face[links.row] == face[links.col]) & own[nodes[links.row]] & own[nodes[links.col]]
    _, part = connected_components(sp.coo_array((same[same], (links.row[same], links.col[same])), links.shape), False)
    labels, on_face = np.full(pattern.size, -1, dtype=np.int32), np.zeros(pattern.size)
    labels[nodes], on_face[nodes] = part, face >= 0
    labels, count = communicator.global_labels(labels)
    traces = _partition_of_unity(
        as_csr(links), labels[nodes], count, communicator.update_ghosts(on_face)[nodes] > 0
    ).tocoo()
    traces = as_csr(sp.csr_array((traces.data, (nodes[traces.row], traces.col)), (pattern.size, count)))
    return skeleton | ~own, communicator.sum_rows(communicator.owned_rows(traces))


def _strong_links(weights: sp.csr_array, nodes: Indices) -> sp.csr_array:
    """Return the strong couplings among the skeleton's nodes.

    Couplings through one common neighbour count too, because the nodes of a jagged face need not touch each other.
    """
    diagonal = np.maximum(weights.diagonal(), weights.max(axis=1).toarray().ravel()) + np.finfo(float).tiny
    around = weights[nodes]
    links = (around @ sp.diags_array(1 / diagonal) @ around.T).tocoo()
    strong = links.data >= _STRONG * np.maximum(diagonal[nodes[links.row]], diagonal[nodes[links.col]])
    return sp.csr_array((links.data[strong], (links.row[strong], links.col[strong])), shape=links.shape)


def _partition_of_unity(links: sp.csr_array, part: Indices, count: int, on_face: Mask) -> sp.csr_array:
    """Return the indicator of each part of a face, extended to a junction by the mean over its linked nodes.

    A junction that is more than two links from any face gets the indicator of its own part.
    """

    def indicators(where: Mask) -> sp.csr_array:
        return sp.csr_array((np.ones(where.sum()), (np.flatnonzero(where), part[where])), shape=(len(part), count))

    traces, known = indicators(on_face), on_face
    for _ in range(2):
        reach = links @ known * ~known
        traces = (
            traces + sp.diags_array(np.divide(1, reach, out=np.zeros_like(reach), where=reach > 0)) @ links @ traces
        )
        known = known | (reach > 0)
    return traces + indicators(~known)
