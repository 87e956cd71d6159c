"""The geometry of linear finite elements on a triangle mesh, from which its dual mesh is made."""

import numpy as np
import scipy.sparse as sp

from preconditioners.compiled import Indices, Vector, threaded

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
        self.points, self.triangles = points, triangles
        self.triangle_areas, self.hat_gradients = np.empty(len(triangles)), np.empty((len(triangles), 2, 2))
        weights, keys = np.empty(triangles.size), np.empty(triangles.size, dtype=np.int64)
        corners, shapes = np.ascontiguousarray(triangles, dtype=np.int32), (self.triangle_areas, self.hat_gradients)
        _measure(range(len(triangles)), np.ascontiguousarray(points, dtype=float), corners, *shapes, weights, keys)
        if not self.triangle_areas.all():
            raise ValueError(f"triangle {np.argmin(self.triangle_areas)} has no area")
        self.areas = self.lumped(1.0)

        keys = keys[order := np.argsort(keys, kind="stable")]
        first = np.flatnonzero(np.diff(keys, prepend=-1))
        sides = order[np.stack([first, np.append(first[1:], len(keys)) - 1], axis=1)]
        self.edges = np.stack([keys[first] >> 32, keys[first]], axis=1).astype(np.int32)
        self.edge_triangles, self.edge_weights = sides.astype(np.int32) // 3, weights[sides]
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


@threaded(grain=1024)
def _measure(
    span: range, points: Vector, triangles: Indices, areas: Vector, hats: Vector, weights: Vector, keys: Indices
) -> None:
    """Set the areas and the hat gradients; and for the side that faces each corner, its weight and its two nodes."""
    dx, dy = np.empty(3), np.empty(3)
    for t in span:
        for c in range(3):
            start, end = np.int64(triangles[t, (c + 1) % 3]), np.int64(triangles[t, (c + 2) % 3])
            dx[c], dy[c] = points[end, 0] - points[start, 0], points[end, 1] - points[start, 1]
            keys[3 * t + c] = min(start, end) << 32 | max(start, end)
        forward, backward = dx[0] * dy[1], dy[0] * dx[1]
        signed = forward - backward if forward != backward else 0.0  # twice the area; a fused product would miss a 0
        areas[t] = abs(signed) / 2
        for c in range(3):
            # Over one triangle, −∫ ∇η_i · ∇η_j is half the cotangent of the angle that faces the side ij.
            a, b = (c + 1) % 3, (c + 2) % 3
            weights[3 * t + c] = -(dx[a] * dx[b] + dy[a] * dy[b]) / abs(signed) / 2
            if c:
                hats[t, c - 1, 0], hats[t, c - 1, 1] = -dy[c] / signed, dx[c] / signed
