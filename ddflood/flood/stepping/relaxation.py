"""Nonlinear Gauss-Seidel on the nodes whose residual is large.

A Newton step wets one ring of nodes, and leaves errors near the front that cancel within a few cells. Relaxation
carries the front as far as it goes and removes those errors, at a cost that follows the size of the front.
"""

import numpy as np

from preconditioners.compiled import Mask, Unsigned, inlined, threaded

from .equations import Equations, Iterate, Marks, allowed_imbalance, node_balance

# A node is relaxed while its level would move by more than this fraction of its depth, plus this many metres.
_FRACTION, _DEPTH = 5e-3, 1e-6
_FEW_UNCONVERGED = 0.05  # once a smaller share of the nodes is over the tolerance, those are relaxed too
VISITS = 3.0  # to each node, on average, at most
_RANGES = 24  # of nodes that are relaxed side by side; the number is fixed, because it sets the order of the visits
_WIDER, LARGE = (6, 2), 100_000  # with more nodes than that, fewer and wider ranges follow, before one of them all
_VISITED, _WAITING, _BARRED = 1, 2, 3  # the marks of the nodes; 0 is for one whose equation is as it was


def relax(e: Equations, at: Iterate, threshold: float, chosen: Mask | None = None, effort: float = 1.0) -> Marks:
    """Relax all the unknowns, or the `chosen` ones alone. Return marks that are 0 where an equation has not changed.

    Ranges of nodes are relaxed side by side. The nodes that have a neighbour in another range come afterwards,
    on fewer threads, and `effort` scales the visits that are spent then.
    """
    size = len(at.F)
    marks = np.empty(size, dtype=np.uint8)
    _relax_ranges(range(_RANGES), e, at, _RANGES, threshold, marks, True, VISITS * (chosen is None))
    if chosen is not None:
        marks[~chosen] = _BARRED
    for ranges in _WIDER if chosen is None and size > LARGE else ():
        _relax_ranges(range(ranges), e, at, ranges, threshold, marks, False, effort)
    _relax_ranges(range(1), e, at, 1, threshold, marks, False, 2 * effort)
    return marks


@threaded(pieces=_RANGES)
def _relax_ranges(
    span: range, e: Equations, at: Iterate, ranges: int, threshold: float, marks: Marks, fresh: bool, visits: float
) -> None:
    """Make a number of `visits` to each node, on average, in some of the `ranges`. If `fresh`, mark them first."""
    size = len(marks)
    queue = np.empty(size // ranges + 2, np.uint32)
    for part in span:
        start, stop = part * size // ranges, (part + 1) * size // ranges
        if fresh:
            mark(e, at, start, stop, threshold, marks)
        if visits:
            relax_marked(e, at, start, stop, e.dt[0], threshold, marks, visits, queue)


@inlined
def threshold_of(unconverged: float, nodes: float, dt: float) -> float:
    """The residual, per unit of area and of allowed imbalance, above which a node is relaxed so that it converges.

    It is infinite while many nodes are over the tolerance, since Newton's method then does that work better.
    """
    return 0.9 / dt if unconverged < _FEW_UNCONVERGED * nodes else np.inf


@inlined
def mark(e: Equations, at: Iterate, start: int, stop: int, threshold: float, marks: Marks) -> None:
    """Mark as waiting the nodes of a range whose residual is large, and clear the marks of the others."""
    for i in range(np.uint64(start), np.uint64(stop)):
        small = _negligible(at.u[i] - e.storage.bed[i], at.diagonal[i], threshold * e.area[i], e.tolerance)
        marks[i] = _WAITING * (abs(at.F[i]) > small)


@inlined
def relax_marked(
    e: Equations,
    at: Iterate,
    start: int,
    stop: int,
    dt: float,
    threshold: float,
    marks: Marks,
    visits: float,
    queue: Unsigned,
) -> None:
    """Solve for each waiting node of a range in turn. When one moves, its neighbours join the `queue`, which is a ring.

    A node that has an unknown neighbour outside the range is left waiting.
    """
    indptr, indices, rows, area, bed = e.indptr, e.indices, e.jacobian_indptr, e.area, e.storage.bed
    u, k, size = at.u, at.k, stop - start
    head = tail = 0
    for node in range(np.uint64(start), np.uint64(stop)):
        if marks[node] == _WAITING:
            queue[tail] = node
            tail += 1

    for _ in range(int(visits * size) + 1000):
        if head == tail:
            break
        i = queue[head]
        head = head + 1 if head < size else 0
        if indices[indptr[i]] < start or indices[indptr[i] + rows[i + 1] - rows[i] - np.uint64(1)] >= stop:
            continue
        storing, moved, marks[i] = area[i] / dt, False, _VISITED
        low, high = -np.inf, np.inf
        for _ in range(6):  # Newton's method for u_i alone, kept between the levels that are too low and too high
            level, depth = u[i], u[i] - bed[i]
            F, slope = node_balance(e, u, k, i, storing, None, 0.0)
            slope = max(slope, storing * e.storage.mean_depth(i, level)[1])
            if abs(F) <= _negligible(depth, slope, threshold * area[i], e.tolerance):
                break
            if F > 0:
                high = level
            else:
                low = level
            u[i], moved = max(level - F / slope, bed[i]), True
            if u[i] != level and not low < u[i] < high:
                u[i] = (low + high) / 2
            k[i, 0], k[i, 1] = e.conveyance.at_node(i, u[i])
            if abs(u[i] - level) < 0.1 * depth + _DEPTH:
                break
        if moved:
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                if j < stop and marks[j] < _WAITING:
                    queue[tail], marks[j] = j, _WAITING
                    tail = tail + 1 if tail < size else 0


@inlined
def _negligible(depth: float, diagonal: float, threshold: float, tolerance: float) -> float:
    """The residual under which a node is left alone, in m³/s."""
    return min(diagonal * (_FRACTION * depth + _DEPTH), threshold * allowed_imbalance(depth, tolerance))
