"""The order in which a block's rows are eliminated: approximate minimum degree (Amestoy, Davis and Duff 1996).

An eliminated vertex becomes an *element*, which stands for the clique of its neighbours. Each remaining *variable*
lists the elements that it is in, and then its other neighbours. Variables with equal lists merge into one.
"""

import numpy as np

from ..compiled import Indices, Vector, inlined, kernel, threaded

# The columns of the table of vertices. An element's DEGREE is the weight of its variables, or −1 once it is absorbed.
_START, _LENGTH, _ELEMENTS, _WEIGHT, _DEGREE, _SEEN, _OUTSIDE, _HASH, _NEXT, _LAST, _BEFORE, _AFTER = range(12)


@threaded(pieces=2)
def order_blocks(
    span: range,
    blocks: Indices,
    indptr: Indices,
    indices: Indices,
    offsets: Indices,
    rows: Indices,
    order: Indices,
    lengths: Vector,
) -> None:
    """Set `order` to the places in `rows` of some blocks' rows, in their order of elimination.

    `lengths` gets the mean length of a block's columns of L, weighted by that length: the work for each entry.
    """
    local = nones(len(indptr))
    for b in blocks[span.start : span.stop]:
        block = rows[offsets[b] : offsets[b + 1]]
        number(block, local, 0)
        lengths[b] = _minimum_degree(indptr, indices, local, block, order[offsets[b] :], offsets[b])
        for row in block:
            local[row] = -1


@kernel
def nones(size: int) -> Indices:
    """Return an array that is −1 everywhere."""
    array = np.empty(size, np.int32)
    for i in range(size):
        array[i] = -1
    return array


@inlined
def number(block: Indices, local: Indices, first: int) -> None:
    """Give the rows of a block consecutive numbers in `local`."""
    for k in range(len(block)):
        local[block[k]] = first + k


@kernel
def _minimum_degree(
    indptr: Indices, indices: Indices, local: Indices, block: Indices, order: Indices, first: int
) -> float:
    n, used, done, end = len(block), 0, 0, len(block)
    for row in block:
        used += indptr[row + 1] - indptr[row]
    lists, vertex, used = np.empty(2 * used + n, np.int32), nones(12 * n).reshape(n, 12), 0
    by_degree, by_hash = nones(n + 1), nones(n + 1)  # the first variable of each linked list
    for v in range(n):
        vertex[v, _START], vertex[v, _ELEMENTS], vertex[v, _WEIGHT], vertex[v, _LAST] = used, 0, 1, v
        for p in range(indptr[block[v]], indptr[block[v] + 1]):
            lists[used] = local[indices[p]]
            used += lists[used] >= 0 and lists[used] != v
        vertex[v, _LENGTH] = vertex[v, _DEGREE] = used - vertex[v, _START]
        if vertex[v, _DEGREE] > 16 + 10 * np.sqrt(n):  # a dense row would be scanned at every step, so it goes last
            end -= 1
            order[end], vertex[v, _WEIGHT] = first + v, 0
        else:
            _link(vertex, by_degree, v)

    lowest, entries, work = 0, 1.0, 0.0
    while done < end:
        while by_degree[lowest] < 0:
            lowest += 1
        pivot = by_degree[lowest] + 0  # as a 64-bit number, like the others
        if used + n > len(lists):
            old, lists = lists, np.empty(2 * len(lists), np.int32)
            for q in range(used):
                lists[q] = old[q]
        clique = lists[used : _form_element(vertex, lists, by_degree, pivot, used)]
        size = _prune(vertex, lists, by_hash, pivot, clique)
        v = pivot
        while v >= 0:
            order[done], done, v = first + v, done + 1, vertex[v, _NEXT]
            entries, work = entries + size, work + float(size) ** 2
        vertex[pivot, _START], vertex[pivot, _DEGREE] = used, size
        for v in clique:
            _merge_twins(vertex, lists, by_hash, v)
        for v in clique:
            if vertex[v, _WEIGHT]:
                vertex[v, _DEGREE] = min(vertex[v, _DEGREE] + size, end - done) - vertex[v, _WEIGHT]
                lists[used], used, lowest = v, used + 1, min(lowest, vertex[v, _DEGREE])
                _link(vertex, by_degree, v)
        vertex[pivot, _LENGTH] = used - vertex[pivot, _START]
    return work / entries


