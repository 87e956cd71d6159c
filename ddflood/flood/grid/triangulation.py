"""The geometry of linear finite elements on a triangle mesh, from which its dual mesh is made."""

import numpy as np
import scipy.sparse as sp

from preconditioners.compiled import Indices, Vector

from .dual import DualMesh


class Triangulation:
    """The geometry of the finite volume and finite element scheme (Boutilier 2024, section 3.2), as flat arrays.

    Attributes
    ----------
    triangle_areas : (m,) array
        In m².
    areas : (n,) array
        The lumped mass: a third of the triangles around each node, in m².
    hat_gradients : (m, 2, 2) array
        The gradients of the hat functions η of each triangle's corners 1 and 2, so that ∇u = Σ (u_c − u_0) ∇η_c.
    edges : (e, 2) array of int
        The two nodes of each edge, the lower number first.
    edge_triangles : (e, 2) array of int
        The triangles on its two sides. An edge of the boundary has the same one twice.
    edge_weights : (e, 2) array
        The part of −∫ ∇η_i · ∇η_j that lies in each of those triangles.
    """

    def __init__(self, points: Vector, triangles: Indices) -> None:
        self.points, self.triangles, n = points, triangles, len(points)
        start, end = (np.roll(triangles, -1, axis=1), np.roll(triangles, -2, axis=1))  # of the side facing each corner
        dx, dy = (coordinate[end] - coordinate[start] for coordinate in points.T)
        signed = dx[:, 0] * dy[:, 1] - dy[:, 0] * dx[:, 1]  # twice the area
        if not signed.all():
            raise ValueError(f"triangle {np.argmin(np.abs(signed))} has no area")
        self.triangle_areas = np.abs(signed) / 2
        self.areas = self.lumped(1.0)
        self.hat_gradients = np.ascontiguousarray(np.stack([-dy[:, 1:], dx[:, 1:]], axis=2) / signed[:, None, None])
        # Over one triangle, −∫ ∇η_i · ∇η_j is half the cotangent of the angle that faces the side ij.
        cotangent = -sum(np.roll(d, -1, axis=1) * np.roll(d, -2, axis=1) for d in (dx, dy)) / np.abs(signed)[:, None]

        keys = (np.minimum(start, end).astype(np.int64) * n + np.maximum(start, end)).ravel()
        order = np.argsort(keys, kind="stable")
        first = np.flatnonzero(np.diff(keys[order], prepend=-1))
        sides = order[np.stack([first, np.append(first[1:], len(keys)) - 1], axis=1)]
        self.edges = np.stack(np.divmod(keys[sides[:, 0]], n), axis=1).astype(np.int32)
        self.edge_triangles = (sides // 3).astype(np.int32)
        self.edge_weights = cotangent.ravel()[sides] / 2
        self.edge_weights[sides[:, 0] == sides[:, 1]] /= 2

    @property
    def boundary_edges(self) -> Indices:
        """The two nodes of each edge that has a triangle on one side only."""
        return self.edges[self.edge_triangles[:, 0] == self.edge_triangles[:, 1]]

    def lumped(self, density: Vector | float) -> Vector:
        """The integral, over each node's control volume, of a field that is constant on each triangle."""
        return np.bincount(self.triangles.ravel(), np.repeat(density * self.triangle_areas, 3), len(self.points)) / 3

    def gradients(self) -> list[sp.csr_array]:
        """The matrices of ∂/∂x and ∂/∂y, from the nodes to the triangles."""
        hats = np.concatenate([-self.hat_gradients.sum(axis=1, keepdims=True), self.hat_gradients], axis=1)
        structure = self.triangles.ravel(), np.arange(0, self.triangles.size + 1, 3)
        return [sp.csr_array((hats[:, :, axis].ravel(), *structure), copy=True) for axis in (0, 1)]

    def stiffness(self) -> sp.csr_array:
        """The matrix of ∫ ∇η_i · ∇η_j."""
        dx, dy = self.gradients()
        return dx.T @ sp.diags_array(self.triangle_areas) @ dx + dy.T @ sp.diags_array(self.triangle_areas) @ dy

    def dual(self, nodes: Indices, unknowns: int, structures: Indices) -> DualMesh:
        """The dual mesh, with a further edge for each pair of nodes in `structures`. A negative weight becomes 0."""
        weights = np.maximum(self.edge_weights[:, 0] + self.edge_weights[:, 1], 0)
        return DualMesh(self.points, self.areas, nodes, unknowns, np.vstack([self.edges, structures]), weights)
