"""The order of a large block: nested dissection, arranged so that threads can share its factorisation."""

import numpy as np
import scipy.sparse as sp

from ..compiled import Indices, kernel
from ..metis import nested_dissection

_PARTS = 16


def dissect(graph: sp.csr_array) -> tuple[Indices, Indices]:
    """An order of elimination, and where its parts after the first begin.

    The last part is the top of the elimination tree. The others are whole subtrees, so they do not depend on each
    other. Their number is fixed, because it sets the order of the sums.
    """
    order = nested_dissection(graph)
    graph = graph[order][:, order]
    root, place = _tree(graph.indptr, graph.indices, len(order) // _PARTS)
    by_root = np.lexsort((place, root))
    starts = np.flatnonzero(np.diff(root[by_root])) + 1
    part = starts * (2 * _PARTS) // len(order)  # small subtrees go together
    return order[by_root], starts[(np.diff(part, prepend=-1) > 0) | (starts == starts[-1:])].astype(np.int32)


@kernel
def _tree(indptr: Indices, indices: Indices, largest: int) -> tuple[Indices, Indices]:
    """For each vertex: the root of its largest subtree with at most `largest` vertices, or n if it is above those;
    and its place in a postorder, in which a parent follows its last child at once."""
    n = len(indptr) - 1
    parent, ancestor, size = np.zeros(n, np.int32), np.zeros(n, np.int32), np.zeros(n + 1, np.int32)
    for k in range(n):  # the elimination tree, with path compression (Liu 1990)
        parent[k] = ancestor[k] = n
        size[k] = 1
        for p in range(indptr[k], indptr[k + 1]):
            j = indices[p]
            while j < k:
                following = ancestor[j]
                ancestor[j] = k
                if following == n:
                    parent[j] = k
                    size[k] += size[j]
                j = following
    size[n] = largest + 1
    root, place, free = ancestor, np.zeros(n, np.int32), np.zeros(n + 1, np.int32)
    free[n] = n  # a vertex's children take the places under this, from the top down
    for k in range(n - 1, -1, -1):
        root[k] = n if size[k] > largest else k if size[parent[k]] > largest else root[parent[k]]
        place[k] = free[k] = free[parent[k]] - 1
        free[parent[k]] -= size[k]
    return root, place
