"""Discontinuous functions, by their values at the Gauss-Lobatto nodes of each cell, and their derivatives."""

import numpy as np
from numba import prange

from preconditioners.compiled import Vector, kernel, threaded

from ...core.fields import Points
from .grid import Grid
from .piecewise import Piecewise
from .polynomials import gauss, lagrange, lobatto, tabulate

_NONE = np.empty((0, 0, 0, 0))


class NodalSpace:
    """A function is one array, with `degree` + 1 values for each cell along each axis. The mass matrix is exact."""

    def __init__(self, grid: Grid, degree: int) -> None:
        self.grid, nodes, self._n = grid, lobatto(degree), degree + 1
        self.shape, self._family = tuple(count * self._n for count in grid.shape), lagrange(nodes)
        at, weights = gauss(self._n)
        values = tabulate(self._family, at)
        self._inverse_mass = np.linalg.inv(values.T * weights @ values)
        self._D, self._lift = tabulate(self._family, nodes, 1), np.ascontiguousarray(self._inverse_mass[[0, -1]])
        self._weights = [np.tile(weights @ values * h / 2, count) for h, count in zip(grid.h, grid.shape, strict=True)]
        lines = [(each[:-1, None] * (1 - nodes) + each[1:, None] * (1 + nodes)).ravel() / 2 for each in grid.lines]
        self.x: Points = np.meshgrid(*lines, indexing="ij")
        self.penalty = float(self._n)  # times a / h, on the distance from a side's value
        self.stiffest = self.radius(0.0) ** 2 + 4 * self.penalty * self._lift[0, 0] + 4 * self._lift[0, 0] ** 2

    def radius(self, upwind: float) -> float:
        """Of the spectrum of advection at unit speed on cells of unit length, by Fourier analysis."""
        shift, (first, last) = np.exp(1j * np.linspace(0, np.pi, 33))[:, None, None], np.eye(self._n)[[0, -1]]
        left = self._lift[0][:, None] * (1 + upwind) / 2 * (last / shift - first)
        right = self._lift[1][:, None] * (1 - upwind) / 2 * (first * shift - last)
        return float(2 * np.abs(np.linalg.eigvals(self._D + right - left)).max())

    def on_side(self, side: int) -> Points:
        return [axis.take([-(side % 2)], side // 2) for axis in self.x]

    def ends(self, axis: int, values: Vector) -> Vector:
        """A copy of the values on the two sides of an axis."""
        return np.stack([values.take([0], axis), values.take([-1], axis)])

    def integral(self, values: Vector, across: int | None = None) -> float:
        """Over the box, or over a side."""
        total = np.broadcast_to(values, [1 if axis == across else n for axis, n in enumerate(self.shape)])
        for axis, weights in reversed(list(enumerate(self._weights))):
            total = total[..., 0] if axis == across else np.einsum("...k,k", total, weights)
        return float(total)

    def add_derivative(
        self, axis: int, u: Vector, c: Vector, more: Vector | None, upwind: float, ends: Vector, sign: float, to: Vector
    ) -> None:
        """Add `sign` times the derivative of c u + `more` along an axis. `ends` is that flux on the two sides."""
        shape = int(np.prod(self.shape[:axis])), self.grid.shape[axis], self._n, -1
        scale, extra = sign * 2 / self.grid.h[axis], _NONE if more is None else more.reshape(shape)
        arrays = u.reshape(shape), c.reshape(shape), extra, ends.reshape(2, shape[0], -1)
        _derive(
            *arrays, self.grid.periodic[axis], float(upwind), scale * self._D, scale * self._lift, to.reshape(shape)
        )

    def blended(self, u: Vector, v: Vector, change: Vector, share: float, dt: float) -> Vector:
        """`share` u + (1 − `share`) (v + Δt `change`), in the place of `change`."""
        _blend(u.reshape(-1), v.reshape(-1), change.reshape(-1), share, dt)
        return change

    def projected(self, points: Vector, shares: Vector) -> Vector:
        """The L² projection of some point masses."""
        (cells, local), grid, d = self.grid.locate(list(points)), self.grid, self.grid.dimension
        values, blocks = shares, np.zeros((grid.size, *[self._n] * d))
        for axis in range(d):
            row = tabulate(self._family, local[:, axis]) @ self._inverse_mass * 2 / grid.h[axis]
            values = values[..., None] * row.reshape(-1, *[1] * axis, self._n)
        np.add.at(blocks, cells, values)
        order = np.arange(2 * d).reshape(2, d).T.ravel()
        return blocks.reshape(*grid.shape, *[self._n] * d).transpose(order).reshape(self.shape)

    def function(self, u: Vector) -> Piecewise:
        d = self.grid.dimension
        blocks = u.reshape([size for count in self.grid.shape for size in (count, self._n)])
        blocks = blocks.transpose(*range(0, 2 * d, 2), *range(1, 2 * d, 2))
        return Piecewise(self.grid, self._family, blocks.reshape(-1, *[self._n] * d))


@threaded
def _blend(u: Vector, v: Vector, change: Vector, share: float, dt: float) -> None:
    for i in prange(len(u)):
        stepped = v[i] + dt * change[i]
        change[i] = stepped + share * (u[i] - stepped)


@threaded
def _derive(
    u: Vector, c: Vector, more: Vector, ends: Vector, wraps: bool, upwind: float, D: Vector, lift: Vector, to: Vector
) -> None:
    """The strong form. The arrays are (before, cells, nodes, after), around the axis."""
    for task in prange(u.shape[0] * u.shape[1]):
        _derive_cell(task // u.shape[1], task % u.shape[1], u, c, more, ends, wraps, upwind, D, lift, to)


@kernel
def _flux(u: Vector, c: Vector, more: Vector, b: int, cell: int, i: int, a: int) -> float:
    return c[b, cell, i, a] * u[b, cell, i, a] + (more[b, cell, i, a] if len(more) else 0.0)


@kernel
def _between(u: Vector, c: Vector, more: Vector, upwind: float, b: int, left: int, right: int, a: int) -> float:
    """The numerical flux. Both cells get the same bits, so mass is kept."""
    last = u.shape[2] - 1
    mean = (_flux(u, c, more, b, left, last, a) + _flux(u, c, more, b, right, 0, a)) / 2
    speed = max(abs(c[b, left, last, a]), abs(c[b, right, 0, a]))
    return mean - upwind * speed / 2 * (u[b, right, 0, a] - u[b, left, last, a])


@kernel
def _derive_cell(
    b: int,
    cell: int,
    u: Vector,
    c: Vector,
    more: Vector,
    ends: Vector,
    wraps: bool,
    upwind: float,
    D: Vector,
    lift: Vector,
    to: Vector,
) -> None:
    cells, n = u.shape[1], u.shape[2]
    before, after = (cell - 1) % cells, (cell + 1) % cells
    for a in range(u.shape[3]):
        left = _between(u, c, more, upwind, b, before, cell, a) if wraps or cell else ends[0, b, a]
        right = _between(u, c, more, upwind, b, cell, after, a) if wraps or after else ends[1, b, a]
        left, right = left - _flux(u, c, more, b, cell, 0, a), right - _flux(u, c, more, b, cell, n - 1, a)
        for i in range(n):
            total = lift[1, i] * right - lift[0, i] * left
            for j in range(n):
                total += D[i, j] * _flux(u, c, more, b, cell, j, a)
            to[b, cell, i, a] += total
