"""Continuous functions of any degree on a grid of boxes, in the hierarchical basis. Degree 1 is Q1.

scikit-fem has no such elements in 3D and no cut cells. On equal boxes, sum factorisation is also many times as fast.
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
from .polynomials import along, hierarchical, inverse, lobatto, tabulate
from .quadrature import Batch, CutBatch, Quadrature, Rule
from .space import Bilinear, Derivative, Linear

_SMALL = 20_000  # entries of a Kronecker product, up to which one product with it beats one for each axis


class BoxSpace:
    """Each function has a place on a lattice with `degree` steps to a cell, and is a vertex's if that is on the grid.

    The `trunk` space keeps the products whose factors of degree 2 and more add up to at most `degree`.
    """

    def __init__(
        self, grid: Grid, degree: int, quadrature: Quadrature, obstacles: Obstacles | None = None, trunk: bool = False
    ) -> None:
        self.grid, self.degree, self._family, d = grid, degree, hierarchical(degree), grid.dimension
        modes = np.indices((degree + 1,) * d).reshape(d, -1)
        self._kept = np.flatnonzero((modes * (modes > 1)).sum(axis=0) <= (degree if trunk else np.inf))
        self._modes = modes[:, self._kept]
        self.lattice = tuple(
            count * degree + (not wraps) for count, wraps in zip(grid.shape, grid.periodic, strict=True)
        )
        steps, cells = np.array([0, degree, *range(1, degree)])[self._modes], np.indices(grid.shape).reshape(d, -1, 1)
        numbers = np.ravel_multi_index(tuple(cells * degree + steps[:, None]), self.lattice, mode="wrap")
        used = np.bincount(numbers.ravel()) > 0
        self.dofs = (np.cumsum(used, dtype=np.int32) - 1)[numbers]  # (cells, functions)
        self.places = np.stack(np.unravel_index(np.flatnonzero(used), self.lattice), axis=1).astype(np.int32)
        self.size, self.ones = len(self.places), (self.places % degree == 0).all(axis=1)
        self._rule = cache(lambda side: Rule(grid, quadrature, obstacles, 2 * degree, side))
        self._tables: dict[object, list[Vector]] = {}

    @property
    def points(self) -> Vector:
        return self.grid.ends[:, 0] + self.places * (self.grid.h / self.degree)

    @property
    def open_cells(self) -> Indices:
        return self._rule(None).open_cells

    @cached_property
    def pattern(self) -> Pattern:
        starts = np.arange(0, self.dofs.size + 1, self.dofs.shape[1])
        cells = sp.csr_array((np.ones(self.dofs.size, dtype=np.float32), self.dofs.ravel(), starts))
        return Pattern(as_csr(cells.T @ cells))

    def matrix(self, terms: Callable[[Points], Bilinear], side: int | None = None) -> sp.csr_array:
        pattern, n = self.pattern, self.degree + 1
        entries = np.ravel_multi_index(
            tuple(self._modes[:, :, None] * n + self._modes[:, None]), (n * n,) * len(self._modes)
        )
        values = np.zeros(len(pattern.indices))
        for batch in self._rule(side).batches(n ** (2 * self.grid.dimension)):
            # No inverse estimate bounds second derivatives on a sliver of a cell, and SUPG's would make it unstable.
            order = 1 if isinstance(batch, CutBatch) else 2
            if parts := [
                (pair, value) for pair, value in terms(batch.x).items() if len(pair[1]) <= order and np.any(value)
            ]:
                blocks = reduce(np.add, (self._integrals(batch, value, *derivatives) for derivatives, value in parts))
                _scatter(pattern.indptr, pattern.indices, self.dofs[batch.cells], entries, blocks, values)
        return pattern.matrix(values)

    def vector(self, terms: Callable[[Points], Linear], side: int | None = None) -> Vector:
        values = np.zeros(self.size)
        for batch in self._rule(side).batches():
            for derivative, value in terms(batch.x).items():
                if np.any(value):
                    blocks = self._integrals(batch, value, derivative)[:, self._kept]
                    values += np.bincount(self.dofs[batch.cells].ravel(), blocks.ravel(), self.size)
        return values

    def clear(self, x: Points) -> Mask | bool:
        if (clear := self._rule(None).clear).all():
            return True
        first = (slice(None), *[slice(1)] * (x[0].ndim - 1))  # each row of points is in one cell
        return clear[self.grid.locate([axis[first].ravel() for axis in x])[0]].reshape(x[0][first].shape)

    def on_side(self, side: int) -> Indices:
        return np.flatnonzero(self.places[:, side // 2] == side % 2 * (self.lattice[side // 2] - 1)).astype(np.int32)

    def interpolated(self, side: int, function: Callable[[Points], Vector]) -> Vector:
        """At the Gauss-Lobatto points of each face."""
        cells, nodes, d = self.grid.on_side(side), lobatto(self.degree), self.grid.dimension
        x = self.grid.points(
            cells, [np.full_like(nodes, 2 * (side % 2) - 1) if a == side // 2 else nodes for a in range(d)]
        )
        weights = along(np.broadcast_to(function(x), x[0].shape), [inverse(tabulate(self._family, nodes)).T] * d)
        u = np.zeros(self.size)
        u[self.dofs[cells]] = weights.reshape(len(cells), -1)[:, self._kept]
        return u[self.on_side(side)]

    def probes(self, x: Points) -> sp.csr_array:
        cells, local = self.grid.locate(x)
        factors = (tabulate(self._family, at)[:, modes] for at, modes in zip(local.T, self._modes, strict=True))
        values = reduce(np.multiply, factors)
        starts = np.arange(0, values.size + 1, values.shape[1])
        return sp.csr_array((values.ravel(), self.dofs[cells].ravel(), starts), shape=(len(cells), self.size))

    def function(self, u: Vector) -> Piecewise:
        shape = (self.degree + 1,) * self.grid.dimension
        weights = np.zeros((self.grid.size, np.prod(shape)))
        weights[:, self._kept] = u[self.dofs]
        return Piecewise(self.grid, self._family, weights.reshape(-1, *shape))

    def _integrals(self, batch: Batch, value: Vector, *derivatives: Derivative) -> Vector:
        """On each cell, of the value times each function's derivative, or times each product of two."""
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
        return along(batch.weighed(value).reshape(-1, *map(len, tables)), tables).reshape(len(batch.cells), -1)


@kernel
def _scatter(
    indptr: Indices, indices: Indices, dofs: Indices, entries: Indices, blocks: Vector, values: Vector
) -> None:
    place = np.empty(len(indptr), np.int32)
    for cell in range(len(dofs)):
        for i, row in enumerate(dofs[cell]):
            for p in range(indptr[row], indptr[row + 1]):
                place[indices[p]] = p
            for j, column in enumerate(dofs[cell]):
                values[place[column]] += blocks[cell, entries[i, j]]
