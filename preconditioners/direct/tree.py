"""From the graph of a block to its tree of fronts (Duff and Reid 1983; Liu 1990).

A *front* is a dense matrix. Its first rows and columns, the *pivots*, are eliminated in it. The others are *below*
them, and what is left there is added to the parent front.
"""

import numpy as np

from ..compiled import Indices, kernel, threaded
from .ordering import nones, number

# The columns of what `find_fronts` says of each stacked row. They are 0 unless it is the last pivot of a front.
PIVOTS, BELOW, PARENT, ENTRIES = range(4)


@threaded(pieces=2)
def find_fronts(
    span: range, indptr: Indices, indices: Indices, offsets: Indices, rows: Indices, source: Indices, fronts: Indices
) -> None:
    """Reorder some blocks, so that each front's pivots lie together and follow those of its descendants.

    `rows` and `source` are permuted alike. They must be in an order that keeps the fill small already.
    `PARENT` is the stacked row of the parent's last pivot, or −1. `ENTRIES` counts those of the matrix in the front.
    """
    local = nones(len(indptr))
    for b in span:
        start, stop = offsets[b], offsets[b + 1]
        block, came_from = rows[start:stop], source[start:stop]
        number(block, local, 0)
        parent, below, entries = _elimination_tree(indptr, indices, local, block)
        last = _amalgamate(parent, below)
        _permute(_postorder(parent, last, below, entries, start, fronts[start:stop]), block, came_from)
        for row in block:
            local[row] = -1


@kernel
def _permute(order: Indices, a: Indices, b: Indices) -> None:
    old = np.empty((len(order), 2), np.int32)
    for k in range(len(order)):
        old[k, 0], old[k, 1] = a[order[k]], b[order[k]]
    for k in range(len(order)):
        a[k], b[k] = old[k, 0], old[k, 1]


@kernel
def _elimination_tree(
    indptr: Indices, indices: Indices, local: Indices, block: Indices
) -> tuple[Indices, Indices, Indices]:
    """Return each vertex's parent, the length of its column of L, and the entries of A in its row of U and that column.

    Row k of L has the vertices on the paths of the tree that lead from the entries of row k of A up to k.
    """
    n = len(block)
    parent, visited, below, entries = nones(n), nones(n), nones(n), nones(n)
    for k in range(n):
        below[k], entries[k] = 0, 1
        for p in range(indptr[block[k]], indptr[block[k] + 1]):
            j = local[indices[p]]
            entries[k] += 2 * (j > k)
            while 0 <= j < k and visited[j] != k:
                visited[j] = k
                if parent[j] < 0:
                    parent[j] = k
                below[j] += 1
                j = parent[j]
    return parent, below, entries


@kernel
def _amalgamate(parent: Indices, below: Indices) -> Indices:
    """Return the last pivot of each vertex's front.

    A front joins its parent if the zeros which that stores cost less than a front of its own would (Ashcraft and Grimes
    1989). The children with the most rows below gain the most, and so are tried first.
    """
    n = len(parent)
    last, pivots, child, sibling = nones(n), nones(n), nones(n), nones(n)
    for k in range(n):
        last[k], pivots[k], c = k, 1, child[k]
        while c >= 0:
            size = np.int64(pivots[k]) + below[k]
            zeros = pivots[c] * (size - below[c])
            if zeros * (_ZERO + size * _FLOP) <= _FRONT + np.float64(below[c]) ** 2 * _ADDITION:
                last[c] = k
                pivots[k] += pivots[c]
            c = sibling[c]
        if parent[k] >= 0:
            c = child[parent[k]]
            if c < 0 or below[k] >= below[c]:
                sibling[k], child[parent[k]] = c, k
            else:
                sibling[k], sibling[c] = sibling[c], k
    for k in range(n - 1, -1, -1):
        last[k] = last[last[k]]
    return last


# The times, in ns, that decide it: for a stored entry, for its arithmetic with each row of the front, for a front, and
# for an entry that is added to a parent.
_ZERO, _FLOP, _FRONT, _ADDITION = 1.5, 0.04, 60.0, 0.5


@kernel
def _postorder(
    parent: Indices, last: Indices, below: Indices, entries: Indices, start: int, fronts: Indices
) -> Indices:
    """Return the vertices in their final order, and describe the `fronts` in that order."""
    n = len(parent)
    pivots, size = np.zeros(n, np.int32), np.zeros(n, np.int32)  # of a front, and of its whole subtree
    for k in range(n):
        pivots[last[k]] += 1
        size[last[k]] += 1
        if last[k] == k and parent[k] >= 0:
            size[last[parent[k]]] += size[k]
    # Places are given out from the end. `free` is for the pivots of a front, and `under` for its subtrees.
    order, end, free, under, roots = nones(n), nones(n), nones(n), nones(n), n
    for k in range(n - 1, -1, -1):
        if last[k] == k:
            up = last[parent[k]] if parent[k] >= 0 else -1
            stop = under[up] if up >= 0 else roots
            if up >= 0:
                under[up] -= size[k]
            else:
                roots -= size[k]
            end[k], free[k], under[k] = stop - 1, stop, stop - pivots[k]
            fronts[stop - 1, PIVOTS], fronts[stop - 1, BELOW] = pivots[k], below[k]
            fronts[stop - 1, PARENT] = start + end[up] if up >= 0 else -1
        free[last[k]] -= 1
        order[free[last[k]]] = k
        fronts[end[last[k]], ENTRIES] += entries[k]
    return order
