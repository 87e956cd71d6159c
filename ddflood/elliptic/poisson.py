"""The Poisson problem on a perforated domain (Boutilier 2024, chapter 2)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve
from skfem.helpers import dot, grad

from preconditioners import Decomposition, Trefftz
from preconditioners.coarse import Skeleton
from preconditioners.compiled import Vector

Field = float | Callable[[Any, Any], Any]  # a number, or a function of the arrays x and y


def _at(field: Field, x: Any) -> Any:
    return (field(x[0], x[1]) if callable(field) else field) * np.ones_like(x[0])


class Poisson:
    """−div(k ∇u) = f, with u given on the fixed nodes and no flux through the rest of the boundary.

    `mesh` is a `meshing.Mesh`, or anything with its `points`, `triangles`, `subdomain` and `outer`. The nodes on
    the outline are fixed, unless `fixed` marks others. `degree` is 1 or 2. The system is `A x = b`; its unknowns
    are those of `points` that are not `fixed`, in order.
    """

    def __init__(
        self,
        mesh: Any,
        degree: int = 1,
        *,
        source: Field = 1.0,
        boundary: Field = 0.0,
        coefficient: Field = 1.0,
        fixed: ArrayLike | None = None,
    ) -> None:
        if degree not in (1, 2):
            raise ValueError(f"degree must be 1 or 2, not {degree}")
        grid = skfem.MeshTri(mesh.points.T.copy(), mesh.triangles.T.copy())
        self._basis = basis = skfem.Basis(grid, skfem.ElementTriP1() if degree == 1 else skfem.ElementTriP2())
        self._subdomain = mesh.subdomain
        self.points: Vector = basis.doflocs.T
        self.fixed = np.zeros(basis.N, dtype=bool)
        self.fixed[np.arange(len(mesh.points))[np.asarray(mesh.outer if fixed is None else fixed)]] = True
        if not self.fixed.any():
            raise ValueError("no node is fixed, so the solution is not unique")
        if degree == 2:
            rim = grid.boundary_facets()
            self.fixed[basis.facet_dofs[0, rim]] = self.fixed[grid.facets[:, rim]].all(axis=0)

        form = skfem.BilinearForm(lambda u, v, w: _at(coefficient, w.x) * dot(grad(u), grad(v)))
        rows = sp.csr_array(form.assemble(basis))[~self.fixed]
        self._given = np.where(self.fixed, _at(boundary, self.points.T), 0.0)
        self._load = skfem.LinearForm(lambda v, w: _at(source, w.x) * v).assemble(basis)[~self.fixed]
        self.A: sp.csr_array = rows[:, ~self.fixed]
        self.b: Vector = self._load - rows @ self._given

    def decompose(self, overlap: float = 0.05) -> Decomposition:
        return Decomposition.from_mesh(self.points, self._basis.element_dofs.T, self._subdomain, self.fixed, overlap)

    def expand(self, x: Vector) -> Vector:
        """The values at all `points`, from those of the unknowns."""
        u = self._given.copy()
        u[~self.fixed] = x
        return u

    def approximate(self, space: Trefftz, *, bubbles: bool = True) -> Vector:
        """The unknowns of the Galerkin solution in a Trefftz space (equation 2.35), harmonic for this problem.

        `bubbles` adds the response to the source inside each subdomain (equation 2.26).
        """
        _, part = connected_components(self.A, directed=False)
        if (floating := np.bincount(part, self.A.sum(axis=1)) <= 1e-12 * np.bincount(part, self.A.diagonal())).any():
            place = self.points[~self.fixed][np.argmax(floating[part])].tolist()
            raise ValueError(f"the part of the domain at {place} has no fixed node, so u is not unique there")
        subdomains = self.decompose(overlap=0)
        mesh = subdomains.geometry
        assert mesh is not None
        # The boundary values enter by a function that is piecewise linear on the skeleton, and harmonic off it.
        skeleton, inner = Skeleton.of(mesh, space.refinement), ~mesh.shared[~self.fixed]
        x = (skeleton.hats() @ self._given[skeleton.vertices])[~self.fixed]
        load = self.b - self.A @ x - (0 if bubbles else self._load)
        x[inner] = spsolve(self.A[inner][:, inner], load[inner])

        P = replace(space, harmonic="operator").basis(self.A, subdomains)
        return x + P @ spsolve(sp.csr_array(P.T @ self.A @ P), P.T @ (self.b - self.A @ x)) if P.shape[1] else x

    def errors(self, x: Vector, exact: Field, gradient: Callable[[Any, Any], Any]) -> tuple[float, float]:
        """The relative errors in the L² norm and the H¹ seminorm. `gradient` returns both derivatives of `exact`."""
        basis = skfem.Basis(self._basis.mesh, self._basis.elem, intorder=6)
        u, where = basis.interpolate(self.expand(x)), np.asarray(basis.global_coordinates())

        def relative(ours: Any, true: Any) -> float:
            return float(np.sqrt(((ours - true) ** 2 * basis.dx).sum() / (true**2 * basis.dx).sum()))

        return relative(np.asarray(u), _at(exact, where)), relative(u.grad, np.array(gradient(*where)))
