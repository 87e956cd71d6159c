"""The partitioned triangle mesh that a decomposition keeps, for the coarse spaces that need geometry."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..compiled import Indices, Mask, Vector, kernel, offsets_of, threaded
from .cells import Cells

# A quadratic triangle (corners, then the midpoints of edges 01, 12 and 20) as four linear ones.
_QUARTERS = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]])


@dataclass(frozen=True, eq=False)
class Geometry:
    """A plane mesh of linear triangles, partitioned into subdomains that do not overlap.

    `Decomposition.from_mesh` makes one, and keeps it as its `geometry`. The *skeleton* is the set of interfaces between
    the subdomains.

    Attributes
    ----------
    points : ndarray, shape (nodes, 2)
        The coordinates of the nodes.
    triangles : ndarray of int32, shape (m, 3)
        The nodes of each triangle.
    cell : ndarray of int32, shape (m,)
        The subdomain of each triangle.
    fixed : ndarray of bool, shape (nodes,)
        The nodes with a Dirichlet condition. The others are the unknowns.
    """

    points: Vector
    triangles: Indices
    cell: Indices
    fixed: Mask

    @classmethod
    def from_arrays(cls, points: Any, triangles: Any, cell: Any, fixed: Any) -> Geometry:
        """Check and copy a user's arrays. Each quadratic triangle is split into four linear ones.

        Parameters
        ----------
        points, triangles, cell, fixed
            As `points`, `triangles`, `subdomain` and `fixed` in `Decomposition.from_mesh`.

        Returns
        -------
        Geometry
            The partitioned mesh.

        Raises
        ------
        ValueError
            If an array has the wrong shape, type or range.
        """
        return cls.of(Cells.from_arrays(points, triangles, cell, fixed))

    @classmethod
    def of(cls, mesh: Cells) -> Geometry:
        """Make the geometry of a mesh that has been checked.

        Parameters
        ----------
        mesh : Cells
            Plane triangles of degree 1 or 2, with scalar unknowns. Any other mesh raises ValueError.
        """
        if not mesh.are_triangles:
            raise ValueError("a geometry needs points of shape (n, 2), and triangles of shape (m, 3) or (m, 6)")
        if mesh.cells.shape[1] == 3:
            return cls(mesh.points, mesh.cells, mesh.subdomain, mesh.fixed)
        quarters = np.ascontiguousarray(mesh.cells[:, _QUARTERS].reshape(-1, 3))
        return cls(mesh.points, quarters, np.repeat(mesh.subdomain, 4), mesh.fixed)

    @cached_property
    def unknown(self) -> Indices:
        """The number of each node among the unknowns, or −1 if it is fixed."""
        return np.where(self.fixed, np.int32(-1), np.cumsum(~self.fixed, dtype=np.int32) - 1)

    @cached_property
    def incidence(self) -> tuple[Indices, Indices]:
        """The pair (offsets, around): the triangles at node i are ``around[offsets[i]:offsets[i + 1]]``."""
        return _incidence(self.triangles, len(self.points))

    @cached_property
    def cell_range(self) -> tuple[Indices, Indices]:
        """The lowest and the highest subdomain among the triangles at each node. They differ on the skeleton."""
        return _cell_range(self.triangles, self.cell, len(self.points))

    @property
    def shared(self) -> Mask:
        """A mask of the nodes on the skeleton."""
        return np.less(*self.cell_range)

    def interfaces(self) -> tuple[Indices, Indices]:
        """Find the mesh edges that lie between two subdomains.

        Returns
        -------
        edges : ndarray of int, shape (k, 2)
            The two nodes of each such edge.
        pairs : ndarray of int64, shape (k,)
            A key that is the same for all edges between the same two subdomains.
        """
        shared = self.shared
        a, b, c = (shared[corner].view(np.int8) for corner in self.triangles.T)
        near = np.flatnonzero(a + b + c >= 2)
        links = np.sort(self.triangles[near][:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
        cell = np.repeat(self.cell[near], 3)
        candidate = shared[links].all(axis=1)
        links, cell = links[candidate], cell[candidate].astype(np.int64)
        order = np.lexsort((cell, *links.T))
        links, cell = links[order], cell[order]
        between = np.flatnonzero((links[1:] == links[:-1]).all(axis=1) & (cell[1:] != cell[:-1]))
        return links[between], cell[between] << 32 | cell[between + 1]

    @cached_property
    def laplacian(self) -> sp.csr_array:
        """The P1 stiffness matrix of −Δ on the unknowns. It stores an entry for every edge, even if that is zero."""
        nodes = np.flatnonzero(~self.fixed).astype(np.int32)
        offsets, around = self.incidence
        room = offsets_of(2 * np.diff(offsets)[nodes] + 1)
        columns, values = np.empty(room[-1], dtype=np.int32), np.empty(room[-1])
        counts = np.empty(len(nodes), dtype=np.int32)
        mesh = self.points, self.triangles, offsets, around, self.unknown
        _stiffness_rows(range(len(nodes)), *mesh, nodes, room, counts, columns, values)
        indptr = offsets_of(counts)
        _compact_rows(room, indptr, columns, values)
        return sp.csr_array(
            (values[: indptr[-1]].copy(), columns[: indptr[-1]].copy(), indptr), shape=(len(nodes),) * 2
        )


@kernel
def _incidence(triangles: Indices, size: int) -> tuple[Indices, Indices]:
    offsets = np.zeros(size + 2, np.int32)
    for t in range(len(triangles)):
        for corner in range(3):
            offsets[triangles[t, corner] + 2] += 1
    for node in range(size):
        offsets[node + 2] += offsets[node + 1]
    around = np.empty(3 * len(triangles), np.int32)
    for t in range(len(triangles)):
        for corner in range(3):
            around[offsets[triangles[t, corner] + 1]] = t
            offsets[triangles[t, corner] + 1] += 1
    return offsets[:-1], around


@kernel
def _cell_range(triangles: Indices, cell: Indices, size: int) -> tuple[Indices, Indices]:
    lowest, highest = np.empty(size, np.int32), np.empty(size, np.int32)
    for node in range(size):
        lowest[node], highest[node] = 2**31 - 1, -1
    for t in range(len(triangles)):
        for corner in range(3):
            node = triangles[t, corner]
            lowest[node], highest[node] = min(lowest[node], cell[t]), max(highest[node], cell[t])
    return lowest, highest


@threaded(grain=512)
def _stiffness_rows(
    span: range,
    points: Vector,
    triangles: Indices,
    offsets: Indices,
    around: Indices,
    unknown: Indices,
    nodes: Indices,
    room: Indices,
    counts: Indices,
    columns: Indices,
    values: Vector,
) -> None:
    """Write each row, sorted, from position ``room[row]`` on, and its length in `counts`.

    The entry of an edge is −½ Σ cot θ, over the angles θ that are opposite it.
    """
    for row in span:
        i, start, end, diagonal = nodes[row], room[row], room[row], 0.0
        for p in range(offsets[i], offsets[i + 1]):
            a, b, c = triangles[around[p], 0], triangles[around[p], 1], triangles[around[p], 2]
            j, k = (b if a == i else a), (b if c == i else c)
            jx, jy = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1]
            kx, ky = points[k, 0] - points[i, 0], points[k, 1] - points[i, 1]
            scale = 0.5 / abs(jx * ky - jy * kx)
            to_j, to_k = scale * (kx * (jx - kx) + ky * (jy - ky)), scale * (jx * (kx - jx) + jy * (ky - jy))
            end = _add(columns, values, start, end, unknown[j], to_j)
            end = _add(columns, values, start, end, unknown[k], to_k)
            diagonal -= to_j + to_k
        counts[row] = _add(columns, values, start, end, unknown[i], diagonal) - start


@kernel
def _add(columns: Indices, values: Vector, start: int, end: int, column: int, value: float) -> int:
    """Add an entry to the sorted row between `start` and `end`, and return its new end."""
    if column < 0:
        return end
    at = start
    for p in range(start, end):
        at += columns[p] < column
    if at < end and columns[at] == column:
        values[at] += value
        return end
    for p in range(end, at, -1):
        columns[p], values[p] = columns[p - 1], values[p - 1]
    columns[at], values[at] = column, value
    return end + 1


@kernel
def _compact_rows(room: Indices, indptr: Indices, columns: Indices, values: Vector) -> None:
    """Close the gaps between the rows, by moving each from ``room[row]`` to ``indptr[row]``."""
    for row in range(len(indptr) - 1):
        for p in range(indptr[row], indptr[row + 1]):
            source = room[row] + p - indptr[row]
            columns[p], values[p] = columns[source], values[source]
