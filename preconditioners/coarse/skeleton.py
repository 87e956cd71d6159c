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
    """The interfaces between subdomains, as coarse edges between coarse nodes.

    A coarse node is where an interface meets a wall, a fixed node or another interface. An edge may be
    jagged: it is parametrised by its length.
    """

    size: int  # of the mesh, in nodes
    vertices: Indices  # the mesh nodes that are coarse nodes, ascending
    ends: Indices  # (edges, 2) mesh nodes
    nodes: Indices  # the mesh nodes inside edges
    edge: Indices  # the edge of each of those
    t: Vector  # and its place there, between 0 and 1

    @classmethod
    def of(cls, mesh: Geometry, refinement: int = 0) -> "Skeleton":
        """With each edge halved `refinement` times, at the nearest mesh nodes."""
        size, (links, sides) = len(mesh.points), mesh.interfaces()
        # A node is inside an edge if it has two links, which part the same two subdomains.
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
        """Cut the links apart at the vertices. What stays connected is a path: one edge."""
        cut = vertex[links]
        inner, chain = np.unique(links[~cut], return_inverse=True)
        node = np.concatenate([inner, links[cut]])
        joints = np.empty(links.shape, dtype=np.int32)
        joints[~cut], joints[cut] = chain, np.arange(len(inner), len(node))
        lengths = np.hypot(*(points[links[:, 0]] - points[links[:, 1]]).T)
        graph = sp.csr_array((lengths, tuple(joints.T)), shape=(len(node),) * 2)
        count, edge = connected_components(graph, directed=False)

        closed = np.setdiff1d(np.arange(count), edge[len(inner) :])
        if len(closed):  # around a subdomain that lies inside another
            vertex = vertex.copy()
            vertex[node[np.unique(edge, return_index=True)[1][closed]]] = True
            return cls.from_edges(points, links, vertex)

        ends = len(inner) + np.argsort(edge[len(inner) :], kind="stable").reshape(-1, 2)
        along = dijkstra(graph, directed=False, indices=ends[:, 0], min_only=True) if count else lengths
        edge = edge[: len(inner)]
        t = along[: len(inner)] / along[ends[edge, 1]]
        return cls(len(points), np.flatnonzero(vertex).astype(np.int32), node[ends], inner, edge, t)

    def traces(self, degree: int, fixed: Mask) -> sp.csr_array:
        """A basis of the continuous piecewise polynomials that are zero on the fixed nodes."""
        hats = self.hats()[:, ~fixed[self.vertices]]
        return sp.hstack([hats, *(self._modes(q) for q in range(2, degree + 1))], format="csr")

    def hats(self) -> sp.csr_array:
        """One column for each coarse node: 1 there, and linear along its edges."""
        rows = np.concatenate([self.vertices, self.nodes, self.nodes])
        columns = np.searchsorted(self.vertices, np.concatenate([self.vertices, *self.ends[self.edge].T]))
        values = np.concatenate([np.ones(len(self.vertices)), 1 - self.t, self.t])
        return sp.csr_array((values, (rows, columns)), shape=(self.size, len(self.vertices)))

    def _modes(self, degree: int) -> sp.csr_array:
        """A polynomial of this degree that is zero at both ends, on each edge with enough nodes to carry it."""
        able = np.bincount(self.edge)[self.edge] >= degree - 1
        edges, column = np.unique(self.edge[able], return_inverse=True)
        values = (Legendre.basis(degree - 2) - Legendre.basis(degree))(2 * self.t[able] - 1)
        return sp.csr_array((values, (self.nodes[able], column)), shape=(self.size, len(edges)))
