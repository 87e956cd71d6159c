"""The space and the derivative operator of the nodal discontinuous Galerkin method."""

import numpy as np

from preconditioners.compiled import Vector, kernel, threaded

from ...core.fields import Points
from .grid import Grid
from .piecewise import Piecewise
from .polynomials import gauss, lagrange, lobatto, tabulate

_NONE = np.empty((0, 0, 0, 0))  # stands for None in the kernels


class NodalSpace:
    """Discontinuous piecewise polynomials, stored as their values at the Gauss-Lobatto nodes of each cell.

    A function is one d-dimensional array, with `degree` + 1 values for each cell along each axis. The mass matrix is
    exact, and not lumped.

    Parameters
    ----------
    grid : Grid
        The cells.
    degree : int
        The polynomial degree along each axis.

    Attributes
    ----------
    shape : tuple of int
        The shape of a function's array.
    x : sequence of ndarray
        The coordinates of the nodes along each axis, in m.
    penalty : float
        On a side with a given value g, the diffusive flux has the extra term `penalty` (a / h) (u − g).
    diffusion_radius : float
        A bound on the spectral radius of the diffusion operator, for unit diffusivity and cells of unit width.
    """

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
        self.penalty = float(self._n)
        self.diffusion_radius = (
            self.advection_radius(0.0) ** 2 + 4 * self.penalty * self._lift[0, 0] + 4 * self._lift[0, 0] ** 2
        )

    def advection_radius(self, upwind: float) -> float:
        """Return the spectral radius of advection at unit speed on cells of unit width, by Fourier analysis.

        Parameters
        ----------
        upwind : float
            The upwinding of the numerical flux, from 0 (central) to 1.
        """
        shift, (first, last) = np.exp(1j * np.linspace(0, np.pi, 33))[:, None, None], np.eye(self._n)[[0, -1]]
        left = self._lift[0][:, None] * (1 + upwind) / 2 * (last / shift - first)
        right = self._lift[1][:, None] * (1 - upwind) / 2 * (first * shift - last)
        return float(2 * np.abs(np.linalg.eigvals(self._D + right - left)).max())

    def on_side(self, side: int) -> Points:
        """Return the coordinates of the nodes on a `side`, which is an index in `SIDES`."""
        return [axis.take([-(side % 2)], side // 2) for axis in self.x]

    def ends(self, axis: int, values: Vector) -> Vector:
        """Return a copy of the `values` on the low and the high side of an `axis`, stacked."""
        return np.stack([values.take([0], axis), values.take([-1], axis)])

    def integral(self, values: Vector, across: int | None = None) -> float:
        """Integrate nodal `values` over the box, or over a side that is normal to the axis `across`."""
        total = np.broadcast_to(values, [1 if axis == across else n for axis, n in enumerate(self.shape)])
        for axis, weights in reversed(list(enumerate(self._weights))):
            total = total[..., 0] if axis == across else np.einsum("...k,k", total, weights)
        return float(total)

    def add_derivative(
        self, axis: int, u: Vector, c: Vector, more: Vector | None, upwind: float, ends: Vector, sign: float, to: Vector
    ) -> None:
        """Add the DG derivative of the flux ``c u + more`` along one axis to an array, in place.

        Parameters
        ----------
        axis : int
            The axis of the derivative.
        u, c : ndarray
            The function, and the velocity component along that axis.
        more : ndarray or None
            A further flux, such as the diffusive one. It is averaged across faces.
        upwind : float
            The upwinding of c u across faces, from 0 (central) to 1.
        ends : ndarray
            The numerical flux on the two sides of the box, stacked as by `ends`. A periodic axis ignores it.
        sign : float
            The factor of the derivative.
        to : ndarray
            The array to add to.
        """
        shape = int(np.prod(self.shape[:axis])), self.grid.shape[axis], self._n, -1
        scale, extra = sign * 2 / self.grid.h[axis], _NONE if more is None else more.reshape(shape)
        arrays = u.reshape(shape), c.reshape(shape), extra, ends.reshape(2, shape[0], -1)
        _derive(
            range(shape[0] * shape[1]),
            *arrays,
            self.grid.periodic[axis],
            float(upwind),
            scale * self._D,
            scale * self._lift,
            to.reshape(shape),
        )

    def runge_kutta_stage(self, u: Vector, v: Vector, change: Vector, share: float, dt: float) -> Vector:
        """Overwrite `change` with ``share * u + (1 - share) * (v + dt * change)``, and return it."""
        _blend(range(u.size), u.reshape(-1), v.reshape(-1), change.reshape(-1), share, dt)
        return change

    def project_points(self, points: Vector, shares: Vector) -> Vector:
        """Return the L² projection of point masses, which have the sizes `shares` and the (d, n) places `points`."""
        (cells, local), grid, d = self.grid.locate(list(points)), self.grid, self.grid.dimension
        values, blocks = shares, np.zeros((grid.size, *[self._n] * d))
        for axis in range(d):
            row = tabulate(self._family, local[:, axis]) @ self._inverse_mass * 2 / grid.h[axis]
            values = values[..., None] * row.reshape(-1, *[1] * axis, self._n)
        np.add.at(blocks, cells, values)
        order = np.arange(2 * d).reshape(2, d).T.ravel()
        return blocks.reshape(*grid.shape, *[self._n] * d).transpose(order).reshape(self.shape)

    def function(self, u: Vector) -> Piecewise:
        """Return an evaluator of the function with the nodal values `u`. See `Space.function`."""
        d = self.grid.dimension
        blocks = u.reshape([size for count in self.grid.shape for size in (count, self._n)])
        blocks = blocks.transpose(*range(0, 2 * d, 2), *range(1, 2 * d, 2))
        return Piecewise(self.grid, self._family, blocks.reshape(-1, *[self._n] * d))


@threaded(grain=4096)
def _blend(span: range, u: Vector, v: Vector, change: Vector, share: float, dt: float) -> None:
    for i in span:
        stepped = v[i] + dt * change[i]
        change[i] = stepped + share * (u[i] - stepped)


@threaded(grain=8)
def _derive(
    span: range,
    u: Vector,
    c: Vector,
    more: Vector,
    ends: Vector,
    periodic: bool,
    upwind: float,
    D: Vector,
    lift: Vector,
    to: Vector,
) -> None:
    """Add the derivative in strong form. Arrays have the shape (earlier axes, cells, nodes, later axes)."""
    for task in span:
        _derive_cell(task // u.shape[1], task % u.shape[1], u, c, more, ends, periodic, upwind, D, lift, to)


@kernel
def _flux(u: Vector, c: Vector, more: Vector, b: int, cell: int, i: int, a: int) -> float:
    return c[b, cell, i, a] * u[b, cell, i, a] + (more[b, cell, i, a] if len(more) else 0.0)


@kernel
def _between(u: Vector, c: Vector, more: Vector, upwind: float, b: int, left: int, right: int, a: int) -> float:
    """Return the numerical flux between two cells. Both compute it identically, so mass is conserved."""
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
    periodic: bool,
    upwind: float,
    D: Vector,
    lift: Vector,
    to: Vector,
) -> None:
    cells, n = u.shape[1], u.shape[2]
    before, after = (cell - 1) % cells, (cell + 1) % cells
    for a in range(u.shape[3]):
        left = _between(u, c, more, upwind, b, before, cell, a) if periodic or cell else ends[0, b, a]
        right = _between(u, c, more, upwind, b, cell, after, a) if periodic or after else ends[1, b, a]
        left, right = left - _flux(u, c, more, b, cell, 0, a), right - _flux(u, c, more, b, cell, n - 1, a)
        for i in range(n):
            total = lift[1, i] * right - lift[0, i] * left
            for j in range(n):
                total += D[i, j] * _flux(u, c, more, b, cell, j, a)
            to[b, cell, i, a] += total
