"""The end of a step: the water that crossed the boundary, and no negative depth."""

import numpy as np

from preconditioners.compiled import Vector, kernel

from .equations import Equations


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
