"""Velocities at the nodes, from the fluxes along the edges."""

import numpy as np
from numba import prange
from numpy.typing import NDArray

from preconditioners.compiled import Unsigned, Vector, kernel, n_threads, threaded, unsigned

from .cells import Cells

_FILM = 1e-4  # m: less water than this has no velocity
_RUN = 512  # nodes


class Velocity:
    """The least-squares fit to the speeds along a node's edges.

    The level's own gradient would not do: at a shore it is the slope of the dry bank.
    """

    def __init__(self, cells: Cells, alpha: float, order: NDArray[np.intp]) -> None:
        """`order` gives each node's place in the result."""
        self._alpha = alpha
        self._mesh = unsigned(cells.indptr), unsigned(cells.indices), cells.points, cells.couplings(), unsigned(order)

    def __call__(self, u: Vector, k: Vector, tau: Vector) -> Vector:
        """`k` holds h^α and its derivative."""
        velocity = np.zeros((len(u), 2))
        _fit(self._mesh, tau, u, k, self._alpha, velocity, n_threads())
        return velocity


_Mesh = tuple[Unsigned, Unsigned, Vector, Vector, Unsigned]


@threaded
def _fit(mesh: _Mesh, tau: Vector, u: Vector, k: Vector, alpha: float, v: Vector, n_threads: int) -> None:
    for thread in prange(n_threads):
        for start in range(thread * _RUN, len(u), n_threads * _RUN):
            _fit_run(mesh, tau, u, k, alpha, start, min(start + _RUN, len(u)), v)


@kernel
def _fit_run(mesh: _Mesh, tau: Vector, u: Vector, k: Vector, alpha: float, start: int, stop: int, v: Vector) -> None:
    """A uniform v gives each edge d a flux over depth of w v·d. So solve (Σ w d dᵀ) v = Σ d flux / depth."""
    (indptr, indices, points, w, order), film = mesh, _FILM**alpha
    for i in range(np.uint64(start), np.uint64(stop)):
        if k[i, 0] <= film:
            continue
        xx = xy = yy = fx = fy = 0.0
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            x, y = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1]
            drop = tau[p] * (u[i] - u[j])
            flux = max(drop, 0.0) * k[i, 1] + min(drop, 0.0) * k[j, 1]
            xx, xy, yy = xx + w[p] * x * x, xy + w[p] * x * y, yy + w[p] * y * y
            fx, fy = fx + flux * x, fy + flux * y
        determinant = xx * yy - xy * xy
        if determinant > 1e-12 * (xx + yy) ** 2:
            scale = 1 / (alpha * determinant)
            v[order[i], 0], v[order[i], 1] = (yy * fx - xy * fy) * scale, (xx * fy - xy * fx) * scale
