"""Velocities at the nodes, from the fluxes along the edges."""

import numpy as np

from preconditioners.compiled import Unsigned, Vector, kernel, unsigned

from .cells import Cells

_FILM = 1e-4  # m: less water than this has no velocity


class Velocity:
    """The least-squares fit to the speeds along a node's edges.

    The level's own gradient would not do: at a shore it is the slope of the dry bank.
    """

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self._weights = np.zeros(len(cells.indices))
        self._weights[cells.edge_entries] = np.maximum(cells.edge_weights.sum(axis=1), 0)[:, None]

    def __call__(self, u: Vector, depth: Vector, tau: Vector, alpha: float) -> Vector:
        cells = self._cells
        velocity = np.zeros((len(u), 2))
        root = np.where(depth > _FILM, depth ** (alpha - 1), 0)
        _fit(unsigned(cells.indptr), unsigned(cells.indices), cells.points, self._weights, tau, u, root, velocity)
        return velocity


@kernel
def _fit(
    indptr: Unsigned, indices: Unsigned, points: Vector, w: Vector, tau: Vector, u: Vector, root: Vector, v: Vector
) -> None:
    """A uniform v gives each edge d a flux over depth of w v·d. So solve (Σ w d dᵀ) v = Σ d flux / depth."""
    for i in range(len(u)):
        xx = xy = yy = fx = fy = 0.0
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            x, y = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1]
            drop = tau[p] * (u[i] - u[j])
            flux = drop * (root[i] if drop > 0 else root[j])
            xx, xy, yy = xx + w[p] * x * x, xy + w[p] * x * y, yy + w[p] * y * y
            fx, fy = fx + flux * x, fy + flux * y
        determinant = xx * yy - xy * xy
        if root[i] > 0 and determinant > 1e-12 * (xx + yy) ** 2:
            v[i, 0], v[i, 1] = (yy * fx - xy * fy) / determinant, (xx * fy - xy * fx) / determinant
