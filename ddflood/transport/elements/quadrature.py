"""Integration over the cells of a grid, with obstacles cut out of them (Cai 2013, section 5.2).

A cell that a wall cuts is divided recursively, as a binary tree, quadtree or octree. The subcells at which the
division stops are called leaves.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from preconditioners.compiled import Indices, Mask, Vector, kernel, threaded

from ...core.fields import Points
from ..geometry.obstacles import Obstacles
from .grid import Grid
from .polynomials import gauss, lagrange, tabulate

_BATCH = 1_000_000  # about the largest array of a batch, in numbers
_MOST_LEAVES = 20_000_000


class Quadrature(NamedTuple):
    """The options of a quadrature rule.

    Attributes
    ----------
    points : int
        The number of Gauss points along each axis of a subcell.
    subcells : int
        The number of equal subcells along each axis of every cell.
    depth : int
        How many times a subcell that a wall cuts is halved.
    alpha : float
        The weight of the insides of obstacles. A tiny positive weight keeps matrices regular.

    References
    ----------
    Cai (2013), Finite Cell Method for Transport Problems in Porous Media, section 5.2.
    """

    points: int
    subcells: int = 1
    depth: int = 0
    alpha: float = 0.0


@dataclass(frozen=True)
class Batch:
    """Some cells with their quadrature points, few enough to be integrated in one array operation.

    Attributes
    ----------
    cells : ndarray of int
        The numbers of the cells.
    x : sequence of ndarray
        The coordinates of the quadrature points along each axis.
    weights : ndarray
        Their weights.
    nodes : list of ndarray
        The local coordinates, along each axis, at which the shape functions must be evaluated.
    """

    cells: Indices
    x: Points
    weights: Vector
    nodes: list[Vector]

    def node_weights(self, values: Vector) -> Vector:
        """Turn a coefficient into weights at the `nodes`.

        Parameters
        ----------
        values : ndarray
            The coefficient at the points `x`.

        Returns
        -------
        ndarray, shape (cells, k₁, ..., k_d)
            Weights such that the weighted sum of a polynomial at the nodes is the integral of it times the coefficient.
        """
        return np.broadcast_to(values * self.weights, self.x[0].shape)


@dataclass(frozen=True)
class CutBatch(Batch):
    """A batch of cut cells.

    A cut cell has thousands of quadrature points. Their weights are moved onto a few nodes by Lagrange interpolation,
    which is exact for the polynomials that are integrated. So shape functions are evaluated only at those nodes.

    Attributes
    ----------
    starts : ndarray of int
        The index of each cell's first leaf, and then the number of leaves.
    tables : list of ndarray, each of shape (leaves, q, k)
        Along each axis, the Lagrange polynomials of the k nodes at the q points of each leaf.
    """

    starts: Indices
    tables: list[Vector]

    def node_weights(self, values: Vector) -> Vector:
        """Move the weighted `values` from the points of the leaves onto the nodes. See `Batch.node_weights`."""
        X, Y, Z = [np.ones((len(self.weights), 1, 1))] * (3 - len(self.tables)) + self.tables
        gathered = np.zeros((len(self.cells), X.shape[2], Y.shape[2], Z.shape[2]))
        _gather(
            range(len(gathered)),
            self.starts,
            (values * self.weights).reshape(-1, X.shape[1], Y.shape[1], Z.shape[1]),
            X,
            Y,
            Z,
            gathered,
        )
        return gathered.reshape(-1, *map(len, self.nodes))


@threaded()
def _gather(span: range, starts: Indices, values: Vector, X: Vector, Y: Vector, Z: Vector, gathered: Vector) -> None:
    for cell in span:
        for leaf in range(starts[cell], starts[cell + 1]):
            _add_leaf(values[leaf], X[leaf], Y[leaf], Z[leaf], gathered[cell])


@kernel
def _add_leaf(values: Vector, X: Vector, Y: Vector, Z: Vector, gathered: Vector) -> None:
    """Add the values of one leaf to the nodes of its cell, one axis at a time."""
    line, plane = np.empty(Z.shape[1]), np.empty((Y.shape[1], Z.shape[1]))
    for i in range(len(X)):
        plane[:] = 0
        for j in range(len(Y)):
            line[:] = 0
            for k in range(len(Z)):
                for c in range(len(line)):
                    line[c] += values[i, j, k] * Z[k, c]
            for b in range(len(plane)):
                for c in range(len(line)):
                    plane[b, c] += Y[j, b] * line[c]
        for a in range(len(gathered)):
            for b in range(len(plane)):
                for c in range(len(line)):
                    gathered[a, b, c] += X[i, a] * plane[b, c]


class Rule:
    """A quadrature rule for all the cells of a grid, or for their faces on one side of the box.

    Parameters
    ----------
    grid : Grid
        The cells.
    quadrature : Quadrature
        The options.
    obstacles : Obstacles or None
        What is cut out.
    degree : int
        The highest degree, along one axis, of the polynomials that will be integrated over cut cells.
    side : int, optional
        The side to integrate over, as an index in `SIDES`.
    """

    def __init__(
        self, grid: Grid, quadrature: Quadrature, obstacles: Obstacles | None, degree: int, side: int | None = None
    ) -> None:
        self._grid, self._quadrature, self._obstacles, self._degree = grid, quadrature, obstacles, degree
        self._cells, self._side = grid.on_side(side), side
        self._spans = np.array([side is None or axis != side // 2 for axis in range(grid.dimension)])
        self._scale = np.prod(grid.h[self._spans] / 2)
        self._nodes, weights = self._along_axes(*gauss(quadrature.points, quadrature.subcells))
        self._weights = self._scale * reduce(np.multiply.outer, weights)
        self._share = np.ones(len(self._cells))
        if obstacles:
            whole = np.full((len(self._cells), grid.dimension), -1.0), np.full(len(self._cells), 2.0)
            touched, covered = self._meets(self._cells, *whole)
            self._share[touched] = quadrature.alpha
            self._leaves = self._split(self._cells[touched & ~covered])
            self._open: dict[tuple[int, int], Mask] = {}  # which points of each batch are outside the obstacles

    @property
    def open_cells(self) -> Indices:
        """The cells that are not known to lie wholly inside obstacles."""
        return np.union1d(self._cells[self.uncut], self._leaves[0]) if self._obstacles else self._cells

    @property
    def uncut(self) -> Mask:
        """Whether each cell is clear of all obstacles."""
        return self._share == 1

    def batches(self, width: int = 1) -> Iterator[Batch]:
        """Yield the cells in batches.

        A cut cell comes more than once: first whole with the weight α, and then its open part with the weight 1 − α.

        Parameters
        ----------
        width : int
            How many numbers the caller stores for each cell. It limits the size of a batch.
        """
        count = max(1, _BATCH // max(self._weights.size, width))
        for first in range(0, len(self._cells), count):
            cells, share = self._cells[first : first + count], self._share[first : first + count]
            weights = self._weights if (share == 1).all() else np.multiply.outer(share, self._weights)
            yield Batch(cells, self._grid.points(cells, self._nodes), weights, self._nodes)
        if self._obstacles and len(cells := self._leaves[0]):
            cost = self._quadrature.points ** self._spans.sum() + width * (np.diff(cells, prepend=-1) > 0)
            edges = np.flatnonzero(np.diff(np.cumsum(cost) // _BATCH, prepend=-1, append=-1))
            yield from (self._cut(first, last) for first, last in pairwise(edges.tolist()))

    def _along_axes(self, nodes: Vector, weights: Vector) -> tuple[list[Vector], list[Vector]]:
        """Repeat a 1D rule for each axis. The axis that is normal to the side gets one point, on the side."""
        end = np.array([2.0 * ((self._side or 0) % 2) - 1])
        return [nodes if spans else end for spans in self._spans], [weights if s else np.ones(1) for s in self._spans]

    def _local(self, low: Vector, size: Vector, nodes: list[Vector]) -> list[Vector]:
        """Return the local coordinates, in their cells, of the `nodes` of leaves with these corners and sizes."""
        inner = [low[:, [axis]] + size[:, None] * (at + 1) / 2 for axis, at in enumerate(nodes)]
        return [
            x if spans else np.broadcast_to(at, x.shape) for x, at, spans in zip(inner, nodes, self._spans, strict=True)
        ]

    def _meets(self, cells: Indices, low: Vector, size: Vector) -> tuple[Mask, Mask]:
        """Return which leaves touch an obstacle, and which lie inside one.

        A leaf is shrunk slightly, so that a wall along its edge does not count. A face is tested as a thin slab.
        """
        assert self._obstacles
        inset = np.array([-1 + 1e-9, 1 - 1e-9])
        inwards = np.array([1 - 1e-6, 1] if (self._side or 0) % 2 else [-1, -1 + 1e-6])
        x = self._grid.points(cells, self._local(low, size, [inset if spans else inwards for spans in self._spans]))
        low, high = (np.stack([axis.reshape(len(cells), 2 ** len(x))[:, end] for axis in x], axis=1) for end in (0, -1))
        return self._obstacles.meets(low, high)

    def _split(self, cells: Indices) -> list[Any]:
        """Divide cut cells recursively, and drop the leaves that lie inside obstacles.

        Returns the cell, the low corner and the size of each leaf, and whether a wall still cuts it.
        """
        low, size, leaves = np.full((len(cells), len(self._spans)), -1.0), np.full(len(cells), 2.0), []
        for level, parts in enumerate([self._quadrature.subcells] + [2] * self._quadrature.depth):
            offsets = np.indices(np.where(self._spans, parts, 1).tolist()).reshape(len(self._spans), -1).T / parts
            if len(cells) * len(offsets) > _MOST_LEAVES:
                raise ValueError(f"the cut cells would have over {_MOST_LEAVES:,} subcells; give a depth under {level}")
            low = (low[:, None] + size[:, None, None] * offsets).reshape(-1, len(self._spans))
            cells, size = cells.repeat(len(offsets)), size.repeat(len(offsets)) / parts
            touched, covered = self._meets(cells, low, size)
            done = ~covered if level == self._quadrature.depth else ~touched
            leaves.append((cells[done], low[done], size[done], touched[done]))
            cells, low, size = (each[touched & ~covered] for each in (cells, low, size))
        cells, low, size, cut = map(np.concatenate, zip(*leaves, strict=True))
        order = np.argsort(cells, kind="stable")
        return [cells[order], low[order], size[order], cut[order]]

    def _cut(self, first: int, last: int) -> CutBatch:
        """Make the batch of the leaves from `first` up to `last`."""
        assert self._obstacles
        cells, low, size, cut = (each[first:last] for each in self._leaves)
        nodes, weights = self._along_axes(*gauss(self._quadrature.points))
        x = self._grid.points(cells, local := self._local(low, size, nodes))
        if (first, last) not in self._open:
            self._open[first, last] = np.ones(x[0].shape, dtype=bool)
            self._open[first, last][cut] = ~self._obstacles.contains(*(axis[cut] for axis in x))
        volumes = (1 - self._quadrature.alpha) * self._scale * (size / 2) ** self._spans.sum()
        few = self._along_axes(*gauss(self._degree + 1))[0]
        cells, starts = np.unique(cells, return_index=True)
        return CutBatch(
            cells,
            x,
            np.multiply.outer(volumes, reduce(np.multiply.outer, weights)) * self._open[first, last],
            few,
            np.append(starts, last - first).astype(np.int32),
            [tabulate(lagrange(few[axis]), at) for axis, at in enumerate(local)],
        )
