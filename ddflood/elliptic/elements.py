"""P1 finite elements for a u − div(K |∇w|^(p−2) ∇w) = 0 with w = u^m, and the solution of Dirichlet problems."""

from dataclasses import dataclass
from math import factorial

import numpy as np
import scipy.sparse as sp

from preconditioners import BatchLU, Newton, NonlinearProblem
from preconditioners.compiled import Indices, Mask, Vector
from preconditioners.sparse import as_csr

_LEAST_GRADIENT = 1e-8  # |∇w|² has this squared added to it, so that the p-Laplacian has a Jacobian everywhere


class Elements:
    """P1 elements with a lumped mass on intervals or triangles, with no boundary condition applied.

    Parameters
    ----------
    points : ndarray, shape (nodes, dimension)
        The nodes.
    simplices : ndarray of int, shape (cells, dimension + 1)
        The nodes of each cell.
    K : ndarray, shape (cells,)
        The coefficient on each cell.
    a, m, p : float
        The constants of the equation. They are kept as the tuple `law`.

    References
    ----------
    Boutilier (2024), equation 4.9, with the factor a on the mass.
    """

    def __init__(self, points: Vector, simplices: Indices, K: Vector, a: float, m: float, p: float) -> None:
        self.points, self.simplices, self.K, self.law = points, simplices, K, (a, m, p)
        (size, dimension), sides = points.shape, points[simplices[:, 1:]] - points[simplices[:, :1]]
        self.volumes = np.abs(np.linalg.det(sides)) / factorial(dimension)
        hats = np.linalg.inv(sides).mT
        self._hats = np.concatenate([-hats.sum(axis=1, keepdims=True), hats], axis=1)  # ∇η: (cells, corner, axis)
        self._products = self._hats @ self._hats.mT
        self.mass = np.bincount(simplices.ravel(), self.volumes.repeat(dimension + 1), size) / (dimension + 1)
        keys, self._entry = np.unique(simplices[:, :, None] * np.int64(size) + simplices[:, None], return_inverse=True)
        rows, self._columns = (part.astype(np.int32) for part in np.divmod(keys, size))
        self._indptr = np.searchsorted(rows, np.arange(size + 1)).astype(np.int32)
        self._diagonal = rows == self._columns
        self.stiffness = self._assemble((self.volumes * K)[:, None, None] * self._products)

    def residual(self, u: Vector) -> Vector:
        """Return the residual at every node. At a boundary node of a solution, it is the flux into the domain."""
        a, m, p = self.law
        w = u * np.abs(u) ** (m - 1)
        if p == 2:
            return a * self.mass * u + self.stiffness @ w
        along, _, weight = self._gradients(w)
        return a * self.mass * u + np.bincount(self.simplices.ravel(), (weight[:, None] * along).ravel(), len(u))

    def jacobian(self, u: Vector) -> sp.csr_array:
        """Return the derivative of the residual, which has the sparsity pattern of `stiffness`."""
        (a, m, p), J = self.law, self.stiffness.copy()
        if p != 2:
            along, square, weight = self._gradients(u * np.abs(u) ** (m - 1))
            along_gradient = ((p - 2) / square)[:, None, None] * along[:, :, None] * along[:, None]
            J = self._assemble(weight[:, None, None] * (self._products + along_gradient))
        J.data *= (m * np.abs(u) ** (m - 1))[self._columns]
        J.data[self._diagonal] += a * self.mass
        return J

    def solve(self, u: Vector, free: Mask, newton: Newton, rtol: float = 1e-11) -> Vector:
        """Solve for the `free` nodes by Newton's method. `u` has the other nodes' values, and the first guess."""
        u, ids = u.copy(), self.stiffness.copy()
        ids.data = np.arange(ids.nnz, dtype=float)
        inner = ids[free][:, free]
        entries = inner.data.astype(np.intp)

        def with_unknowns(x: Vector) -> Vector:
            u[free] = x
            return u

        def jacobian(x: Vector) -> sp.csr_array:
            return sp.csr_array(
                (self.jacobian(with_unknowns(x)).data[entries], inner.indices, inner.indptr), inner.shape
            )

        if not free.any():
            return u
        # The residual cannot fall below the rounding error of its terms, which have this size.
        scale = np.linalg.norm(abs(self.jacobian(u)) @ np.abs(u))
        problem = NonlinearProblem(lambda x: self.residual(with_unknowns(x))[free], jacobian)
        return with_unknowns(newton.solve(problem, u[free], rtol=rtol, atol=1e-15 * scale).u)

    def _gradients(self, w: Vector) -> tuple[Vector, Vector, Vector]:
        """Return, for each cell: ∇w · ∇η for the hat function η of each corner, |∇w|², and volume × K |∇w|^(p−2)."""
        gradient = np.einsum("ck,cka->ca", w[self.simplices], self._hats)
        square = np.vecdot(gradient, gradient) + _LEAST_GRADIENT**2
        return np.vecdot(self._hats, gradient[:, None]), square, self.volumes * self.K * square ** (self.law[2] / 2 - 1)

    def _assemble(self, blocks: Vector) -> sp.csr_array:
        return sp.csr_array((np.bincount(self._entry.ravel(), blocks.ravel()), self._columns, self._indptr))


@dataclass(frozen=True, eq=False)
class Discretisation:
    """A problem's elements, with its Dirichlet nodes and its partition into subdomains."""

    elements: Elements
    outer: Mask  # (nodes,) true where u is given
    subdomain: Indices  # (cells,) numbered from 0, with no number left out

    def incidence(self) -> sp.csr_array:
        """Return the (nodes, subdomains) matrix that has an entry wherever a node belongs to a subdomain."""
        simplices = self.elements.simplices
        owners = self.subdomain.repeat(simplices.shape[1])
        return as_csr(sp.csr_array((np.ones(simplices.size), (simplices.ravel(), owners))))


class DirichletSolver:
    """Solves for the `free` nodes, given the values at the others.

    Newton's method starts from the harmonic extension of w, which lies above the solution if the data are positive.
    """

    def __init__(self, elements: Elements, free: Mask) -> None:
        self._elements, self._free, self._newton = elements, free, Newton(backtrack=elements.law[2] != 2)
        if free.any():
            A = elements.stiffness[free]
            self._coupling, A = A[:, ~free], A[:, free]
            # A part of the mesh that has no fixed node would make A singular.
            regularised = as_csr(A + sp.diags_array(1e-10 * A.diagonal()))
            self._harmonic = BatchLU.of(regularised, "the stiffness matrix")

    def __call__(self, u: Vector) -> Vector:
        """Return the solution at all nodes. Only the values of `u` at the nodes that are not free are used."""
        u, free, m = u.copy(), self._free, self._elements.law[1]
        if free.any():
            w = self._harmonic.solve_disjoint(-self._coupling @ (u * np.abs(u) ** (m - 1))[~free])
            u[free] = np.sign(w) * np.abs(w) ** (1 / m)
        return self._elements.solve(u, free, self._newton)
