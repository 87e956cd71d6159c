"""The end of a step: the water that crossed the boundary and each edge, and no negative depth."""

from typing import NamedTuple

import numpy as np
from numba import prange

from preconditioners.compiled import Unsigned, Vector, kernel, threaded

from .equations import Equations

_RUN = 1024  # nodes


@kernel
def _flux(indices: Unsigned, tau: Vector, u: Vector, k: Vector, carried: Vector, i: int, p: int) -> float:
    drop = tau[p] * (u[i] - u[indices[p]])
    return max(drop, 0.0) * k[i, 0] + min(drop, 0.0) * k[indices[p], 0] + (carried[p] if len(carried) else 0.0)


class Traffic(NamedTuple):
    """The m³ that a step has moved. What a node gets is listed at the start of its row of the pattern."""

    stops: Unsigned  # of each node's list
    givers: Unsigned
    got: Vector
    given: Vector  # by each node, in all


@threaded
def count_traffic(
    indptr: Unsigned, indices: Unsigned, tau: Vector, u: Vector, k: Vector, carried: Vector, dt: float, t: Traffic
) -> None:
    for run in prange(-(-len(u) // _RUN)):
        _count_run(indptr, indices, tau, u, k, carried, dt, t, run * _RUN, min(len(u), (run + 1) * _RUN))


@kernel
def _count_run(
    indptr: Unsigned,
    indices: Unsigned,
    tau: Vector,
    u: Vector,
    k: Vector,
    carried: Vector,
    dt: float,
    traffic: Traffic,
    start: int,
    stop: int,
) -> None:
    stops, givers, got, given = traffic
    for i in range(np.uint64(start), np.uint64(stop)):
        q, out = np.uint64(indptr[i]), 0.0
        for p in range(indptr[i], indptr[i + 1]):
            volume = dt * _flux(indices, tau, u, k, carried, i, p)
            givers[q], got[q], out = indices[p], -volume, out + max(volume, 0.0)
            q += np.uint64(volume < 0)
        stops[i], given[i] = q, out


@kernel
def cross(e: Equations, u: Vector, k: Vector, carried: Vector, n: int, crossed: Vector) -> None:
    """Add to `crossed` the water that entered at each node. The first n are the unknowns."""
    dt, indptr, indices, tau, spill = e.dt[0], e.indptr, e.indices, e.tau, e.spill
    for i in range(n, len(u)):
        for p in range(indptr[i], indptr[i + 1]):
            crossed[i] += dt * _flux(indices, tau, u, k, carried, i, p)
    for i in range(len(spill)):
        crossed[i] -= dt * spill[i] * k[i, 0]


@kernel
def settle(e: Equations, u: Vector, k: Vector, carried: Vector, owned: int, depth: Vector, crossed: Vector) -> None:
    """Make the flux-form `depth` of the `owned` unknowns non-negative.

    A node that Newton's tolerance has left overdrawn gives less to those downstream of it, in proportion.
    Every change is one to a flux, so no water is made or lost.
    """
    n, indptr, indices, tau, area, spill = len(depth), e.indptr, e.indices, e.tau, e.area, e.spill
    overdrawn = True
    while overdrawn:  # ends, because debts move downhill, and a loop of pumps that is overdrawn has a way out
        overdrawn = False
        for i in range(owned):
            if depth[i] < 0:
                outflow = spilled = spill[i] * k[i, 0] if len(spill) else 0.0
                for p in range(indptr[i], indptr[i + 1]):
                    outflow += max(_flux(indices, tau, u, k, carried, i, p), 0.0)
                debt, depth[i] = -depth[i] * area[i], 0.0
                if debt < 1e-14 * area[i] or not outflow > 0:
                    continue  # rounding
                overdrawn = True
                crossed[i] += debt * spilled / outflow
                for p in range(indptr[i], indptr[i + 1]):
                    j, share = np.int64(indices[p]), max(_flux(indices, tau, u, k, carried, i, p), 0.0) / outflow
                    if j < n:
                        depth[j] -= debt * share / area[j]
                    else:
                        crossed[j] += debt * share
