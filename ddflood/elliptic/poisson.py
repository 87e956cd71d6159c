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


def evaluate(field: Field, x: Any) -> Any:
    """Evaluate a field at the points (x[0], x[1]), as an array of their shape."""
    return (field(x[0], x[1]) if callable(field) else field) * np.ones_like(x[0])


class Poisson:
    """The finite element system A x = b of the problem −div(k ∇u) = f.

    u is given on the fixed nodes, and there is no flux through the rest of the boundary, such as the walls of
    buildings. The unknowns x are the values at the `points` that are not `fixed`, in order.

    Parameters
    ----------
    mesh : meshing.Mesh
        Or any object with its arrays `points`, `triangles`, `subdomain` and `outer`.
    degree : {1, 2}, optional
        The degree of the Lagrange elements.
    source : float or callable, optional
        f, as a number or as a function of the arrays x and y.
    boundary : float or callable, optional
        u on the fixed nodes, in the same forms.
    coefficient : float or callable, optional
        k, in the same forms. Any consistent units will do.
    fixed : array_like, optional
        The mesh nodes at which u is given, as a mask or as indices. The default is the nodes on the outline.
        With degree 2, the midpoint of a boundary edge is fixed if both of its ends are.

    Attributes
    ----------
    A : scipy.sparse.csr_array
        The stiffness matrix on the unknowns.
    b : ndarray
        The right-hand side: `load`, less the coupling to the boundary values.
    load : ndarray
        The integral of f times the basis function of each unknown.
    points : ndarray, shape (n, 2)
        The mesh nodes, followed for degree 2 by the midpoints of the edges.
    fixed : ndarray of bool, shape (n,)
        Whether u is given at each of the `points`.

    Raises
    ------
    ValueError
        If the degree is neither 1 nor 2, or if no node is fixed.

    References
    ----------
    Boutilier (2024), chapter 2.

    Examples
    --------
    With no source and u = x on the boundary, the solution is u = x everywhere.

    >>> import meshing, shapely
    >>> from scipy.sparse.linalg import spsolve
    >>> mesh = meshing.triangulate(meshing.perforate(shapely.box(0, 0, 1, 1)), (2, 2), max_area=0.01)
    >>> problem = Poisson(mesh, source=0, boundary=lambda x, y: x)
    >>> u = problem.expand(spsolve(problem.A, problem.b))
    >>> np.allclose(u, problem.points[:, 0])
    True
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
            on_boundary = grid.boundary_facets()
            self.fixed[basis.facet_dofs[0, on_boundary]] = self.fixed[grid.facets[:, on_boundary]].all(axis=0)

        form = skfem.BilinearForm(lambda u, v, w: evaluate(coefficient, w.x) * dot(grad(u), grad(v)))
        rows = sp.csr_array(form.assemble(basis))[~self.fixed]
        self._given = np.where(self.fixed, evaluate(boundary, self.points.T), 0.0)
        self.load: Vector = skfem.LinearForm(lambda v, w: evaluate(source, w.x) * v).assemble(basis)[~self.fixed]
        self.A: sp.csr_array = rows[:, ~self.fixed]
        self.b: Vector = self.load - rows @ self._given

    def decompose(self, overlap: float = 0.05) -> Decomposition:
        """Divide the unknowns into overlapping subdomains, one for each cell of the mesh's partition.

        Parameters
        ----------
        overlap : float, optional
            How far each subdomain is widened, as a fraction of the longer side of its bounding box.

        Returns
        -------
        preconditioners.Decomposition
            The subdomains, with the geometry that coarse spaces need.
        """
        return Decomposition.from_mesh(self.points, self._basis.element_dofs.T, self._subdomain, self.fixed, overlap)

    def expand(self, x: Vector) -> Vector:
        """Add the boundary values to a vector of unknowns.

        Parameters
        ----------
        x : ndarray
            The unknowns.

        Returns
        -------
        ndarray, shape (n,)
            u at all `points`.
        """
        u = self._given.copy()
        u[~self.fixed] = x
        return u

    def approximate(self, space: Trefftz, *, bubbles: bool = True) -> Vector:
        """Solve the problem approximately, by the Galerkin method in a Trefftz coarse space.

        Parameters
        ----------
        space : preconditioners.Trefftz
            The coarse space. Its functions are made harmonic for this problem's operator, whatever its `harmonic` says.
        bubbles : bool, optional
            Whether to add the local response to the source inside each subdomain. Without it, the error does not tend
            to zero as the skeleton is refined, unless f = 0.

        Returns
        -------
        ndarray
            The approximation of the unknowns x.

        Raises
        ------
        ValueError
            If a connected part of the domain has no fixed node.

        References
        ----------
        Boutilier (2024), equation 2.35 for the approximation and equation 2.26 for the bubbles.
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
        load = self.b - self.A @ x - (0 if bubbles else self.load)
        x[inner] = spsolve(self.A[inner][:, inner], load[inner])

        P = replace(space, harmonic="operator").basis(self.A, subdomains)
        return x + P @ spsolve(sp.csr_array(P.T @ self.A @ P), P.T @ (self.b - self.A @ x)) if P.shape[1] else x

    def errors(self, x: Vector, exact: Field, gradient: Callable[[Any, Any], Any]) -> tuple[float, float]:
        """Measure the error of a solution against an exact one.

        Parameters
        ----------
        x : ndarray
            The unknowns.
        exact : float or callable
            The exact u, as a number or as a function of the arrays x and y.
        gradient : callable
            A function of the same arrays that returns (∂u/∂x, ∂u/∂y).

        Returns
        -------
        tuple of float
            The relative error in the L² norm, and that in the H¹ seminorm.
        """
        basis = skfem.Basis(self._basis.mesh, self._basis.elem, intorder=6)
        u, where = basis.interpolate(self.expand(x)), np.asarray(basis.global_coordinates())

        def relative(ours: Any, true: Any) -> float:
            return float(np.sqrt(((ours - true) ** 2 * basis.dx).sum() / (true**2 * basis.dx).sum()))

        return relative(np.asarray(u), evaluate(exact, where)), relative(u.grad, np.array(gradient(*where)))
