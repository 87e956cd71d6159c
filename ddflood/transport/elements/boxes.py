"""Continuous elements of any degree on a Cartesian grid, with cut cells.

scikit-fem is not used here, because it has neither these elements in 3D nor cut cells. On equal cells, sum
factorisation is also much faster than general assembly.
"""

from collections.abc import Callable
from functools import cache, cached_property, reduce

import numpy as np
import scipy.sparse as sp

from preconditioners.compiled import Indices, Mask, Vector, kernel
from preconditioners.sparse import Pattern, as_csr

from ...core.fields import Points
from ..geometry.obstacles import Obstacles
from .grid import Grid
from .piecewise import Piecewise
from .polynomials import apply_kronecker, hierarchical, inverse, lobatto, tabulate
from .quadrature import Batch, CutBatch, Quadrature, Rule
from .space import Bilinear, Derivative, Linear

_SMALL = 20_000  # a Kronecker product with at most this many entries is faster formed than applied axis by axis


class BoxSpace:
    """The `Space` of continuous piecewise polynomials on a grid, in the hierarchical basis. Degree 1 is Q1.

    Basis functions are numbered by their place on a lattice that has `degree` steps to a cell. A function whose place
    is a vertex of the grid is that vertex's multilinear function. The others belong to edges, faces and interiors.

    Parameters
    ----------
    grid : Grid
        The cells.
    degree : int
        The polynomial degree p.
    quadrature : Quadrature
        How cells are integrated.
    obstacles : Obstacles, optional
        What is cut out of the cells.
    trunk : bool
        Use the trunk space and not the full tensor product. It keeps a product of 1D functions only if the degrees
        of its factors of degree 2 or more add up to at most p.

    Attributes
    ----------
    lattice : tuple of int
        The number of lattice points along each axis.
    places : ndarray of int, shape (size, d)
        The place of each basis function on the lattice.
    dofs : ndarray of int, shape (cells, functions in a cell)
        The basis functions of each cell.

    References
    ----------
    Cai (2013), Finite Cell Method for Transport Problems in Porous Media, section 3.2.2.
    """

    def __init__(
        self, grid: Grid, degree: int, quadrature: Quadrature, obstacles: Obstacles | None = None, trunk: bool = False
    ) -> None:
        self.grid, self.degree, self._family, d = grid, degree, hierarchical(degree), grid.dimension
        modes = np.indices((degree + 1,) * d).reshape(d, -1)
        self._retained = np.flatnonzero((modes * (modes > 1)).sum(axis=0) <= (degree if trunk else np.inf))
        self._modes = modes[:, self._retained]
        self.lattice = tuple(
            count * degree + (not periodic) for count, periodic in zip(grid.shape, grid.periodic, strict=True)
        )
        steps, cells = np.array([0, degree, *range(1, degree)])[self._modes], np.indices(grid.shape).reshape(d, -1, 1)
        numbers = np.ravel_multi_index(tuple(cells * degree + steps[:, None]), self.lattice, mode="wrap")
        used = np.bincount(numbers.ravel()) > 0
        self.dofs = (np.cumsum(used, dtype=np.int32) - 1)[numbers]
        self.places = np.stack(np.unravel_index(np.flatnonzero(used), self.lattice), axis=1).astype(np.int32)
        self.size, self.ones = len(self.places), (self.places % degree == 0).all(axis=1)
        self._rule = cache(lambda side: Rule(grid, quadrature, obstacles, 2 * degree, side))
        self._tables: dict[object, list[Vector]] = {}

    @property
    def points(self) -> Vector:
        """The (size, d) coordinates of the places, in m. For degree 1 these are the nodes."""
        return self.grid.ends[:, 0] + self.places * (self.grid.h / self.degree)

    @property
    def open_cells(self) -> Indices:
        """The cells that are not known to lie wholly inside obstacles."""
        return self._rule(None).open_cells

    @cached_property
    def pattern(self) -> Pattern:
        """The sparsity pattern that all matrices of this space share."""
        starts = np.arange(0, self.dofs.size + 1, self.dofs.shape[1])
        cells = sp.csr_array((np.ones(self.dofs.size, dtype=np.float32), self.dofs.ravel(), starts))
        return Pattern(as_csr(cells.T @ cells))

    def matrix(self, terms: Callable[[Points], Bilinear], side: int | None = None) -> sp.csr_array:
        """Assemble a bilinear form.

        Parameters
        ----------
        terms : callable
            Takes points, and returns the coefficient of each pair of a test and a trial derivative.
        side : int, optional
            Integrate over this side, an index in `SIDES`, and not over the box.
        """
        pattern, n = self.pattern, self.degree + 1
        entries = np.ravel_multi_index(
            tuple(self._modes[:, :, None] * n + self._modes[:, None]), (n * n,) * len(self._modes)
        )
        values = np.zeros(len(pattern.indices))
        for batch in self._rule(side).batches(n ** (2 * self.grid.dimension)):
            # Cut cells leave out SUPG's second derivatives. No inverse estimate bounds them on a sliver of a cell,
            # so they would make the method unstable.
            order = 1 if isinstance(batch, CutBatch) else 2
            if parts := [
                (pair, value) for pair, value in terms(batch.x).items() if len(pair[1]) <= order and np.any(value)
            ]:
                blocks = reduce(np.add, (self._integrals(batch, value, *derivatives) for derivatives, value in parts))
                _scatter(pattern.indptr, pattern.indices, self.dofs[batch.cells], entries, blocks, values)
        return pattern.matrix(values)

    def vector(self, terms: Callable[[Points], Linear], side: int | None = None) -> Vector:
        """Assemble a linear form.

        Parameters
        ----------
        terms : callable
            Takes points, and returns the coefficient of each derivative of the test function.
        side : int, optional
            Integrate over this side, an index in `SIDES`, and not over the box.
        """
        values = np.zeros(self.size)
        for batch in self._rule(side).batches():
            for derivative, value in terms(batch.x).items():
                if np.any(value):
                    blocks = self._integrals(batch, value, derivative)[:, self._retained]
                    values += np.bincount(self.dofs[batch.cells].ravel(), blocks.ravel(), self.size)
        return values

    def uncut(self, x: Points) -> Mask | bool:
        """Return which quadrature points lie in cells that no obstacle touches.

        Parameters
        ----------
        x : sequence of ndarray
            The points, as `matrix` or `vector` passed them to `terms`.
        """
        if (uncut := self._rule(None).uncut).all():
            return True
        first = (slice(None), *[slice(1)] * (x[0].ndim - 1))  # each row of points is in one cell
        return uncut[self.grid.locate([axis[first].ravel() for axis in x])[0]].reshape(x[0][first].shape)

    def on_side(self, side: int) -> Indices:
        """Return the basis functions that are not zero on a side.

        Parameters
        ----------
        side : int
            The side of the box, as an index in `SIDES`.
        """
        return np.flatnonzero(self.places[:, side // 2] == side % 2 * (self.lattice[side // 2] - 1)).astype(np.int32)

    def interpolate(self, side: int, function: Callable[[Points], Vector]) -> Vector:
        """Interpolate a function at the Gauss-Lobatto points of a side.

        Parameters
        ----------
        side : int
            The side of the box, as an index in `SIDES`.
        function : callable
            Takes points, and returns the values there.
        """
        cells, nodes, d = self.grid.on_side(side), lobatto(self.degree), self.grid.dimension
        x = self.grid.points(
            cells, [np.full_like(nodes, 2 * (side % 2) - 1) if a == side // 2 else nodes for a in range(d)]
        )
        weights = apply_kronecker(
            np.broadcast_to(function(x), x[0].shape), [inverse(tabulate(self._family, nodes)).T] * d
        )
        u = np.zeros(self.size)
        u[self.dofs[cells]] = weights.reshape(len(cells), -1)[:, self._retained]
        return u[self.on_side(side)]

    def probes(self, x: Points) -> sp.csr_array:
        """Return the value of each basis function at each point.

        Parameters
        ----------
        x : sequence of ndarray
            A flat array of coordinates for each axis, in m.
        """
        cells, local = self.grid.locate(x)
        factors = (tabulate(self._family, at)[:, modes] for at, modes in zip(local.T, self._modes, strict=True))
        values = reduce(np.multiply, factors)
        starts = np.arange(0, values.size + 1, values.shape[1])
        return sp.csr_array((values.ravel(), self.dofs[cells].ravel(), starts), shape=(len(cells), self.size))

    def function(self, u: Vector) -> Piecewise:
        """Return an evaluator of the function with the weights `u`.

        Parameters
        ----------
        u : ndarray
            The weight of each basis function.

        Returns
        -------
        callable
            Takes a flat array of coordinates for each of the d axes. Returns an array of shape (1 + d, n), with the
            values followed by the components of the gradient.
        """
        shape = (self.degree + 1,) * self.grid.dimension
        weights = np.zeros((self.grid.size, np.prod(shape)))
        weights[:, self._retained] = u[self.dofs]
        return Piecewise(self.grid, self._family, weights.reshape(-1, *shape))

    def _integrals(self, batch: Batch, value: Vector, *derivatives: Derivative) -> Vector:
        """Integrate over each cell `value` times a derivative of each basis function, or of each pair of them."""
        if (key := (derivatives, *(nodes.tobytes() for nodes in batch.nodes))) not in self._tables:
            tables = []
            for axis, (nodes, h) in enumerate(zip(batch.nodes, self.grid.h, strict=True)):
                factors = [
                    tabulate(self._family, nodes, k) * (2 / h) ** k for k in (d.count(axis) for d in derivatives)
                ]
                tables.append(reduce(lambda u, v: (u[:, :, None] * v[:, None]).reshape(len(u), -1), factors))
            small = np.prod([table.size for table in tables]) <= _SMALL
            self._tables[key] = [reduce(lambda u, v: np.kron(u, v), tables)] if small else tables
        tables = self._tables[key]
        return apply_kronecker(batch.node_weights(value).reshape(-1, *map(len, tables)), tables).reshape(
            len(batch.cells), -1
        )


@kernel
def _scatter(
    indptr: Indices, indices: Indices, dofs: Indices, entries: Indices, blocks: Vector, values: Vector
) -> None:
    """Add the element matrices `blocks` into the `values` of a CSR matrix."""
    place = np.empty(len(indptr), np.int32)
    for cell in range(len(dofs)):
        for i, row in enumerate(dofs[cell]):
            for p in range(indptr[row], indptr[row + 1]):
                place[indices[p]] = p
            for j, column in enumerate(dofs[cell]):
                values[place[column]] += blocks[cell, entries[i, j]]
