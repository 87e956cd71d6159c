"""The order of elimination of a small block, by minimum degree."""

import numpy as np

from ..compiled import Indices, inlined, kernel

# The cost of minimum degree on bit sets is quadratic in the rows of a block. Above this many, METIS orders it.
LARGEST_BIT_SET = 8000
_ONE = np.uint64(1)


@kernel
def nones(size: int) -> Indices:
    """Return an array that is −1 everywhere."""
    array = np.empty(size, np.int32)
    for i in range(size):
        array[i] = -1
    return array


@inlined
def _count_bits(x: np.uint64) -> int:
    """Count the bits that are set in x. LLVM compiles this to a single instruction."""
    x -= (x >> _ONE) & np.uint64(0x5555555555555555)
    x = (x & np.uint64(0x3333333333333333)) + ((x >> np.uint64(2)) & np.uint64(0x3333333333333333))
    x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((x * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]


@kernel
def minimum_degree(indptr: Indices, indices: Indices, local: Indices, block: Indices) -> Indices:
    """Order a block by exact minimum degree (Tinney and Walker 1967), storing one bit for each edge.

    `local` has the place in `block` of each of its rows, and −1 for every other row of the matrix.
    """
    n = len(block)
    words = (n + 63) // 64
    linked = np.zeros((n, words), np.uint64)  # each vertex is linked to itself too
    degree = np.zeros(n, np.int32)
    for v in range(n):
        for p in range(indptr[block[v]], indptr[block[v] + 1]):
            w = local[indices[p]]
            if w >= 0:
                linked[v, w >> 6] |= _ONE << np.uint64(w & 63)
                degree[v] += 1

    # The vertices of degree d form a circular doubly linked list, whose head is the extra entry n + d.
    before = nones(2 * n + 1)
    after = nones(2 * n + 1)
    for v in range(2 * n + 1):
        before[v] = after[v] = v
    for v in range(n):
        _move(v, n + degree[v], before, after)

    order, used = nones(n), nones(words)
    lowest = 1
    for k in range(n):
        while after[n + lowest] >= n:
            lowest += 1
        v = after[n + lowest]
        order[k] = v
        _move(v, n, before, after)
        bit = _ONE << np.uint64(v & 63)
        linked[v, v >> 6] ^= bit
        count = 0
        for word in range(words):
            used[count] = word
            count += linked[v, word] != 0
        for word in used[:count]:  # the neighbours of v become a clique
            bits = linked[v, word]
            while bits:
                w = 64 * word + _count_bits(~bits & (bits - _ONE))
                bits &= bits - _ONE
                linked[w, v >> 6] ^= bit
                d = degree[w] - 1
                for i in used[:count]:
                    d += _count_bits(linked[v, i] & ~linked[w, i])
                    linked[w, i] |= linked[v, i]
                degree[w] = d
                _move(w, n + d, before, after)
                lowest = min(lowest, d)
    return order


@inlined
def _move(v: int, head: int, before: Indices, after: Indices) -> None:
    """Unlink v from its list, and insert it just after `head`."""
    after[before[v]], before[after[v]] = after[v], before[v]
    before[v], after[v] = head, after[head]
    before[after[head]] = v
    after[head] = v
