"""The limiter, which keeps every depth from being negative.

The solver's tolerance can leave a node that gives more water than it has. All its outflows are then cut in proportion,
so its deficit passes to the nodes downstream. Only discharges change, so no water is made or lost.
"""

import numpy as np

from preconditioners.compiled import Vector, inlined, kernel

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
    overdrawn, held = True, 0.0
    while overdrawn:  # this ends, because deficits move downhill, and an overdrawn loop of pumps has a way out
        overdrawn = False
        for i in range(owned):
            if depth[i] < 0:
                total = leaving[i] if len(leaving) else 0.0
                for p in range(indptr[i], indptr[i + 1]):
                    total += _outflow(ends, discharge, edges[p], i)
                deficit, depth[i] = -depth[i] * area[i], 0.0
                if deficit < _ROUNDING * area[i] or not total > 0:
                    continue
                overdrawn, held, share[i] = True, held + deficit, max(share[i] - deficit / (dt * total), 0.0)
                for p in range(indptr[i], indptr[i + 1]):
                    j = np.int64(ends[edges[p], 0]) + np.int64(ends[edges[p], 1]) - i
                    if j < len(depth):
                        depth[j] -= deficit * (_outflow(ends, discharge, edges[p], i) / total) / area[j]
    return held


@kernel
def _cut(incidence: Incidence, share: Vector, discharge: Vector) -> None:
    indptr, edges, ends = incidence
    for i in range(len(share)):
        if share[i] < 1:
            for p in range(indptr[i], indptr[i + 1]):
                if _outflow(ends, discharge, edges[p], i) > 0:
                    discharge[edges[p]] *= share[i]


@kernel
def net_outflow(incidence: Incidence, discharge: Vector, start: int) -> Vector:
    """The net m³/s that leave each node along its edges, for the nodes from `start` on."""
    indptr, edges, ends = incidence
    net = np.zeros(len(indptr) - 1 - start)
    for i in range(start, len(indptr) - 1):
        for p in range(indptr[i], indptr[i + 1]):
            net[i - start] += discharge[edges[p]] if ends[edges[p], 0] == i else -discharge[edges[p]]
    return net
