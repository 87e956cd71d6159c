"""The coarse flood model on the Trefftz space (Boutilier 2024, section 3.7): a quick preview."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from preconditioners import Decomposition, Trefftz
from preconditioners.coarse import Skeleton
from preconditioners.compiled import Indices, Vector, row_indices
from preconditioners.sparse import Pattern, as_csr, product

from .boundaries import Boundary, FreeOutflow, Level
from .cells import Cells
from .forcing import Forcing
from .friction import Friction
from .model import DiffusiveWave
from .network import Network
from .processes import Processes
from .slopes import FLAT
from .state import State

_MASS_IN_PROJECTION = 0.01  # 1/m²: the terrain is projected in the norm of K + this M


class TrefftzGalerkin(DiffusiveWave):
    """The level and the bed are Trefftz functions on the partition `subdomain`; the mass is lumped.

    The scheme has the finite volume form of Proposition 3.7.1, with the Galerkin stiffness as the weight of each
    coarse edge. Unlike the thesis, it takes upstream depths on those edges, one |∇u| for each piece of a subdomain,
    and no negative weight. So depths stay non-negative, and a step does no work on the fine mesh but to report it.
    `bed` is the projected terrain, and states hold depths above it at the nodes of the fine mesh.
    """

    description = "the coarse model: a preview only"

    def __init__(
        self,
        points: ArrayLike,
        triangles: ArrayLike,
        subdomain: ArrayLike,
        bed: ArrayLike,
        friction: Friction,
        boundaries: Sequence[Boundary] = (),
        *,
        _processes: Processes | None = None,
    ) -> None:
        super().__init__(points, triangles, bed, friction, boundaries)
        cells, fine, cell = self._cells, self._forcing, np.asarray(subdomain)
        P, nodes = _basis(cells, cell, fine.condition[fine.order], fine.unknowns)
        conditions = [_restricted(boundary, index, fine, P, nodes) for index, boundary in enumerate(boundaries)]
        forcing = Forcing(conditions, np.arange(len(nodes)))
        self._P = P = as_csr(P[:, forcing.order])
        self._prolong = as_csr(P[fine.number])

        processes = (_processes or Processes()).onto(self._prolong)
        self._coarse_tau = tau = _CoarseTransmissibility(cells, cell, P, friction, processes.passages.ends)
        energy = _stiffness(cells) + _MASS_IN_PROJECTION * sp.diags_array(cells.areas)
        z = self._network.bed
        coarse_bed = z[0] + spsolve(sp.csc_array(P.T @ energy @ P), P.T @ (energy @ (z - z[0])))
        where, pattern = cells.points[nodes[forcing.order]], tau.pattern
        self._network = Network(
            where, pattern.indptr, pattern.indices, cells.areas @ P, coarse_bed, tau, friction.alpha, forcing, processes
        )
        self.bed = self._public(coarse_bed)

    def velocity(self, state: State) -> Vector:
        return self._velocity_under(product(self._P, state._surface), state)

    def _couplings(self) -> Vector:
        return self._coarse_tau.summed(1.0)

    def _own(self, values: Vector) -> Vector:
        """The mean under each basis function, which keeps a volume. A constant stays exactly itself."""
        return values[0] + (self.areas * (values - values[0])) @ self._prolong / self._network.areas

    def _public(self, values: Vector) -> Vector:
        return product(self._prolong, values)


def _basis(cells: Cells, cell: Indices, condition: Indices, unknowns: int) -> tuple[sp.csr_array, Indices]:
    """A partition of unity on all nodes, and the mesh node at which each function is 1.

    The boundary with a given level must be part of the skeleton. So each of its edges gets a triangle on its far
    side, in a subdomain that stands for its conditions.
    """
    n = len(cells.points)
    rim = cells.edges[
        (cells.edge_triangles[:, 0] == cells.edge_triangles[:, 1]) & (cells.edges >= unknowns).all(axis=1)
    ]
    start, end = cells.points[rim[:, 0]], cells.points[rim[:, 1]]
    _, kind = np.unique(np.sort(condition[rim], axis=1), axis=0, return_inverse=True)
    subdomains = Decomposition.from_mesh(
        np.vstack([cells.points, start + (end - start)[:, ::-1] * (1, -1)]),
        np.vstack([cells.triangles, np.column_stack([rim, n + np.arange(len(rim))])]),
        np.concatenate([cell, cell.max() + 1 + kind.ravel()]),
        fixed=n + np.arange(len(rim)),
        overlap=0,
        layers=0,
    )
    assert subdomains.geometry
    P, nodes = Trefftz().basis(subdomains.geometry.laplacian, subdomains), Skeleton.of(subdomains.geometry).vertices

    # Ground that no interface reaches is one pond.
    apart = np.flatnonzero(np.diff(P.indptr) == 0)
    _, part = connected_components(_stiffness(cells), directed=False)
    _, first, column = np.unique(part[apart], return_index=True, return_inverse=True)
    ponds = sp.csr_array((np.ones(len(apart)), (apart, column)), shape=(n, len(first)))
    P = as_csr(sp.hstack([P, ponds]))
    P.data = np.maximum(P.data, 0)
    return P, np.concatenate([nodes, apart[first]])


def _restricted(boundary: Boundary, index: int, fine: Forcing, P: sp.csr_array, nodes: Indices) -> Boundary:
    if isinstance(boundary, Level | FreeOutflow):
        return replace(boundary, nodes=fine.condition[fine.order][nodes] == index)
    weights = fine.weights(index) @ P * (nodes < fine.unknowns)
    return replace(boundary, nodes=weights > 0, weights=weights[weights > 0])


def _gradients(cells: Cells) -> list[sp.csr_array]:
    """∂/∂x and ∂/∂y, from nodes to triangles."""
    hats = np.concatenate([-cells.hat_gradients.sum(axis=1, keepdims=True), cells.hat_gradients], axis=1)
    structure = cells.triangles.ravel(), np.arange(0, cells.triangles.size + 1, 3)
    return [sp.csr_array((hats[:, :, axis].ravel(), *structure), copy=True) for axis in (0, 1)]


def _stiffness(cells: Cells) -> sp.csr_array:
    dx, dy = _gradients(cells)
    return dx.T @ sp.diags_array(cells.triangle_areas) @ dx + dy.T @ sp.diags_array(cells.triangle_areas) @ dy


class _CoarseTransmissibility:
    """τ for each pair of coarse nodes: the sum over the pieces that they share of −c |∇u|^(γ−1) ∫ ∇φ_i · ∇φ_l."""

    def __init__(self, cells: Cells, cell: Indices, P: sp.csr_array, friction: Friction, links: Indices) -> None:
        left, right = cells.edge_triangles[cell[cells.edge_triangles[:, 0]] == cell[cells.edge_triangles[:, 1]]].T
        _, piece = connected_components(sp.coo_array((np.ones(len(left)), (left, right)), (len(cell),) * 2), False)
        areas, size = cells.triangle_areas, P.shape[1]
        self._areas, self._gamma = np.bincount(piece, areas), friction.gamma
        self._c = np.bincount(piece, areas * np.asarray(friction.coefficient)) / self._areas

        # With a column of its own for each function in each piece, one product gives every piece's stiffness.
        slopes = sp.vstack([sp.diags_array(np.sqrt(areas)) @ d @ P for d in _gradients(cells)]).tocoo()
        keys, column = np.unique(
            np.tile(piece, 2)[slopes.row].astype(np.int64) * size + slopes.col, return_inverse=True
        )
        slopes = sp.csr_array((slopes.data, (slopes.row, column)), shape=(slopes.shape[0], len(keys)))
        K = sp.triu(slopes.T @ slopes, k=1).tocoo()
        (self._piece, self._i), self._l, self._weights = np.divmod(keys[K.row], size), keys[K.col] % size, -K.data

        pairs = np.append(self._i, links[:, 0]), np.append(self._l, links[:, 1])
        self.pattern = Pattern(as_csr(sp.csr_array((np.ones(len(pairs[0])), pairs), shape=(size, size))))
        entries = row_indices(self.pattern.indptr).astype(np.int64) * size + self.pattern.indices
        self._entry = np.searchsorted(entries, self._i * size + self._l)

    def __call__(self, u: Vector) -> Vector:
        energy = np.bincount(self._piece, self._weights * (u[self._i] - u[self._l]) ** 2, len(self._areas))
        factor = self._c * (np.maximum(energy, 0) / self._areas + FLAT**2) ** ((self._gamma - 1) / 2)
        return self.summed(factor[self._piece])

    def summed(self, factors: Vector | float) -> Vector:
        tau = np.bincount(self._entry, self._weights * factors, len(self.pattern.indices))
        return np.maximum(tau + tau[self.pattern.mirror], 0.0)
