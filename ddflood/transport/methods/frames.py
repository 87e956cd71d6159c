"""A multiscale basis that changes at each step, kept as a few dense columns."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import scipy.sparse as sp

from preconditioners import BatchLU
from preconditioners.compiled import Indices, Mask, Vector, row_indices
from preconditioners.sparse import as_csr

from ..elements.boxes import BoxSpace
from .multiscale import CoarseSolver


class Frame:
    """The edges, faces and interiors of a coarse grid, on a fine one.

    Vertices that share a cell differ in colour. So a basis is a (nodes, colours) array, of which each column holds
    the functions of all the vertices of one colour.
    """

    def __init__(self, space: BoxSpace, fine: int, coarse: CoarseSolver) -> None:
        self.space, self.fine, self._hats, self._off_lines = space, fine, coarse.hats, coarse.off_lines
        self._cells, wraps = np.array(space.grid.shape) // fine, np.array(space.grid.periodic)
        if fine > 1 and (wraps & (self._cells < 2)).any():
            raise ValueError("a periodic axis needs two cells or more")
        place, odd = space.places[coarse.vertices] // fine, wraps & (self._cells % 2 == 1)
        colours = np.ravel_multi_index(tuple(np.where(odd & (place == self._cells - 1), 2, place % 2).T), 2 + odd)
        self._entries = row_indices(self._hats.indptr), colours[self._hats.indices]
        self.hats = np.zeros((space.size, np.prod(2 + odd)))
        self.hats[self._entries] = self._hats.data
        self.vertices = np.zeros(self.hats.shape, dtype=np.int32)  # the node at which each function is 1
        self.vertices[self._entries] = coarse.vertices[self._hats.indices]

    def sparse(self, basis: Vector) -> sp.csr_array:
        return sp.csr_array((basis[self._entries], self._hats.indices, self._hats.indptr), shape=self._hats.shape)

    def entities(self, dimension: int) -> Iterator[Indices]:
        """For each orientation, the (entities, fine + 1, …) nodes of the edges, faces or cells, their rims included."""
        space = self.space
        for axes in combinations(range(space.grid.dimension), dimension) if self.fine > 1 else ():
            spans = np.isin(np.arange(space.grid.dimension), axes)
            first = np.indices(self._cells + (~spans & ~np.array(space.grid.periodic))).reshape(len(spans), -1, 1)
            steps = np.indices(np.where(spans, self.fine + 1, 1).tolist()).reshape(len(spans), 1, -1)
            nodes = np.ravel_multi_index(tuple(first * self.fine + steps), space.lattice, mode="wrap")
            yield nodes.reshape(-1, *[self.fine + 1] * dimension).astype(np.int32)

    def collapsed(self, A: sp.csr_array) -> sp.csr_array:
        """The operator along each edge and face, for functions that do not vary across it."""
        rows, places = row_indices(A.indptr), self.space.places
        along = np.where(self._off_lines[rows], places[A.indices], places[rows])
        return as_csr(sp.csr_array((A.data, (rows, np.ravel_multi_index(tuple(along.T), self.space.lattice))), A.shape))


def inside(nodes: Indices) -> Indices:
    return nodes[(slice(None), *[slice(1, -1)] * (nodes.ndim - 1))]


class LocalProblems:
    """Solves on the edges, then on the faces, then in the cells, each with those before as its boundary."""

    def __init__(self, frame: Frame, fixed: Mask) -> None:
        """The basis stays as it is on `fixed` sides."""
        self._pattern, self._levels = frame.space.pattern, []
        for dimension in range(1, frame.space.grid.dimension + 1) if frame.fine > 1 else ():
            blocks = np.vstack([inside(nodes).reshape(len(nodes), -1) for nodes in frame.entities(dimension)])
            if len(blocks := blocks[~fixed[blocks[:, 0]]]):
                offsets = np.arange(len(blocks) + 1, dtype=np.int32) * blocks.shape[1]
                self._levels.append(BatchLU(self._pattern, offsets, blocks.ravel(), "the local problem {}".format))

    def factorise(self, A: sp.csr_array) -> None:
        values = self._pattern.holding(A)[1]
        self._rows = [A[lu.rows] for lu in self._levels]
        for lu in self._levels:
            lu.factorise(values)

    def solve(self, loads: Vector, basis: Vector) -> None:
        """In place: A Φ = `loads`, but at the vertices."""
        for lu, rows in zip(self._levels, self._rows, strict=True):
            panels = loads[lu.rows] - rows @ basis
            lu.solve_panels(np.arange(len(panels) + 1, dtype=np.int32) * panels.shape[1], panels.reshape(-1))
            basis[lu.rows] += panels
