"""Nonlinear diffusion with a rough coefficient, in 1D and 2D (Boutilier 2024, equations 4.38 to 4.40)."""

from __future__ import annotations

from dataclasses import dataclass
from math import factorial
from typing import Any

import numpy as np
import scipy.sparse as sp

from preconditioners import BatchLU, Newton, NonlinearProblem
from preconditioners.compiled import Indices, Mask, Vector
from preconditioners.sparse import as_csr

from ..core.fields import Field, sampled

_FLAT = 1e-8  # |∇w| is taken as at least about this, so that the p-Laplacian has a Jacobian everywhere


@dataclass(frozen=True)
class UnitGrid:
    """The unit interval or square, in equal subdomains. In 1D, its `triangles` have two corners."""

    points: Vector
    triangles: Indices
    subdomain: Indices
    outer: Mask

    @classmethod
    def of(cls, dimension: int, subdomains: int, cells: int) -> UnitGrid:
        if dimension not in (1, 2) or min(subdomains, cells) < 1:
            raise ValueError(
                f"a grid has 1 or 2 dimensions and positive counts, not {dimension}, {subdomains}, {cells}"
            )
        n = subdomains * cells
        places = np.indices((n + 1,) * dimension).reshape(dimension, -1).T
        first = np.flatnonzero((places < n).all(axis=1))
        corners = [[0, 1]] if dimension == 1 else [[0, n + 1, n + 2], [0, n + 2, 1]]
        simplices = (first[:, None, None] + np.array(corners)).reshape(-1, dimension + 1)
        subdomain = (places[simplices[:, 0]] // cells) @ subdomains ** np.arange(dimension)
        return cls(places / n, simplices, subdomain, (places % n == 0).any(axis=1))


class Elements:
    """The Neumann residual of P1 elements with a lumped mass (equation 4.9), and its Jacobian, on all nodes."""

    def __init__(self, points: Vector, simplices: Indices, K: Vector, a: float, m: float, p: float) -> None:
        self.points, self.simplices, self.K, self.law = points, simplices, K, (a, m, p)
        (size, dimension), sides = points.shape, points[simplices[:, 1:]] - points[simplices[:, :1]]
        self.volumes = np.abs(np.linalg.det(sides)) / factorial(dimension)
        hats = np.linalg.inv(sides).mT
        self._hats = np.concatenate([-hats.sum(axis=1, keepdims=True), hats], axis=1)  # (cells, corner, axis)
        self._products = self._hats @ self._hats.mT
        self.mass = np.bincount(simplices.ravel(), self.volumes.repeat(dimension + 1), size) / (dimension + 1)
        keys, self._entry = np.unique(simplices[:, :, None] * np.int64(size) + simplices[:, None], return_inverse=True)
        rows, self._columns = (part.astype(np.int32) for part in np.divmod(keys, size))
        self._indptr = np.searchsorted(rows, np.arange(size + 1)).astype(np.int32)
        self._diagonal = rows == self._columns
        self.stiffness = self._assembled((self.volumes * K)[:, None, None] * self._products)

    def residual(self, u: Vector) -> Vector:
        a, m, p = self.law
        w = u * np.abs(u) ** (m - 1)
        if p == 2:
            return a * self.mass * u + self.stiffness @ w
        along, _, weight = self._slopes(w)
        return a * self.mass * u + np.bincount(self.simplices.ravel(), (weight[:, None] * along).ravel(), len(u))

    def jacobian(self, u: Vector) -> sp.csr_array:
        (a, m, p), J = self.law, self.stiffness.copy()
        if p != 2:
            along, square, weight = self._slopes(u * np.abs(u) ** (m - 1))
            steepening = ((p - 2) / square)[:, None, None] * along[:, :, None] * along[:, None]
            J = self._assembled(weight[:, None, None] * (self._products + steepening))
        J.data *= (m * np.abs(u) ** (m - 1))[self._columns]
        J.data[self._diagonal] += a * self.mass
        return J

    def solve(self, u: Vector, free: Mask, newton: Newton, rtol: float = 1e-11) -> Vector:
        """u, with the values on the `free` nodes that zero their residuals. Those that it has are the first guess."""
        u, ids = u.copy(), self.stiffness.copy()
        ids.data = np.arange(ids.nnz, dtype=float)
        inner = ids[free][:, free]
        entries = inner.data.astype(np.intp)

        def whole(x: Vector) -> Vector:
            u[free] = x
            return u

        def jacobian(x: Vector) -> sp.csr_array:
            return sp.csr_array((self.jacobian(whole(x)).data[entries], inner.indices, inner.indptr), inner.shape)

        if not free.any():
            return u
        scale = np.linalg.norm(abs(self.jacobian(u)) @ np.abs(u))  # of the terms whose rounding is all that can remain
        problem = NonlinearProblem(lambda x: self.residual(whole(x))[free], jacobian)
        return whole(newton.solve(problem, u[free], rtol=rtol, atol=1e-15 * scale).u)

    def _slopes(self, w: Vector) -> tuple[Vector, Vector, Vector]:
        """On each cell: ∇w · ∇η for each corner, |∇w|², and K |∇w|^(p−2) times the volume."""
        gradient = np.einsum("ck,cka->ca", w[self.simplices], self._hats)
        square = np.vecdot(gradient, gradient) + _FLAT**2
        return np.vecdot(self._hats, gradient[:, None]), square, self.volumes * self.K * square ** (self.law[2] / 2 - 1)

    def _assembled(self, blocks: Vector) -> sp.csr_array:
        return sp.csr_array((np.bincount(self._entry.ravel(), blocks.ravel()), self._columns, self._indptr))


class RoughProblem:
    """a u − div(K |∇w|^(p−2) ∇w) = 0 with w = u^m: a porous medium for m > 1, and a p-Laplacian for p > 2.

    `mesh` is a `meshing.Mesh`, `RoughProblem.grid(...)`, or anything with their four arrays. u is given on its
    `outer` nodes, and there is no flux through the rest of the boundary. K is taken at each cell's centre.
    """

    def __init__(self, mesh: Any, coefficient: Field = 1.0, *, a: float = 1.0, m: float = 1.0, p: float = 2.0) -> None:
        if not (all(map(np.isscalar, (a, m, p))) and 0 < a < np.inf and 1 <= m < np.inf and 2 <= p < np.inf):
            raise ValueError(f"the problem needs numbers a > 0, m ≥ 1 and p ≥ 2, not {a}, {m} and {p}")
        self.points = np.reshape(mesh.points, (len(mesh.points), -1)).astype(float)
        simplices = np.asarray(mesh.triangles)
        self._outer, self._subdomain = np.asarray(mesh.outer), np.unique(mesh.subdomain, return_inverse=True)[1]
        K = sampled(coefficient, self.points[simplices].mean(axis=1).T, "the coefficient")
        if not K.min() > 0:
            raise ValueError(f"the coefficient must be positive, but goes down to {K.min()}")
        self._elements = Elements(self.points, simplices, K, float(a), float(m), float(p))

    @staticmethod
    def grid(dimension: int, subdomains: int, cells: int) -> UnitGrid:
        """The unit interval or square, with this many subdomains to a side, and this many cells to a subdomain's."""
        return UnitGrid.of(dimension, subdomains, cells)

    def solve(self, boundary: Field) -> Vector:
        """The plain finite element solution at all `points`, by Newton's method on the whole mesh."""
        u = np.zeros(len(self.points))
        u[self._outer] = sampled(boundary, self.points[self._outer].T, "the boundary")
        return Dirichlet(self._elements, ~self._outer)(u)

    def distance(self, u: Vector, reference: Vector) -> float:
        """The relative L² error of u."""
        return float(np.sqrt(self._elements.mass @ (u - reference) ** 2 / (self._elements.mass @ reference**2)))


class Dirichlet:
    """Solves for the free nodes, from the harmonic extension of w. That lies above the solution for data over 0."""

    def __init__(self, elements: Elements, free: Mask) -> None:
        self._elements, self._free, self._newton = elements, free, Newton(backtrack=elements.law[2] != 2)
        if free.any():
            A = elements.stiffness[free]
            self._coupling, A = A[:, ~free], A[:, free]
            grounded = as_csr(A + sp.diags_array(1e-10 * A.diagonal()))  # a part may float
            self._harmonic = BatchLU.of(grounded, "the stiffness matrix")

    def __call__(self, u: Vector) -> Vector:
        u, free, m = u.copy(), self._free, self._elements.law[1]
        if free.any():
            w = self._harmonic.solve_disjoint(-self._coupling @ (u * np.abs(u) ** (m - 1))[~free])
            u[free] = np.sign(w) * np.abs(w) ** (1 / m)
        return self._elements.solve(u, free, self._newton)