@inlined
def _form_element(vertex: Indices, lists: Indices, by_degree: Indices, pivot: int, used: int) -> int:
    """List the pivot's variables from `used` on, and return where they end. The new element absorbs its old ones."""
    _unlink(vertex, by_degree, pivot)
    vertex[pivot, _WEIGHT], own, elements = 0, vertex[pivot, _START], vertex[pivot, _ELEMENTS]
    for k in range(elements + 1):
        start, stop = own + elements, own + vertex[pivot, _LENGTH]
        if k < elements:
            e = lists[own + k]
            start, stop = vertex[e, _START], vertex[e, _START] + vertex[e, _LENGTH] * (vertex[e, _DEGREE] >= 0)
            vertex[e, _DEGREE] = -1
        for v in lists[start:stop]:
            if vertex[v, _WEIGHT] and vertex[v, _SEEN] != pivot:
                lists[used], used, vertex[v, _SEEN] = v, used + 1, pivot
                _unlink(vertex, by_degree, v)
    return used


@inlined
def _prune(vertex: Indices, lists: Indices, by_hash: Indices, pivot: int, clique: Indices) -> int:
    """Put the pivot in its variables' lists, in place of all that it covers. Return the weight of those that remain.

    Their DEGREE becomes a bound on their neighbours outside the clique. One that has none is eliminated with the pivot.
    """
    for v in clique:
        for e in lists[vertex[v, _START] : vertex[v, _START] + vertex[v, _ELEMENTS]]:
            if vertex[e, _SEEN] != pivot:
                vertex[e, _SEEN], vertex[e, _OUTSIDE] = pivot, vertex[e, _DEGREE]
            vertex[e, _OUTSIDE] -= vertex[v, _WEIGHT]
    size = 0
    for v in clique:
        start = kept = np.int64(vertex[v, _START])
        outside = total = 0
        for e in lists[start : start + vertex[v, _ELEMENTS]]:
            if vertex[e, _OUTSIDE] > 0:
                lists[kept], kept, outside, total = e, kept + 1, outside + vertex[e, _OUTSIDE], total + e
            else:
                vertex[e, _DEGREE] = -1
        middle = kept
        for w in lists[start + vertex[v, _ELEMENTS] : start + vertex[v, _LENGTH]]:
            if vertex[w, _WEIGHT] and vertex[w, _SEEN] != pivot:
                lists[kept], kept, outside, total = w, kept + 1, outside + vertex[w, _WEIGHT], total + w
        if kept == start:
            _absorb(vertex, pivot, v)
            continue
        lists[kept] = lists[middle]  # there is room, as the pivot or one of its elements has left the list
        lists[middle], vertex[v, _ELEMENTS], vertex[v, _LENGTH] = pivot, middle + 1 - start, kept + 1 - start
        vertex[v, _DEGREE], size, key = (
            min(vertex[v, _DEGREE], outside),
            size + vertex[v, _WEIGHT],
            total % len(by_hash),
        )
        vertex[v, _HASH], vertex[v, _AFTER], by_hash[key] = key, by_hash[key], v
    return size


@inlined
def _merge_twins(vertex: Indices, lists: Indices, by_hash: Indices, v: int) -> None:
    """Merge the variables that have equal lists, among those with the hash of v."""
    if not vertex[v, _WEIGHT]:
        return
    a, by_hash[vertex[v, _HASH]] = by_hash[vertex[v, _HASH]], -1
    while a >= 0 and vertex[a, _AFTER] >= 0:
        b, length, start = vertex[a, _AFTER], vertex[a, _LENGTH], vertex[a, _START]
        for w in lists[start : start + length]:
            vertex[w, _OUTSIDE] = ~a  # that column is free until the next pivot
        while b >= 0:
            same = vertex[a, _WEIGHT] > 0 and vertex[b, _WEIGHT] > 0 and vertex[b, _LENGTH] == length
            for w in lists[vertex[b, _START] : vertex[b, _START] + length * same]:
                same &= vertex[w, _OUTSIDE] == ~a
            if same:
                vertex[a, _WEIGHT] += vertex[b, _WEIGHT]
                _absorb(vertex, a, b)
            b = vertex[b, _AFTER]
        a = vertex[a, _AFTER]


@inlined
def _absorb(vertex: Indices, a: int, b: int) -> None:
    """Have b, with all that it has absorbed, eliminated together with a."""
    vertex[vertex[a, _LAST], _NEXT] = b
    vertex[a, _LAST], vertex[b, _WEIGHT] = vertex[b, _LAST], 0


@inlined
def _link(vertex: Indices, by_degree: Indices, v: int) -> None:
    after = by_degree[vertex[v, _DEGREE]]
    vertex[v, _BEFORE], vertex[v, _AFTER], by_degree[vertex[v, _DEGREE]] = -1, after, v
    if after >= 0:
        vertex[after, _BEFORE] = v


@inlined
def _unlink(vertex: Indices, by_degree: Indices, v: int) -> None:
    before, after = vertex[v, _BEFORE], vertex[v, _AFTER]
    if before >= 0:
        vertex[before, _AFTER] = after
    else:
        by_degree[vertex[v, _DEGREE]] = after
    if after >= 0:
        vertex[after, _BEFORE] = before
