"""The equations of one time step, as kernels (Boutilier 2024, equation 3.5):

    F_i = m_i (h_i − h_i^n) / Δt − s_i + Σ_l τ_il h_il^α (u_i − u_l) + w_i(h_i) + Σ_l Q_il(u_i, u_l),    h = u − z,

where h_il is the depth at the upstream one of the nodes i and l. The last two terms are not in the thesis: what is
withdrawn by losses and normal outflows, and what weirs, culverts and pumps carry.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from preconditioners.compiled import Indices, Mask, Unsigned, Vector, kernel, threaded

# A step has converged when each node's imbalance, as a depth, is under the tolerance. In water shallower than
# _DEEP the tolerance shrinks with the depth, down to that of _FILM.
_DEEP, _FILM = 0.1, 2e-3  # m

# A node is relaxed while its level would move by more than this fraction of its depth, plus this many metres.
_RELAX_FRACTION, _RELAX_DEPTH = 5e-3, 1e-6
_POLISH_SHARE = 0.05  # once fewer nodes than this are over the tolerance, they are relaxed too
_VISITS = 3  # to each node, on average, at most
_RUNS = 24  # of nodes that are relaxed side by side; fixed, because it sets the order of the visits
_VISITED, _WAITING, _BARRED, _ONE = 1, 2, 3, np.uint64(1)

DAMP = 1e-6  # m: in less water than this, a sink takes only its share

GRAVITY = 9.81
WEIR, BOX, PIPE, PUMP = range(4)
MORE = 6  # the column of a passage's row that says whether the next row is for the same entry
_DROWNED, _LEVELLED = 0.01, 1e-3  # under these, laws with an infinite slope at equal levels are made linear
_ORIFICE = 0.6
_PUMP_RAMP = 0.05  # m of water over its start, at which a pump reaches its full discharge
_NUDGE = 1e-7  # m, for differences


class Equations(NamedTuple):
    """Nodes are numbered with the unknowns first. These come in pieces, which are the units of threaded work."""

    indptr: Unsigned
    indices: Unsigned  # the neighbours of each unknown, itself included
    tau: Vector  # for each of those
    jacobian_indptr: Unsigned  # a row of the Jacobian is the beginning of the row of neighbours
    bed: Vector
    area: Vector  # the lumped mass m, in m²
    old_depth: Vector
    source: Vector  # s, in m³/s
    # Each of the next three is empty if the model has no such thing.
    sink: Vector  # the most that can be lost, in m³/s
    spill: Vector  # times h^α, the normal outflow
    passage: Indices  # for each neighbour, the first row of `passages` that leads there, or −1
    passages: Vector  # rows of a law, its three numbers, the sills at this end and the other, and MORE
    alpha: float
    tolerance: float  # m
    offsets: Unsigned  # of the pieces
    dt: Vector  # of each piece


@kernel
def _root(h: float, alpha: float) -> float:
    """h^(α−1), by square and cube roots for the usual laws: a general power costs several times as much."""
    if not h > 0:
        return 0.0
    if alpha == 3 / 2:
        return np.sqrt(h)
    if alpha == 5 / 3:
        return _two_thirds(h)
    return h ** (alpha - 1)


@kernel
def _two_thirds(h: float) -> float:
    """h^(2/3) = h y, with y = h^(−1/3) guessed from the exponent's bits and refined to rounding."""
    y = np.int64(0x553EF0FF289DD796 - np.float64(h).view(np.int64) // 3).view(np.float64)
    for _ in range(3):
        e = 1 - h * y * y * y
        y += y * e * (1 / 3 + 2 / 9 * e)
    return h * y if h > 1e-300 else 0.0


@kernel
def _withdrawn(sink: float, spill: float, h: float, k: float, dk: float) -> tuple[float, float]:
    """w(h), and its derivative."""
    return sink * min(h / DAMP, 1.0) + spill * k, sink * (h < DAMP) / DAMP + spill * dk


@kernel
def _law(row: Vector, u: float, tail: float, sill: float, far_sill: float) -> float:
    """The discharge one way, from the level u to the level `tail`. docs/model.md has the formulas."""
    law, size, height, loss = row[0], row[1], row[2], row[3]
    if law == PUMP:
        return size * min(max(u - sill, 0.0) / _PUMP_RAMP, 1.0)
    sill = max(sill, far_sill)
    head, drowning = u - sill, max(tail - sill, 0.0)
    if head <= drowning:
        return 0.0
    if law == WEIR:
        free = 1 - (drowning / head) ** 1.5
        return size * head**1.5 * free / max(free, _DROWNED) ** (1 - 0.385)
    y = min(2 / 3 * head, height)
    fall = u - max(tail, far_sill + y)
    inlet = _ORIFICE * _wetted(law, size, y) * np.sqrt(head - y / 2)
    outlet = _wetted(law, size, min(max(y, drowning), height)) * fall / np.sqrt(loss * max(fall, _LEVELLED))
    return np.sqrt(2 * GRAVITY) * min(inlet, outlet)


@kernel
def _wetted(law: float, width: float, depth: float) -> float:
    """The area of the water in a barrel."""
    if law == BOX:
        return width * depth
    angle = 2 * np.arccos(1 - 2 * depth / width)
    return width**2 / 8 * (angle - np.sin(angle))


@kernel
def _net(row: Vector, own: float, other: float) -> float:
    return _law(row, own, other, row[4], row[5]) - _law(row, other, own, row[5], row[4])


@kernel
def _carried(passages: Vector, first: int, own: float, other: float) -> tuple[float, float, float]:
    """Q from a node to a neighbour, and its derivatives by their two levels."""
    Q = by_own = by_other = 0.0
    for r in range(first, len(passages)):
        row = passages[r]
        flow = _net(row, own, other)
        Q += flow
        by_own += max(_net(row, own + _NUDGE, other) - flow, 0.0) / _NUDGE
        by_other += min(_net(row, own, other + _NUDGE) - flow, 0.0) / _NUDGE
        if not row[MORE]:
            break
    return Q, by_own, by_other


@kernel
def carried_by_each(passages: Vector, levels: Vector) -> Vector:
    flows = np.empty(len(passages))
    for r in range(len(passages)):
        flows[r] = _net(passages[r], levels[r, 0], levels[r, 1])
    return flows


@threaded
def conveyance(u: Vector, bed: Vector, alpha: float, offsets: Unsigned, pieces: Indices, k: Vector) -> None:
    """Set k[i] to h^α and its derivative."""
    for i in prange(len(pieces)):
        _convey(u, bed, alpha, offsets[pieces[i]], offsets[pieces[i] + 1], k)


@kernel
def _convey(u: Vector, bed: Vector, alpha: float, start: int, stop: int, k: Vector) -> None:
    for i in range(start, stop):
        root = _root(u[i] - bed[i], alpha)
        k[i, 0], k[i, 1] = root * (u[i] - bed[i]), alpha * root


@threaded
def assemble(
    e: Equations, u: Vector, k: Vector, pieces: Indices, F: Vector, diagonal: Vector, J: Vector, n_threads: int
) -> None:
    """The residual, the Jacobian and its diagonal, on `pieces`."""
    for thread in prange(n_threads):
        for piece in range(thread, len(pieces), n_threads):
            _assemble_piece(e, u, k, pieces[piece], F, diagonal, J)


@kernel
def _assemble_piece(e: Equations, u: Vector, k: Vector, piece: int, F: Vector, diagonal: Vector, J: Vector) -> None:
    indptr, indices, tau, row_starts, rate = e.indptr, e.indices, e.tau, e.jacobian_indptr, 1 / e.dt[piece]
    area, bed, old_depth, source = e.area, e.bed, e.old_depth, e.source
    sink, spill, passage, passages = e.sink, e.spill, e.passage, e.passages
    for i in range(e.offsets[piece], e.offsets[piece + 1]):
        level, own, storage = u[i], k[i, 0], area[i] * rate
        f, d, outwards = storage * (level - bed[i] - old_depth[i]) - source[i], storage, 0.0
        q, end, middle = np.uint64(row_starts[i]), np.uint64(row_starts[i + 1]), np.uint64(0)
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            drop, other = tau[p] * (level - u[j]), k[j, 0]
            # Arithmetic instead of a branch, which no processor could predict. Equal levels share the role.
            share = 0.5 * (np.int64(drop > 0) + np.int64(drop >= 0))
            upstream = share * own + (1 - share) * other
            f += upstream * drop
            d += upstream * tau[p]
            outwards += share * drop
            if q < end:
                J[q] = k[j, 1] * (1 - share) * drop - upstream * tau[p]
                middle += q * np.uint64(j == i)
                q += np.uint64(1)
        if len(sink) or len(spill):
            w, dw = _withdrawn(
                sink[i] if len(sink) else 0.0, spill[i] if len(spill) else 0.0, level - bed[i], own, k[i, 1]
            )
            f, d = f + w, d + dw
        if len(passage):
            for p in range(indptr[i], indptr[i + 1]):
                if passage[p] >= 0:
                    Q, by_own, by_other = _carried(passages, passage[p], level, u[indices[p]])
                    f, d, q = f + Q, d + by_own, np.uint64(row_starts[i] + p - indptr[i])
                    if q < end:
                        J[q] += by_other
        F[i] = f
        J[middle] = diagonal[i] = d + k[i, 1] * outwards


@kernel
def _allowed(depth: float, tolerance: float) -> float:
    return tolerance * min((depth + _FILM) * (1 / _DEEP), 1.0)


@kernel
def worst(e: Equations, u: Vector, F: Vector, start: int, stop: int, dt: float) -> tuple[float, int, int]:
    """The largest imbalance of a range of nodes as a multiple of the tolerance, its node, and how many exceed 1."""
    area, bed, largest, where, count = e.area, e.bed, 0.0, start, 0
    for i in range(np.uint64(start), np.uint64(stop)):
        misfit = abs(F[i]) * dt / (area[i] * _allowed(u[i] - bed[i], e.tolerance))
        count += misfit > 1
        if not misfit <= largest:
            largest, where = misfit if misfit == misfit else np.inf, np.int64(i)  # type: ignore[assignment]
    return largest, where, count


@threaded
def relax(
    e: Equations, u: Vector, k: Vector, F: Vector, diagonal: Vector, polish: float, marks: Unsigned, n_threads: int
) -> None:
    """Nonlinear Gauss-Seidel from a work list. Leaves `marks` at 0 for each node whose equation is as it was.

    A Newton step wets one ring of nodes, and leaves errors near the front that cancel within a few cells.
    This carries the front as far as it goes and removes those errors, for a cost that follows the front's size.
    Fixed runs of nodes are relaxed side by side, but for the nodes with a neighbour in another; those come after.
    """
    size, dt = len(F), e.dt[0]
    for thread in prange(n_threads):
        for run in range(thread, _RUNS, n_threads):
            start, stop = run * size // _RUNS, (run + 1) * size // _RUNS
            _mark(e, u, F, diagonal, start, stop, polish, marks)
            _relax_marked(e, u, k, start, stop, dt, polish, marks, _VISITS * (stop - start) + 1000)
    _relax_marked(e, u, k, np.int64(0), size, dt, polish, marks, 2 * size + 1000)


@kernel
def relax_only(
    e: Equations, u: Vector, k: Vector, F: Vector, diagonal: Vector, polish: float, chosen: Mask, marks: Unsigned
) -> None:
    """As `relax`, for the `chosen` nodes alone and in one run."""
    _mark(e, u, F, diagonal, np.int64(0), len(F), polish, marks)
    for i in range(len(F)):
        marks[i] = marks[i] if chosen[i] else _BARRED
    _relax_marked(e, u, k, np.int64(0), len(F), e.dt[0], polish, marks, 2 * len(F) + 1000)


@kernel
def polishing(unconverged: float, nodes: float, dt: float) -> float:
    """The residual, per area and tolerated depth, above which a node is relaxed for the sake of convergence."""
    return 0.9 / dt if unconverged < _POLISH_SHARE * nodes else np.inf


@kernel
def _mark(
    e: Equations, u: Vector, F: Vector, diagonal: Vector, start: int, stop: int, polish: float, marks: Unsigned
) -> None:
    area, bed = e.area, e.bed
    for i in range(np.uint64(start), np.uint64(stop)):
        marks[i] = _WAITING * (abs(F[i]) > _negligible(u[i] - bed[i], diagonal[i], polish * area[i], e.tolerance))


@kernel
def _relax_marked(
    e: Equations, u: Vector, k: Vector, start: int, stop: int, dt: float, polish: float, marks: Unsigned, visits: int
) -> None:
    """A node with an unknown neighbour outside the range is left waiting."""
    indptr, indices, tau, rows, size = e.indptr, e.indices, e.tau, e.jacobian_indptr, stop - start
    area, bed, old_depth, source = e.area, e.bed, e.old_depth, e.source
    sink, spill, passage, passages = e.sink, e.spill, e.passage, e.passages
    queue = np.empty(size + 1, np.uint32)
    head = tail = 0
    for node in range(start, stop):
        queue[tail] = node
        tail += marks[node] == _WAITING

    for _ in range(visits):
        if head == tail:
            break
        i = queue[head]
        head = head + 1 if head < size else 0
        if indices[indptr[i]] < start or indices[indptr[i] + rows[i + 1] - rows[i] - _ONE] >= stop:
            continue
        storage, moved, marks[i] = area[i] / dt, False, _VISITED
        for _ in range(6):  # Newton for u_i alone
            level, h = u[i], u[i] - bed[i]
            f, d, outwards = storage * (h - old_depth[i]) - source[i], storage, 0.0
            for p in range(indptr[i], indptr[i + 1]):
                drop = tau[p] * (level - u[indices[p]])
                share = np.float64(drop > 0)
                upstream = share * k[i, 0] + (1 - share) * k[indices[p], 0]
                f, d, outwards = f + upstream * drop, d + upstream * tau[p], outwards + share * drop
            if len(sink) or len(spill):
                w, dw = _withdrawn(sink[i] if len(sink) else 0.0, spill[i] if len(spill) else 0.0, h, k[i, 0], k[i, 1])
                f, d = f + w, d + dw
            if len(passage):
                for p in range(indptr[i], indptr[i + 1]):
                    if passage[p] >= 0:
                        Q, by_own, _ = _carried(passages, passage[p], level, u[indices[p]])
                        f, d = f + Q, d + by_own
            d = max(d + k[i, 1] * outwards, storage)
            if abs(f) <= _negligible(h, d, polish * area[i], e.tolerance):
                break
            u[i], moved = max(level - f / d, bed[i]), True
            root = _root(u[i] - bed[i], e.alpha)
            k[i, 0], k[i, 1] = root * (u[i] - bed[i]), e.alpha * root
            if abs(u[i] - level) < 0.1 * h + _RELAX_DEPTH:
                break
        if moved:
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                if j < stop and marks[j] < _WAITING:
                    queue[tail], marks[j] = j, _WAITING
                    tail = tail + 1 if tail < size else 0


@kernel
def _negligible(depth: float, diagonal: float, storage: float, tolerance: float) -> float:
    """The residual under which a node is left alone."""
    return min(diagonal * (_RELAX_FRACTION * depth + _RELAX_DEPTH), storage * _allowed(depth, tolerance))


@threaded
def evaluate_apart(
    e: Equations,
    u: Vector,
    k: Vector,
    pieces: Indices,
    F: Vector,
    diagonal: Vector,
    J: Vector,
    misfits: Vector,
    marks: Unsigned,
    n_threads: int,
) -> None:
    """Project, relax, assemble and measure pieces that are not each other's neighbours.

    `marks` is room for the relaxation, or empty for none.
    """
    for thread in prange(n_threads):
        for i in range(thread, len(pieces), n_threads):
            piece = pieces[i]
            start, stop, dt = np.int64(e.offsets[piece]), np.int64(e.offsets[piece + 1]), e.dt[piece]
            for node in range(start, stop):
                u[node] = max(u[node], e.bed[node])
            _convey(u, e.bed, e.alpha, e.offsets[piece], e.offsets[piece + 1], k)
            _assemble_piece(e, u, k, piece, F, diagonal, J)
            if len(marks):
                polish = polishing(float(worst(e, u, F, start, stop, dt)[2]), float(stop - start), dt)
                _mark(e, u, F, diagonal, start, stop, polish, marks)
                _relax_marked(e, u, k, start, stop, dt, polish, marks, _VISITS * (stop - start) + 1000)
                _assemble_piece(e, u, k, piece, F, diagonal, J)
            misfits[i] = worst(e, u, F, start, stop, dt)[0]
