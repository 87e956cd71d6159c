"""The control volumes around the nodes of a triangle mesh, and the edges between them."""

import numpy as np
import scipy.sparse as sp

from preconditioners.compiled import Indices, Vector


class Cells:
    """The geometry of the FV-FE scheme (Boutilier 2024, section 3.2), as flat arrays.

    The nodes' neighbours are stored as the pattern of a CSR matrix, diagonal included. An *entry* is a place
    in that pattern, so each edge has two entries. So has each of the `links`, which are pairs of nodes.
    """

    def __init__(self, points: Vector, triangles: Indices, links: Indices) -> None:
        self.points, self.triangles, n = points, triangles, len(points)
        start, end = (np.roll(triangles, -1, axis=1), np.roll(triangles, -2, axis=1))  # of the side facing each corner
        dx, dy = (coordinate[end] - coordinate[start] for coordinate in points.T)
        signed = dx[:, 0] * dy[:, 1] - dy[:, 0] * dx[:, 1]
        if not signed.all():
            raise ValueError(f"triangle {np.argmin(np.abs(signed))} has no area")
        self.triangle_areas = np.abs(signed) / 2
        self.areas = np.bincount(triangles.ravel(), np.repeat(self.triangle_areas, 3), n) / 3  # the lumped mass
        # ∇u = Σ (u_c − u_0) ∇η_c over the corners c = 1, 2: (m, corner, axis)
        self.hat_gradients = np.ascontiguousarray(np.stack([-dy[:, 1:], dx[:, 1:]], axis=2) / signed[:, None, None])
        # −∫ ∇η_i · ∇η_l over a triangle is half the cotangent of the angle that faces the side il
        cotangent = -sum(np.roll(d, -1, axis=1) * np.roll(d, -2, axis=1) for d in (dx, dy)) / np.abs(signed)[:, None]

        keys = (np.minimum(start, end).astype(np.int64) * n + np.maximum(start, end)).ravel()
        order = np.argsort(keys, kind="stable")
        first = np.flatnonzero(np.diff(keys[order], prepend=-1))
        sides = order[np.stack([first, np.append(first[1:], len(keys)) - 1], axis=1)]
        self.edges = np.stack(np.divmod(keys[sides[:, 0]], n), axis=1).astype(np.int32)
        self.edge_triangles = (sides // 3).astype(np.int32)  # the same one twice, on a boundary
        self.edge_weights = cotangent.ravel()[sides] / 2  # each triangle's part
        self.edge_weights[sides[:, 0] == sides[:, 1]] /= 2

        links = np.unique(links.min(axis=1).astype(np.int64) * n + links.max(axis=1))
        new = keys[order[np.searchsorted(keys, links, sorter=order).clip(max=len(keys) - 1)]] != links
        links = np.stack(np.divmod(links[new], n), axis=1)
        pairs = np.vstack([self.edges, self.edges[:, ::-1], links, links[:, ::-1]])
        rows, columns = (np.append(ends, np.arange(n)) for ends in pairs.T)
        number = sp.csr_array((np.arange(len(rows), dtype=np.int32), (rows, columns)), shape=(n, n))
        self.indptr, self.indices = number.indptr.astype(np.int32), number.indices.astype(np.int32)
        entry = np.empty(len(rows), dtype=np.int32)
        entry[number.data] = np.arange(len(rows))
        self.edge_entries = np.ascontiguousarray(entry[: self.edges.size].reshape(2, -1).T)

    def couplings(self) -> Vector:
        """−∫ ∇η_i · ∇η_l for each entry, or 0 if that is negative."""
        couplings = np.zeros(len(self.indices))
        couplings[self.edge_entries] = np.maximum(self.edge_weights.sum(axis=1), 0)[:, None]
        return couplings
