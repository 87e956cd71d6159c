"""The edges, faces and cells of a coarse grid, and the local problems that a changing basis solves on them."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import scipy.sparse as sp

from preconditioners import BatchLU
from preconditioners.compiled import Indices, Mask, Vector, row_indices
from preconditioners.sparse import as_csr

from ..elements.boxes import BoxSpace
from .multiscale import CoarseSolver


class CoarseEntities:
    """The edges, faces and cells of a coarse grid, as sets of nodes of the fine grid that refines it.

    The coarse vertices are coloured so that two vertices of one cell never share a colour. Basis functions of one
    colour then do not overlap, and a whole basis fits in a dense array of shape (nodes, colours).

    Parameters
    ----------
    space : BoxSpace
        The multilinear elements on the fine grid.
    fine : int
        The number of fine cells along each side of a coarse cell.
    coarse : CoarseSolver
        Gives the coarse vertices and their multilinear hat functions.

    Attributes
    ----------
    hats : ndarray, shape (nodes, colours)
        The multilinear basis.
    vertices : ndarray of int, shape (nodes, colours)
        For each entry of a basis, the fine node at which that entry's function is 1.

    Raises
    ------
    ValueError
        If a periodic axis has only one coarse cell.
    """

    def __init__(self, space: BoxSpace, fine: int, coarse: CoarseSolver) -> None:
        self.space, self.fine, self._hats, self._off_lines = space, fine, coarse.hats, coarse.off_lines
        self._cells, periodic = np.array(space.grid.shape) // fine, np.array(space.grid.periodic)
        if fine > 1 and (periodic & (self._cells < 2)).any():
            raise ValueError("a periodic axis needs two cells or more")
        # Two colours alternate along each axis. A periodic axis with an odd number of cells needs a third.
        place, odd = space.places[coarse.vertices] // fine, periodic & (self._cells % 2 == 1)
        colours = np.ravel_multi_index(tuple(np.where(odd & (place == self._cells - 1), 2, place % 2).T), 2 + odd)
        self._entries = row_indices(self._hats.indptr), colours[self._hats.indices]
        self.hats = np.zeros((space.size, np.prod(2 + odd)))
        self.hats[self._entries] = self._hats.data
        self.vertices = np.zeros(self.hats.shape, dtype=np.int32)
        self.vertices[self._entries] = coarse.vertices[self._hats.indices]

    def to_sparse(self, basis: Vector) -> sp.csr_array:
        """Convert a basis with a column for each colour to a sparse matrix with a column for each coarse vertex."""
        return sp.csr_array((basis[self._entries], self._hats.indices, self._hats.indptr), shape=self._hats.shape)

    def nodes(self, dimension: int) -> Iterator[Indices]:
        """Yield the fine nodes of the edges, faces or cells, for a `dimension` of 1, 2 or 3.

        There is one array for each orientation. Its shape is (entities, fine + 1, …), as it includes their boundaries.
        """
        space = self.space
        for axes in combinations(range(space.grid.dimension), dimension) if self.fine > 1 else ():
            spans = np.isin(np.arange(space.grid.dimension), axes)
            first = np.indices(self._cells + (~spans & ~np.array(space.grid.periodic))).reshape(len(spans), -1, 1)
            steps = np.indices(np.where(spans, self.fine + 1, 1).tolist()).reshape(len(spans), 1, -1)
            nodes = np.ravel_multi_index(tuple(first * self.fine + steps), space.lattice, mode="wrap")
            yield nodes.reshape(-1, *[self.fine + 1] * dimension).astype(np.int32)

    def tangential_operator(self, A: sp.csr_array) -> sp.csr_array:
        """Return the fine matrix `A` as it acts on functions that do not vary across an edge or a face.

        In the row of a node on an edge or a face, each entry is moved to the nearest node on that edge or face.
        """
        rows, places = row_indices(A.indptr), self.space.places
        along = np.where(self._off_lines[rows], places[A.indices], places[rows])
        return as_csr(sp.csr_array((A.data, (rows, np.ravel_multi_index(tuple(along.T), self.space.lattice))), A.shape))


def interior(nodes: Indices) -> Indices:
    """Strip the boundary from each entity of an array that `CoarseEntities.nodes` yields."""
    return nodes[(slice(None), *[slice(1, -1)] * (nodes.ndim - 1))]


class LocalProblems:
    """Solves on the coarse edges, then on the faces, then in the cells. Each gives the next its boundary values.

    Parameters
    ----------
    entities : CoarseEntities
        The coarse grid.
    fixed : ndarray of bool, shape (nodes,)
        The nodes on Dirichlet sides, at which the functions are left as they are.
    """

    def __init__(self, entities: CoarseEntities, fixed: Mask) -> None:
        self._pattern, self._levels = entities.space.pattern, []
        for dimension in range(1, entities.space.grid.dimension + 1) if entities.fine > 1 else ():
            blocks = np.vstack([interior(nodes).reshape(len(nodes), -1) for nodes in entities.nodes(dimension)])
            if len(blocks := blocks[~fixed[blocks[:, 0]]]):
                offsets = np.arange(len(blocks) + 1, dtype=np.int32) * blocks.shape[1]
                self._levels.append(BatchLU(self._pattern, offsets, blocks.ravel(), "the local problem {}".format))

    def factorise(self, A: sp.csr_array) -> None:
        """Factorise the block of the fine matrix `A` that belongs to the interior of each edge, face and cell."""
        values = self._pattern.holding(A)[1]
        self._rows = [A[lu.rows] for lu in self._levels]
        for lu in self._levels:
            lu.factorise(values)

    def solve(self, loads: Vector, basis: Vector) -> None:
        """Solve A Φ = `loads` in place in `basis`, whose values at coarse vertices and fixed nodes are kept.

        Both arrays have a row for each fine node, and a column for each function.
        """
        for lu, rows in zip(self._levels, self._rows, strict=True):
            panels = loads[lu.rows] - rows @ basis
            lu.solve_panels(np.arange(len(panels) + 1, dtype=np.int32) * panels.shape[1], panels.reshape(-1))
            basis[lu.rows] += panels
