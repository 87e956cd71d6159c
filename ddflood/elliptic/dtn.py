"""The exact Dirichlet-to-Neumann maps of many subdomains at once (Boutilier 2024, equations 4.16, 4.21 and 4.29)."""

import hashlib

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from preconditioners import BatchLU
from preconditioners.coarse import Geometry, Skeleton
from preconditioners.compiled import Indices, Vector, offsets_of, row_indices
from preconditioners.sparse import Pattern, as_csr

from .rough import Dirichlet, Elements, RoughProblem


def skeleton_basis(problem: RoughProblem, coarse: bool) -> tuple[Indices, sp.csr_array]:
    """The mesh nodes at which the skeleton's functions are 1, and those functions. Given edges are skeleton too."""
    points, simplices, outer = problem.points, problem._elements.simplices, problem._outer
    on = outer | (np.diff(_cells_around(problem).indptr) > 1)
    if not coarse or points.shape[1] == 1:
        return np.flatnonzero(on).astype(np.int32), sp.eye_array(len(points), format="csr")[:, on]
    mesh = Geometry.from_arrays(points, simplices, problem._subdomain, outer)
    edges, uses = np.unique(np.sort(simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0, return_counts=True)
    rim = edges[(uses == 1) & outer[edges].all(axis=1)]
    along = np.diff(points[rim], axis=1)[:, 0]
    bend = np.zeros_like(points)  # zero inside a straight piece of the outline
    np.add.at(bend, rim, along[:, None] / np.hypot(*along.T)[:, None, None] * np.array([[1], [-1]]))
    vertex = outer & ((np.hypot(*bend.T) > 1e-6) | ~np.isin(np.arange(len(points)), rim))
    vertex[Skeleton.of(mesh).vertices] = True
    skeleton = Skeleton.from_edges(points, np.vstack([mesh.interfaces()[0], rim]), vertex)
    return skeleton.vertices, as_csr(skeleton.hats())


def _cells_around(problem: RoughProblem) -> sp.csr_array:
    """(nodes, subdomains)"""
    simplices = problem._elements.simplices
    return as_csr(
        sp.csr_array((np.ones(simplices.size), (simplices.ravel(), problem._subdomain.repeat(simplices.shape[1]))))
    )


class ExactMaps:
    """Each of the `chosen` subdomains gets its own copy of its nodes, so one mesh holds all the local problems.

    The data of a subdomain are the coefficients of the functions that `local` lists for it; −1 pads that list.
    """

    def __init__(self, problem: RoughProblem, vertices: Indices, basis: sp.csr_array, chosen: ArrayLike) -> None:
        whole, held = problem._elements, as_csr(_cells_around(problem).T)[np.asarray(chosen)]
        self.nodes, self._block, size = held.indices, row_indices(held.indptr), len(problem.points)
        cells_of = sp.csr_array((np.ones(len(whole.K)), (problem._subdomain, np.arange(len(whole.K)))))
        members = cells_of[np.asarray(chosen)]
        self._cell_offsets, cells = members.indptr, members.indices
        keys = row_indices(members.indptr)[:, None] * np.int64(size) + whole.simplices[cells]
        simplices = np.searchsorted(self._block * np.int64(size) + self.nodes, keys)
        self._elements = Elements(problem.points[self.nodes], simplices, whole.K[cells], *whole.law)

        # A subdomain lists its functions by their places, so that like subdomains have like maps.
        places = np.round((problem.points[vertices] - problem.points.min(axis=0)) / np.ptp(problem.points), 9)
        order = np.lexsort(places.T)
        traces = as_csr(basis[:, order])[self.nodes].tocoo()
        used, column = np.unique(self._block[traces.row] * np.int64(len(order)) + traces.col, return_inverse=True)
        block, function = np.divmod(used, len(order))
        place = np.arange(len(used)) - np.searchsorted(block, block)
        self.local = np.full((held.shape[0], place.max() + 1), -1)
        self.local[block, place] = order[function]
        self._traces = np.zeros((len(self.nodes), self.local.shape[1]))
        self._traces[traces.row, place[column]] = traces.data
        self._free = np.count_nonzero(self._traces, axis=1) == 0
        self._sum = sp.csr_array((np.ones(len(self.nodes)), np.arange(len(self.nodes)), held.indptr))
        self._dirichlet, self._lu = Dirichlet(self._elements, self._free), self._analysed()

    def inside(self, data: Vector) -> Vector:
        """The local solutions, at `nodes`."""
        return self._dirichlet(np.vecdot(self._traces, data[self._block]))

    def __call__(self, data: Vector) -> tuple[Vector, Vector]:
        """For (subdomains, k) data: the fluxes, and their (subdomains, k, k) derivatives."""
        u, width = self.inside(data), data.shape[1]
        J, response = self._elements.jacobian(u), self._traces.copy()
        if len(self._lu.rows):
            self._lu.factorise(J.data)
            panels = -(J @ self._traces)[self._lu.rows]
            self._lu.solve_panels(np.arange(len(panels) + 1, dtype=np.int32) * width, panels.reshape(-1))
            response[self._lu.rows] = panels
        changes = J @ response
        derivatives = np.stack([self._sum @ (trace[:, None] * changes) for trace in self._traces.T], axis=1)
        return self._sum @ (self._traces * self._elements.residual(u)[:, None]), derivatives

    def signatures(self) -> list[str]:
        """Equal for subdomains that are translates of each other, coefficient and all, and so have the same map."""
        e, signatures = self._elements, []
        for block, cells in enumerate(np.split(np.arange(len(e.K)), self._cell_offsets[1:-1])):
            corners = e.points[e.simplices[cells]]
            corners -= corners.min(axis=(0, 1))
            traces, size = self._traces[e.simplices[cells]][:, :, self.local[block] >= 0].sum(axis=1), corners.max()
            table = np.column_stack([corners.mean(axis=1) / size, np.log(e.K[cells]), np.log(e.volumes[cells]), traces])
            rounded = np.round(1e5 * table + 0.123).astype(np.int64)  # away from the ties of round numbers
            rows = np.unique(rounded, axis=0)
            signatures.append(hashlib.sha256(rows.astype("<i8").tobytes() + repr(e.law).encode()).hexdigest()[:32])
        return signatures

    def _analysed(self) -> BatchLU:
        counts = np.bincount(self._block[self._free])
        rows = np.flatnonzero(self._free).astype(np.int32)
        return BatchLU(
            Pattern(self._elements.stiffness), offsets_of(counts[counts > 0]), rows, "the inside of subdomain {}".format
        )
