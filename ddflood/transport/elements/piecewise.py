"""Evaluating a function that is a polynomial on each cell of a grid."""

import numpy as np

from preconditioners.compiled import Indices, Vector, threaded

from ...core.fields import Points
from .grid import Grid
from .polynomials import apply_kronecker


class Piecewise:
    """A piecewise polynomial, stored as a Legendre series in each cell.

    Parameters
    ----------
    grid : Grid
        The cells.
    family : ndarray, shape (k, k)
        The 1D basis polynomials, as columns of Legendre coefficients.
    weights : ndarray, shape (cells, k, ..., k)
        The weight of each product of those polynomials in each cell.
    """

    def __init__(self, grid: Grid, family: Vector, weights: Vector) -> None:
        self._grid, series = grid, apply_kronecker(weights, [family.T] * grid.dimension)
        self._series = np.ascontiguousarray(series.reshape(series.shape + (1,) * (3 - grid.dimension)))

    def __call__(self, x: Points) -> Vector:
        """Return the (1 + d, n) values and gradient at points `x`, which has a flat array for each axis."""
        rows = np.empty((4, len(x[0])))
        _evaluate(range(rows.shape[1]), self._series, *self._grid.locate(x), rows)
        rows = rows[: 1 + len(x)]
        rows[1:] *= 2 / self._grid.h[:, None]
        return rows


@threaded(grain=256)
def _evaluate(span: range, series: Vector, cells: Indices, local: Vector, rows: Vector) -> None:
    """Sum the series and its derivatives at some points. L and dL hold Legendre's polynomials, by recurrence."""
    L, dL = np.ones((3, series.shape[1])), np.zeros((3, series.shape[1]))
    for n in span:
        for axis in range(local.shape[1]):
            x = L[axis, 1] = local[n, axis]
            dL[axis, 1] = 1
            for k in range(1, series.shape[1] - 1):
                L[axis, k + 1] = ((2 * k + 1) * x * L[axis, k] - k * L[axis, k - 1]) / (k + 1)
                dL[axis, k + 1] = dL[axis, k - 1] + (2 * k + 1) * L[axis, k]
        cell, u, ux, uy, uz = cells[n], 0.0, 0.0, 0.0, 0.0
        for i in range(series.shape[1]):
            v = vy = vz = 0.0
            for j in range(series.shape[2]):
                w = wz = 0.0
                for k in range(series.shape[3]):
                    w, wz = w + series[cell, i, j, k] * L[2, k], wz + series[cell, i, j, k] * dL[2, k]
                v, vy, vz = v + w * L[1, j], vy + w * dL[1, j], vz + wz * L[1, j]
            u, ux, uy, uz = u + v * L[0, i], ux + v * dL[0, i], uy + vy * L[0, i], uz + vz * L[0, i]
        rows[0, n], rows[1, n], rows[2, n], rows[3, n] = u, ux, uy, uz
