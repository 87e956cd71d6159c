"""The limiter, which keeps every depth from being negative.

The solver's tolerance can leave a node that gives more water than it has. All its outflows are then cut in proportion,
so its deficit passes to the nodes downstream. Only discharges change, so no water is made or lost.
"""

import numpy as np

from preconditioners.compiled import Vector, inlined, kernel, threaded

from ..grid.dual import DualMesh, Incidence

_ROUNDING = 1e-14  # m: a smaller deficit is dropped


def limit_outflow(dual: DualMesh, depth: Vector, discharge: Vector, leaving: Vector, dt: float) -> tuple[Vector, float]:
    """Make the mean `depth` of the unknowns non-negative, and cut the edges' `discharge` to match, both in place.

    `leaving` holds the other m³/s that leave each node and may be cut, or is empty. Returns the share of its outflows
    that each node keeps, and the m³ that this rank's nodes have held back.
    """
    communicator, n = dual.communicator, dual.unknowns
    owned, share = len(range(n)[communicator.owned]), np.ones(len(dual))
    held, limited = 0.0, False
    while communicator.any(depth[:owned].min() < 0):
        depth[owned:n] = 0  # a ghost collects the deficits that its owner must take
        held += _pass_deficits(dual.incidence, dual.areas, discharge, leaving, dt, owned, depth[:n], share)
        communicator.sum_ghosts(depth[:n])
        limited = True
    communicator.update_ghosts(depth[:n])
    if limited:
        _cut(dual.incidence, communicator.update_ghosts(share[:n]), discharge)
    return share, held


@inlined
def _outflow(ends: Vector, discharge: Vector, edge: int, node: int) -> float:
    """The m³/s that leave a node along one of its edges, or 0 if water enters there."""
    return max(discharge[edge] if ends[edge, 0] == node else -discharge[edge], 0.0)


@kernel
def _pass_deficits(
    incidence: Incidence,
    area: Vector,
    discharge: Vector,
    leaving: Vector,
    dt: float,
    owned: int,
    depth: Vector,
    share: Vector,
) -> float:
    indptr, edges, ends = incidence
    # The overdrawn nodes wait in a ring. A stack would follow every path downhill in turn, and they are countless.
    overdrawn, head, tail, held = np.empty(owned + 1, np.uint32), 0, 0, 0.0
    for i in range(owned):
        overdrawn[tail] = i
        tail += depth[i] < 0
    while head != tail:  # this ends, because deficits move downhill, and an overdrawn loop of pumps has a way out
        i, head = overdrawn[head] + 0, head + 1 if head < owned else 0
        total = leaving[i] if len(leaving) else 0.0
        for p in range(indptr[i], indptr[i + 1]):
            total += _outflow(ends, discharge, edges[p], i)
        deficit, depth[i] = -depth[i] * area[i], 0.0
        if deficit < _ROUNDING * area[i] or not total > 0:
            continue
        held, share[i] = held + deficit, max(share[i] - deficit / (dt * total), 0.0)
        for p in range(indptr[i], indptr[i + 1]):
            j = np.int64(ends[edges[p], 0]) + np.int64(ends[edges[p], 1]) - i
            if j < len(depth):
                before = depth[j]
                depth[j] -= deficit * (_outflow(ends, discharge, edges[p], i) / total) / area[j]
                if j < owned and before >= 0 > depth[j]:
                    overdrawn[tail], tail = j, tail + 1 if tail < owned else 0
    return held


@kernel
def _cut(incidence: Incidence, share: Vector, discharge: Vector) -> None:
    indptr, edges, ends = incidence
    for i in range(len(share)):
        if share[i] < 1:
            for p in range(indptr[i], indptr[i + 1]):
                if _outflow(ends, discharge, edges[p], i) > 0:
                    discharge[edges[p]] *= share[i]


def net_outflow(incidence: Incidence, discharge: Vector, start: int) -> Vector:
    """The net m³/s that leave each node along its edges, for the nodes from `start` on."""
    net = np.empty(len(incidence.indptr) - 1)
    _net_outflow(range(start, len(net)), incidence, discharge, net)
    return net[start:]


@threaded(grain=1024)
def _net_outflow(span: range, incidence: Incidence, discharge: Vector, net: Vector) -> None:
    for i in span:
        net[i] = outflow_of(incidence, discharge, i)


@inlined
def outflow_of(incidence: Incidence, discharge: Vector, node: int) -> float:
    """The net m³/s that leave one node along its edges."""
    (indptr, edges, ends), net = incidence, 0.0
    for p in range(indptr[node], indptr[node + 1]):
        net += discharge[edges[p]] * (2.0 * (ends[edges[p], 0] == node) - 1)
    return net
