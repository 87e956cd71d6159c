"""Nonlinear Gauss-Seidel on the nodes whose residual is large.

A Newton step wets one ring of nodes, and leaves errors near the front that cancel within a few cells. Relaxation
carries the front as far as it goes and removes those errors, at a cost that follows the size of the front.
"""

import numpy as np
from numba import prange

from preconditioners.compiled import Mask, Unsigned, Vector, inlined, kernel, threaded

from .equations import Equations, allowed_imbalance, node_balance

# A node is relaxed while its level would move by more than this fraction of its depth, plus this many metres.
_FRACTION, _DEPTH = 5e-3, 1e-6
_FEW_UNCONVERGED = 0.05  # once a smaller share of the nodes is over the tolerance, those are relaxed too
_VISITS = 3  # to each node, on average, at most
_RANGES = 24  # of nodes that are relaxed side by side; the number is fixed, because it sets the order of the visits
_VISITED, _WAITING, _BARRED = 1, 2, 3  # the marks of the nodes; 0 is for one whose equation is as it was


@threaded
def relax(
    e: Equations, u: Vector, k: Vector, F: Vector, diagonal: Vector, threshold: float, marks: Unsigned, threads: int
) -> None:
    """Relax all the unknowns. `marks` is left at 0 for each node whose equation has not changed.

    Ranges of nodes are relaxed side by side. The nodes that have a neighbour in another range come afterwards.
    """
    size, dt = len(F), e.dt[0]
    boxed = [e]  # a threaded loop cannot take a tuple of tuples, but it can take a list of one
    for thread in prange(threads):
        for part in range(thread, _RANGES, threads):
            start, stop = part * size // _RANGES, (part + 1) * size // _RANGES
            relax_range(boxed[0], u, k, F, diagonal, start, stop, dt, threshold, marks)
    _relax_marked(e, u, k, np.int64(0), size, dt, threshold, marks, 2 * size + 1000)


@kernel
def relax_range(
    e: Equations,
    u: Vector,
    k: Vector,
    F: Vector,
    diagonal: Vector,
    start: int,
    stop: int,
    dt: float,
    threshold: float,
    marks: Unsigned,
) -> None:
    """Relax a range of nodes. One that has an unknown neighbour outside the range is left waiting."""
    _mark(e, u, F, diagonal, start, stop, threshold, marks)
    _relax_marked(e, u, k, start, stop, dt, threshold, marks, _VISITS * (stop - start) + 1000)


@kernel
def relax_chosen(
    e: Equations, u: Vector, k: Vector, F: Vector, diagonal: Vector, threshold: float, chosen: Mask, marks: Unsigned
) -> None:
    """Relax the `chosen` unknowns alone, on one thread."""
    _mark(e, u, F, diagonal, np.int64(0), len(F), threshold, marks)
    for i in range(len(F)):
        marks[i] = marks[i] if chosen[i] else _BARRED
    _relax_marked(e, u, k, np.int64(0), len(F), e.dt[0], threshold, marks, 2 * len(F) + 1000)


@kernel
def threshold_of(unconverged: float, nodes: float, dt: float) -> float:
    """The residual, per unit of area and of allowed imbalance, above which a node is relaxed so that it converges.

    It is infinite while many nodes are over the tolerance, since Newton's method then does that work better.
    """
    return 0.9 / dt if unconverged < _FEW_UNCONVERGED * nodes else np.inf


@kernel
def _mark(
    e: Equations, u: Vector, F: Vector, diagonal: Vector, start: int, stop: int, threshold: float, marks: Unsigned
) -> None:
    area, bed = e.area, e.storage.bed
    for i in range(np.uint64(start), np.uint64(stop)):
        marks[i] = _WAITING * (abs(F[i]) > _negligible(u[i] - bed[i], diagonal[i], threshold * area[i], e.tolerance))


@kernel
def _relax_marked(
    e: Equations, u: Vector, k: Vector, start: int, stop: int, dt: float, threshold: float, marks: Unsigned, visits: int
) -> None:
    """Solve for each waiting node in turn. When one moves, its neighbours join the queue."""
    indptr, indices, rows, area, bed = e.indptr, e.indices, e.jacobian_indptr, e.area, e.storage.bed
    size = stop - start
    queue = np.empty(size + 1, np.uint32)  # a ring
    head = tail = 0
    for node in range(start, stop):
        queue[tail] = node
        tail += marks[node] == _WAITING

    for _ in range(visits):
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
