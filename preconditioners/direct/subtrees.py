"""The order of a large block: nested dissection, arranged so that threads can share its factorisation."""

import numpy as np
import scipy.sparse as sp

from ..compiled import Indices, kernel
from ..metis import nested_dissection

_PARTS = 16


def dissect(graph: sp.csr_array) -> tuple[Indices, Indices]:
    """Return an order of elimination, and the position at which each of its parts but the first begins.

    The last part is the top of the elimination tree. The others consist of whole subtrees, so they can be factorised
    independently. The parts do not depend on the number of threads, because they set the order of the sums, and so the
    rounding.
    """
    order = nested_dissection(graph)
    graph = graph[order][:, order]
    root, place = _tree(graph.indptr, graph.indices, len(order) // _PARTS)
    by_root = np.lexsort((place, root))
    starts = np.flatnonzero(np.diff(root[by_root])) + 1
    part = starts * (2 * _PARTS) // len(order)  # small subtrees are grouped into one part
    return order[by_root], starts[(np.diff(part, prepend=-1) > 0) | (starts == starts[-1:])].astype(np.int32)


@kernel
def _tree(indptr: Indices, indices: Indices, largest: int) -> tuple[Indices, Indices]:
    """Build the elimination tree, and return two numbers for each vertex.

    The first is the root of the largest subtree that contains the vertex and has at most `largest` vertices, or n if
    there is none. The second is its place in a postorder, in which a parent directly follows its last child.
    """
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
    free[n] = n  # the children of a vertex take the places below this one, in descending order
    for k in range(n - 1, -1, -1):
        root[k] = n if size[k] > largest else k if size[parent[k]] > largest else root[parent[k]]
        place[k] = free[k] = free[parent[k]] - 1
        free[parent[k]] -= size[k]
    return root, place
