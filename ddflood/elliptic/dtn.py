"""The exact Dirichlet-to-Neumann maps of many subdomains at once.

The map of a subdomain takes the values of u on its boundary, solves the problem inside, and returns the fluxes through
that boundary (Boutilier 2024, equations 4.16, 4.21 and 4.29).
"""

import hashlib

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from preconditioners import BatchLU
from preconditioners.coarse import Geometry, Skeleton
from preconditioners.compiled import Indices, Vector, offsets_of, row_indices
from preconditioners.sparse import Pattern, as_csr

from .elements import DirichletSolver, Discretisation, Elements


def skeleton_basis(problem: Discretisation, coarse: bool) -> tuple[Indices, sp.csr_array]:
    """Build the basis functions on the skeleton, which is made of the subdomains' interfaces and the outline.

    If `coarse`, there is one function for each corner of the skeleton, and it is linear along the skeleton's edges.
    Otherwise there is one for each mesh node on the skeleton. In 1D the two are the same.

    Returns
    -------
    vertices : ndarray of int
        The mesh node at which each function is 1.
    basis : scipy.sparse.csr_array, shape (nodes, functions)
        The values of the functions at the mesh nodes.
    """
    points, simplices, outer = problem.elements.points, problem.elements.simplices, problem.outer
    on = outer | (np.diff(problem.incidence().indptr) > 1)
    if not coarse or points.shape[1] == 1:
        return np.flatnonzero(on).astype(np.int32), sp.eye_array(len(points), format="csr")[:, on]
    mesh = Geometry.from_arrays(points, simplices, problem.subdomain, outer)
    edges, uses = np.unique(np.sort(simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0, return_counts=True)
    outline_edges = edges[(uses == 1) & outer[edges].all(axis=1)]
    along = np.diff(points[outline_edges], axis=1)[:, 0]
    bend = np.zeros_like(points)  # zero inside a straight piece of the outline
    np.add.at(bend, outline_edges, along[:, None] / np.hypot(*along.T)[:, None, None] * np.array([[1], [-1]]))
    vertex = outer & ((np.hypot(*bend.T) > 1e-6) | ~np.isin(np.arange(len(points)), outline_edges))
    vertex[Skeleton.of(mesh).vertices] = True
    skeleton = Skeleton.from_edges(points, np.vstack([mesh.interfaces()[0], outline_edges]), vertex)
    return skeleton.vertices, as_csr(skeleton.hats())


class ExactMaps:
    """The Dirichlet-to-Neumann maps of some subdomains, evaluated by solving their local problems.

    Each subdomain gets its own copy of its nodes. One disconnected mesh then holds all the local problems, and one
    run of Newton's method solves them together.

    Parameters
    ----------
    problem : Discretisation
        The problem on the whole mesh.
    vertices, basis
        The result of `skeleton_basis`.
    chosen : array_like of int
        The subdomains. One that is repeated can be evaluated for several sets of data at once.

    Attributes
    ----------
    local : ndarray of int, shape (subdomains, k)
        The skeleton functions that touch each subdomain, padded with −1. A subdomain's data are the coefficients
        of these functions, in this order.
    nodes : ndarray of int
        For each node of the disconnected mesh, the node of the whole mesh that it copies.
    """

    def __init__(self, problem: Discretisation, vertices: Indices, basis: sp.csr_array, chosen: ArrayLike) -> None:
        whole, nodes_of = problem.elements, as_csr(problem.incidence().T)[np.asarray(chosen)]
        self.nodes, self._block, size = nodes_of.indices, row_indices(nodes_of.indptr), len(problem.elements.points)
        cells_of = sp.csr_array((np.ones(len(whole.K)), (problem.subdomain, np.arange(len(whole.K)))))
        members = cells_of[np.asarray(chosen)]
        self._cell_offsets, cells = members.indptr, members.indices
        keys = row_indices(members.indptr)[:, None] * np.int64(size) + whole.simplices[cells]
        simplices = np.searchsorted(self._block * np.int64(size) + self.nodes, keys)
        self._elements = Elements(problem.elements.points[self.nodes], simplices, whole.K[cells], *whole.law)

        # A subdomain's functions are sorted by position, so that translated subdomains have the same map.
        places = np.round(
            (problem.elements.points[vertices] - problem.elements.points.min(axis=0)) / np.ptp(problem.elements.points),
            9,
        )
        order = np.lexsort(places.T)
        traces = as_csr(basis[:, order])[self.nodes].tocoo()
        used, column = np.unique(self._block[traces.row] * np.int64(len(order)) + traces.col, return_inverse=True)
        block, function = np.divmod(used, len(order))
        place = np.arange(len(used)) - np.searchsorted(block, block)
        self.local = np.full((nodes_of.shape[0], place.max() + 1), -1)
        self.local[block, place] = order[function]
        self._traces = np.zeros((len(self.nodes), self.local.shape[1]))
        self._traces[traces.row, place[column]] = traces.data
        self._free = np.count_nonzero(self._traces, axis=1) == 0
        self._sum = sp.csr_array((np.ones(len(self.nodes)), np.arange(len(self.nodes)), nodes_of.indptr))
        self._dirichlet, self._lu = DirichletSolver(self._elements, self._free), self._interior_lu()

    def inside(self, data: Vector) -> Vector:
        """Solve the local problems for (subdomains, k) data, and return u at `nodes`."""
        return self._dirichlet(np.vecdot(self._traces, data[self._block]))

    def __call__(self, data: Vector) -> tuple[Vector, Vector]:
        """Return the (subdomains, k) fluxes for (subdomains, k) data, and their (subdomains, k, k) derivatives."""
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
        """Return a hash of each subdomain's mesh, coefficient, basis functions and law.

        Subdomains that are translates of each other have the same hash, and the same map. Saved maps are matched to
        subdomains by it, so it must not change from one release to the next.
        """
        e, signatures = self._elements, []
        for block, cells in enumerate(np.split(np.arange(len(e.K)), self._cell_offsets[1:-1])):
            corners = e.points[e.simplices[cells]]
            corners -= corners.min(axis=(0, 1))
            traces, size = self._traces[e.simplices[cells]][:, :, self.local[block] >= 0].sum(axis=1), corners.max()
            table = np.column_stack([corners.mean(axis=1) / size, np.log(e.K[cells]), np.log(e.volumes[cells]), traces])
            rounded = np.round(1e5 * table + 0.123).astype(np.int64)  # the offset keeps round numbers off a tie
            rows = np.unique(rounded, axis=0)
            signatures.append(hashlib.sha256(rows.astype("<i8").tobytes() + repr(e.law).encode()).hexdigest()[:32])
        return signatures

    def _interior_lu(self) -> BatchLU:
        """Prepare the LU factorisation of each subdomain's Jacobian on its interior nodes."""
        counts = np.bincount(self._block[self._free])
        rows = np.flatnonzero(self._free).astype(np.int32)
        return BatchLU(
            Pattern(self._elements.stiffness), offsets_of(counts[counts > 0]), rows, "the inside of subdomain {}".format
        )
