"""The skeleton of a partitioned mesh, and piecewise polynomials on it (Boutilier 2024, section 2.2)."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.polynomial.legendre import Legendre
from scipy.sparse.csgraph import connected_components, dijkstra

from ..compiled import Indices, Mask, Vector
from ..decomposition.geometry import Geometry


@dataclass(frozen=True)
class Skeleton:
    """The interfaces between the subdomains of a mesh, as coarse edges that join coarse nodes.

    A coarse node is where an interface meets a wall, a fixed node or another interface. A coarse edge is a path of mesh
    edges. It need not be straight, because it is parametrised by its arc length.

    Attributes
    ----------
    size : int
        The number of nodes in the mesh.
    vertices : ndarray of int
        The mesh nodes that are coarse nodes, in ascending order.
    ends : ndarray of int, shape (edges, 2)
        The mesh nodes at the two ends of each coarse edge.
    nodes : ndarray of int
        The mesh nodes that lie inside coarse edges.
    edge : ndarray of int
        The coarse edge of each of those.
    t : ndarray
        The position of each of those along its edge, from 0 at the first end to 1 at the second.

    References
    ----------
    Boutilier (2024), section 2.2.1.
    """

    size: int
    vertices: Indices
    ends: Indices
    nodes: Indices
    edge: Indices
    t: Vector

    @classmethod
    def of(cls, mesh: Geometry, refinement: int = 0) -> "Skeleton":
        """Find the skeleton of a partitioned mesh.

        Parameters
        ----------
        mesh : Geometry
            The mesh.
        refinement : int, optional
            The number of times that each coarse edge is halved, at the mesh node nearest to its middle.

        Returns
        -------
        Skeleton
            The coarse nodes and edges.
        """
        size, (links, sides) = len(mesh.points), mesh.interfaces()
        # A node is inside a coarse edge if it is on two interface edges, and both separate the same two subdomains.
        first, last = np.full(size, np.iinfo(np.int64).max), np.full(size, -1)
        np.minimum.at(first, links, sides[:, None])
        np.maximum.at(last, links, sides[:, None])
        inside = (np.bincount(links.ravel(), minlength=size) == 2) & (first == last) & ~mesh.fixed
        skeleton = cls.from_edges(mesh.points, links, mesh.shared & ~inside)
        for _ in range(refinement):
            order = np.lexsort((np.abs(skeleton.t - 0.5), skeleton.edge))
            vertex = np.zeros(size, dtype=bool)
            vertex[skeleton.vertices] = True
            vertex[skeleton.nodes[order[np.diff(skeleton.edge[order], prepend=-1) != 0]]] = True
            skeleton = cls.from_edges(mesh.points, links, vertex)
        return skeleton

    @classmethod
    def from_edges(cls, points: Vector, links: Indices, vertex: Mask) -> "Skeleton":
        """Make a skeleton from given mesh edges, by cutting them into paths at given coarse nodes.

        Parameters
        ----------
        points : ndarray, shape (n, 2)
            The coordinates of the mesh nodes.
        links : ndarray of int, shape (k, 2)
            The two nodes of each mesh edge of the skeleton.
        vertex : ndarray of bool, shape (n,)
            The coarse nodes. They must include every node at which the links branch or end. A closed loop that has none
            is given one.

        Returns
        -------
        Skeleton
            It has one coarse edge for each path.
        """
        cut = vertex[links]
        inner, chain = np.unique(links[~cut], return_inverse=True)
        node = np.concatenate([inner, links[cut]])
        joints = np.empty(links.shape, dtype=np.int32)
        joints[~cut], joints[cut] = chain, np.arange(len(inner), len(node))
        lengths = np.hypot(*(points[links[:, 0]] - points[links[:, 1]]).T)
        graph = sp.csr_array((lengths, tuple(joints.T)), shape=(len(node),) * 2)
        count, edge = connected_components(graph, directed=False)

        closed = np.setdiff1d(np.arange(count), edge[len(inner) :])
        if len(closed):  # a loop, as around a subdomain inside another, has no coarse node: give it one
            vertex = vertex.copy()
            vertex[node[np.unique(edge, return_index=True)[1][closed]]] = True
            return cls.from_edges(points, links, vertex)

        ends = len(inner) + np.argsort(edge[len(inner) :], kind="stable").reshape(-1, 2)
        along = dijkstra(graph, directed=False, indices=ends[:, 0], min_only=True) if count else lengths
        edge = edge[: len(inner)]
        t = along[: len(inner)] / along[ends[edge, 1]]
        return cls(len(points), np.flatnonzero(vertex).astype(np.int32), node[ends], inner, edge, t)

    def traces(self, degree: int, fixed: Mask) -> sp.csr_array:
        """Build a basis of the continuous piecewise polynomials on the skeleton that are zero at the fixed nodes.

        Parameters
        ----------
        degree : int
            The degree on each coarse edge. It is lower on an edge with too few mesh nodes for it.
        fixed : ndarray of bool, shape (size,)
            The fixed nodes of the mesh.

        Returns
        -------
        scipy.sparse.csr_array, shape (size, functions)
            The `hats` of the coarse nodes that are not fixed, and then the functions of each higher degree.
        """
        hats = self.hats()[:, ~fixed[self.vertices]]
        return sp.hstack([hats, *(self._modes(q) for q in range(2, degree + 1))], format="csr")

    def hats(self) -> sp.csr_array:
        """Build the piecewise linear functions on the skeleton.

        Returns
        -------
        scipy.sparse.csr_array, shape (size, len(vertices))
            Column k is 1 at coarse node k, and falls linearly to 0 along each of its edges.
        """
        rows = np.concatenate([self.vertices, self.nodes, self.nodes])
        columns = np.searchsorted(self.vertices, np.concatenate([self.vertices, *self.ends[self.edge].T]))
        values = np.concatenate([np.ones(len(self.vertices)), 1 - self.t, self.t])
        return sp.csr_array((values, (rows, columns)), shape=(self.size, len(self.vertices)))

    def _modes(self, degree: int) -> sp.csr_array:
        """Return a polynomial of this degree that is zero at both ends, for each edge with enough nodes for it."""
        able = np.bincount(self.edge)[self.edge] >= degree - 1
        edges, column = np.unique(self.edge[able], return_inverse=True)
        values = (Legendre.basis(degree - 2) - Legendre.basis(degree))(2 * self.t[able] - 1)
        return sp.csr_array((values, (self.nodes[able], column)), shape=(self.size, len(edges)))
