"""The equations of one time step, as kernels (Boutilier 2024, equation 3.5):

    F_i = m_i (h_i − h_i^n) / Δt − s_i + Σ_l τ_il h_il^α (u_i − u_l),    h = u − z,

where h_il is the depth at the upstream one of the nodes i and l.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from preconditioners.compiled import Indices, Unsigned, Vector, kernel, threaded

# A node is relaxed while its level would move by more than this fraction of its depth, plus this many metres.
_RELAX_FRACTION, _RELAX_DEPTH = 3e-3, 1e-6
_RELAX_VISITS = 3  # for each node, on average, at most


class Equations(NamedTuple):
    """Nodes are numbered with the unknowns first. These come in pieces, which are the units of threaded work."""

    indptr: Unsigned
    indices: Unsigned  # the neighbours of each unknown, itself included
    tau: Vector  # for each of those
    jacobian_indptr: Unsigned  # a row of the Jacobian is the beginning of the row of neighbours
    bed: Vector
    area: Vector  # m
    old_depth: Vector
    source: Vector  # s, in m³/s
    alpha: float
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


@threaded
def conveyance(u: Vector, bed: Vector, alpha: float, offsets: Unsigned, pieces: Indices, k: Vector) -> None:
    """Set k[i] to h^α and its derivative."""
    for piece in prange(len(pieces)):
        for i in range(offsets[pieces[piece]], offsets[pieces[piece] + 1]):
            root = _root(u[i] - bed[i], alpha)
            k[i, 0], k[i, 1] = root * (u[i] - bed[i]), alpha * root


@threaded
def assemble(
    e: Equations, u: Vector, k: Vector, pieces: Indices, F: Vector, diagonal: Vector, J: Vector, lanes: int
) -> None:
    """The residual, the Jacobian and its diagonal, on `pieces`."""
    for lane in prange(lanes):
        for piece in range(lane, len(pieces), lanes):
            _assemble_piece(e, u, k, pieces[piece], F, diagonal, J)


@kernel
def _assemble_piece(e: Equations, u: Vector, k: Vector, piece: int, F: Vector, diagonal: Vector, J: Vector) -> None:
    indptr, indices, tau, row_starts, rate = e.indptr, e.indices, e.tau, e.jacobian_indptr, 1 / e.dt[piece]
    area, bed, old_depth, source = e.area, e.bed, e.old_depth, e.source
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
        F[i] = f
        J[middle] = diagonal[i] = d + k[i, 1] * outwards


@kernel
def relax(e: Equations, u: Vector, k: Vector, F: Vector, diagonal: Vector, start: int, stop: int, dt: float) -> None:
    """Nonlinear Gauss-Seidel on those nodes from `start` to `stop` where Newton's linearisation is poor.

    A Newton step wets one ring of nodes. This carries the front as far as it goes, for the cost of the front.
    """
    size = stop - start
    queue, queued = np.zeros(size + 1, np.uint32), np.zeros(size, np.uint32)
    head = tail = 0
    for i in range(start, stop):
        if abs(F[i]) > diagonal[i] * (_RELAX_FRACTION * (u[i] - e.bed[i]) + _RELAX_DEPTH):
            queue[tail], queued[i - start] = i, 1
            tail += 1
    for _ in range(_RELAX_VISITS * size + 1000):
        if head == tail:
            break
        node = queue[head]
        head, queued[node - start] = (head + 1 if head < size else 0), 0
        before = u[node]
        _solve_node(e, u, k, node, dt)
        if abs(u[node] - before) > _RELAX_FRACTION * (u[node] - e.bed[node]) + _RELAX_DEPTH:
            for p in range(e.indptr[node], e.indptr[node + 1]):
                j = np.int64(e.indices[p])
                if start <= j < stop and not queued[j - start]:
                    queue[tail], queued[j - start] = j, 1
                    tail = tail + 1 if tail < size else 0


@kernel
def _solve_node(e: Equations, u: Vector, k: Vector, i: int, dt: float) -> None:
    """Newton on F_i = 0 for u_i alone, until a step is small beside the depth."""
    storage, bed = e.area[i] / dt, e.bed[i]
    for _ in range(6):
        level, h = u[i], u[i] - bed
        f, d = storage * (h - e.old_depth[i]) - e.source[i], storage
        for p in range(e.indptr[i], e.indptr[i + 1]):
            drop = e.tau[p] * (level - u[e.indices[p]])
            upstream = k[i, 0] if drop > 0 else k[e.indices[p], 0]
            f += upstream * drop
            d += upstream * e.tau[p] + k[i, 1] * max(drop, 0.0)
        u[i] = max(level - f / max(d, storage), bed)
        root = _root(u[i] - bed, e.alpha)
        k[i, 0], k[i, 1] = root * (u[i] - bed), e.alpha * root
        if abs(u[i] - level) < 0.1 * h + _RELAX_DEPTH:
            break


@kernel
def settle(e: Equations, u: Vector, k: Vector, depth: Vector, crossed: Vector) -> None:
    """Make the flux-form `depth` of the unknowns non-negative, and find the water that each fixed node gave.

    A node that Newton's tolerance has left overdrawn gives less to those downstream of it, in proportion.
    Every change is one to an edge's flux, so no water is made or lost.
    """
    n, dt = len(depth), e.dt[0]
    for i in range(n, len(u)):
        for p in range(e.indptr[i], e.indptr[i + 1]):
            drop = e.tau[p] * (u[i] - u[e.indices[p]])
            crossed[i - n] += dt * drop * (k[i, 0] if drop > 0 else k[e.indices[p], 0])
    overdrawn = True
    while overdrawn:  # ends, because debts only move downhill
        overdrawn = False
        for i in range(n):
            if depth[i] < 0:
                outflow = 0.0
                for p in range(e.indptr[i], e.indptr[i + 1]):
                    outflow += max(e.tau[p] * (u[i] - u[e.indices[p]]), 0.0)
                debt, depth[i] = -depth[i] * e.area[i], 0.0
                if debt < 1e-14 * e.area[i] or not k[i, 0] * outflow > 0:
                    continue  # rounding
                overdrawn = True
                for p in range(e.indptr[i], e.indptr[i + 1]):
                    j = np.int64(e.indices[p])
                    drop = e.tau[p] * (u[i] - u[j])
                    if drop > 0 and j < n:
                        depth[j] -= debt * drop / outflow / e.area[j]
                    elif drop > 0:
                        crossed[j - n] += debt * drop / outflow
