"""The end of a step: the water that crossed the boundary, and no negative depth."""

import numpy as np

from preconditioners.compiled import Unsigned, Vector, kernel

from .equations import Equations


@kernel
def _flux(indices: Unsigned, tau: Vector, u: Vector, k: Vector, carried: Vector, i: int, p: int) -> float:
    drop = tau[p] * (u[i] - u[indices[p]])
    return max(drop, 0.0) * k[i, 0] + min(drop, 0.0) * k[indices[p], 0] + (carried[p] if len(carried) else 0.0)


@kernel
def fluxes(
    indptr: Unsigned, indices: Unsigned, tau: Vector, u: Vector, k: Vector, carried: Vector, dt: float, passed: Vector
) -> None:
    """Set the m³ that have `passed` from each node to each neighbour."""
    for i in range(np.uint64(len(u))):
        for p in range(indptr[i], indptr[i + 1]):
            passed[p] = dt * _flux(indices, tau, u, k, carried, i, p)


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
