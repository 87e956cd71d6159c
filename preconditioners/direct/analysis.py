"""The symbolic phase of the batched LU: the order of elimination and the fill, which depend on the pattern alone."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numba import prange

from ..compiled import Indices, Unsigned, kernel, n_threads, offsets_of, threaded, unsigned
from ..sparse import Pattern
from .subtrees import dissect

# The cost of minimum degree on bit sets is quadratic in the rows of a block. Above this many, METIS orders it.
_LARGEST_BIT_SET = 8000
_ONE = np.uint64(1)


class Structure(NamedTuple):
    """The structure of the factors of all blocks, one block after another.

    A *local* number counts from the start of a block. A column outside the block has the block's size as its number.
    """

    offsets: Unsigned  # block b holds the stacked rows offsets[b] to offsets[b + 1]
    rows: Unsigned  # the matrix row of each stacked row, in order of elimination
    entry_offsets: Unsigned  # where each stacked row starts in `entry_columns`
    entry_columns: Unsigned  # the local column of each entry in the matrix row
    fill_offsets: Unsigned  # where each stacked row k starts in `fill`
    fill: Unsigned  # for each k, the local j > k, ascending, for which the factors have L[j, k] and U[k, j]
    tops: Unsigned  # the local row at which the top of each block's elimination tree begins; 0 for a small block
    subtrees: Unsigned  # (block, start, stop): the local rows of each independent part below a top


def analyse(pattern: Pattern, offsets: Indices, rows: Indices) -> tuple[Structure, Indices]:
    """Order the principal submatrices on ``rows[offsets[b]:offsets[b + 1]]``, and find their fill.

    Return their structure, and the position in `rows` that each stacked row came from.
    """
    source = np.arange(len(rows), dtype=np.int32)
    large = np.flatnonzero(np.diff(offsets) > _LARGEST_BIT_SET)
    graph = pattern.graph() if len(large) else sp.csr_array((0, 0))
    splits, tops = {}, np.zeros(len(offsets) - 1, dtype=np.int32)
    for b in large:
        span = slice(offsets[b], offsets[b + 1])
        order, starts = dissect(graph[rows[span]][:, rows[span]])
        source[span], splits[b] = offsets[b] + order, [0, *starts]
        tops[b] = splits[b][-1]
    rows = rows[source].astype(np.int32)

    entry_offsets = np.empty(len(rows) + 1, dtype=np.int32)
    block_entries = offsets_of(np.diff(pattern.indptr)[rows])[offsets]
    entry_offsets[-1] = block_entries[-1]
    entry_columns = np.empty(entry_offsets[-1], dtype=np.int32)
    cursor = np.zeros(len(rows), dtype=np.int32)
    _order(
        pattern.indptr,
        pattern.indices,
        offsets,
        rows,
        source,
        block_entries,
        entry_offsets,
        entry_columns,
        cursor,
        n_threads(),
    )

    blocks = np.arange(len(tops), dtype=np.int32)
    _trace_fill(offsets, entry_offsets, entry_columns, blocks[large], cursor, cursor[:0], n_threads())
    fill_offsets = offsets_of(cursor)
    fill = np.empty(fill_offsets[-1], dtype=np.int32)
    _trace_fill(offsets, entry_offsets, entry_columns, blocks, fill_offsets[:-1].copy(), fill, n_threads())
    subtrees = np.reshape([(b, *span) for b, starts in splits.items() for span in pairwise(starts)], (-1, 3))
    return Structure(
        *map(unsigned, (offsets, rows, entry_offsets, entry_columns, fill_offsets, fill, tops, subtrees))
    ), source


@threaded
def _order(
    indptr: Indices,
    indices: Indices,
    offsets: Indices,
    rows: Indices,
    source: Indices,
    block_entries: Indices,
    entry_offsets: Indices,
    entry_columns: Indices,
    counts: Indices,
    n_threads: int,
) -> None:
    """Order each small block and count the fill of its columns. Give the entries of every block local columns."""
    for thread in prange(n_threads):
        local = _none(len(indptr))
        for b in range(thread, len(offsets) - 1, n_threads):
            block, starts = rows[offsets[b] : offsets[b + 1]], entry_offsets[offsets[b] : offsets[b + 1]]
            if len(block) <= _LARGEST_BIT_SET:
                _number(block, local)
                order, given = _minimum_degree(indptr, indices, local, block, counts[offsets[b] :]), block.copy()
                for k in range(len(block)):
                    block[k], source[offsets[b] + k] = given[order[k]], offsets[b] + order[k]
            _number(block, local)
            q = block_entries[b]
            for k in range(len(block)):
                starts[k] = q
                for p in range(indptr[block[k]], indptr[block[k] + 1]):
                    j = local[indices[p]]
                    entry_columns[q] = j if j >= 0 else len(block)
                    q += 1
            for k in range(len(block)):
                local[block[k]] = -1


@kernel
def _none(size: int) -> Indices:
    """Return an array that is −1 everywhere."""
    array = np.empty(size, np.int32)
    for i in range(size):
        array[i] = -1
    return array


@kernel
def _number(block: Indices, local: Indices) -> None:
    for k in range(len(block)):
        local[block[k]] = k


@kernel
def _count_bits(x: np.uint64) -> int:
    """Count the bits that are set in x. LLVM compiles this to a single instruction."""
    x -= (x >> _ONE) & np.uint64(0x5555555555555555)
    x = (x & np.uint64(0x3333333333333333)) + ((x >> np.uint64(2)) & np.uint64(0x3333333333333333))
    x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((x * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]


@kernel
def _minimum_degree(indptr: Indices, indices: Indices, local: Indices, block: Indices, counts: Indices) -> Indices:
    """Order a block by exact minimum degree (Tinney and Walker 1967), storing one bit for each edge.

    `counts` receives the number of entries below the diagonal in each column of L.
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
    before = _none(2 * n + 1)
    after = _none(2 * n + 1)
    for v in range(2 * n + 1):
        before[v] = after[v] = v
    for v in range(n):
        _move(v, n + degree[v], before, after)

    order, used = _none(n), _none(words)
    lowest = 1
    for k in range(n):
        while after[n + lowest] >= n:
            lowest += 1
        v = after[n + lowest]
        order[k], counts[k] = v, degree[v] - 1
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


@kernel
def _move(v: int, head: int, before: Indices, after: Indices) -> None:
    """Unlink v from its list, and insert it just after `head`."""
    after[before[v]], before[after[v]] = after[v], before[v]
    before[v], after[v] = head, after[head]
    before[after[head]] = v
    after[head] = v


@threaded
def _trace_fill(
    offsets: Indices,
    entry_offsets: Indices,
    entry_columns: Indices,
    blocks: Indices,
    cursor: Indices,
    fill: Indices,
    n_threads: int,
) -> None:
    """Add the number of entries in each column of L to its cursor, and list their rows unless `fill` is empty.

    Row k of L has the vertices on the paths of the elimination tree that lead from the entries of row k of A up to k
    (Liu 1990).
    """
    for thread in prange(n_threads):
        for i in range(thread, len(blocks), n_threads):
            b = blocks[i]
            start, size = offsets[b], offsets[b + 1] - offsets[b]
            parent, visited = _none(size), _none(size)
            for k in range(size):
                for p in range(entry_offsets[start + k], entry_offsets[start + k + 1]):
                    j = entry_columns[p]
                    while j < k and visited[j] != k:
                        visited[j] = k
                        if parent[j] < 0:
                            parent[j] = k
                        if len(fill):
                            fill[cursor[start + j]] = k
                        cursor[start + j] += 1
                        j = parent[j]
