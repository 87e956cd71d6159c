"""Nonlinear diffusion with a rough coefficient, in 1D and 2D (Boutilier 2024, equations 4.38 to 4.40)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from preconditioners.compiled import Indices, Mask, Vector

from ..core.fields import Field, sampled
from .elements import DirichletSolver, Discretisation, Elements


@dataclass(frozen=True)
class UnitGrid:
    """A uniform mesh of the unit interval or square, in equal subdomains. `RoughProblem.grid` makes it.

    Its arrays are those of a `meshing.Mesh`. In 1D, `triangles` holds intervals, with two nodes each.
    """

    points: Vector
    triangles: Indices
    subdomain: Indices
    outer: Mask

    @classmethod
    def of(cls, dimension: int, subdomains: int, cells: int) -> UnitGrid:
        """Make the mesh. The parameters are those of `RoughProblem.grid`."""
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


class RoughProblem:
    """Nonlinear diffusion with a rough coefficient: a u − div(K |∇w|^(p−2) ∇w) = 0, with w = u^m.

    This is the porous medium equation for m > 1, and the p-Laplace equation for p > 2. It is discretised in 1D or 2D by
    P1 elements with a lumped mass. u is given on the mesh's `outer` nodes, and there is no flux through the rest of the
    boundary. The boundary values are an argument of each solve. Any consistent units will do.

    Parameters
    ----------
    mesh : meshing.Mesh
        Or the result of `RoughProblem.grid`, or any object with the arrays `points`, `triangles`, `subdomain` and
        `outer`.
    coefficient : float or callable, optional
        K, which is positive: a number, or a function of the array x, or of x and y. It is taken at each cell's centre.
    a : float, optional
        The reaction coefficient, which is positive.
    m : float, optional
        The exponent of the porous medium, 1 or more.
    p : float, optional
        The exponent of the p-Laplacian, 2 or more.

    Attributes
    ----------
    points : ndarray, shape (n, dimension)
        The mesh nodes.
    discretisation : Discretisation
        The finite elements, boundary nodes and subdomains, from which `Substructured` builds its local problems.

    Raises
    ------
    ValueError
        If K, a, m or p is out of range.

    References
    ----------
    Boutilier (2024), equations 4.38 to 4.40.

    Examples
    --------
    With m = 2 and a = 12, u = (x + 1)² is a solution.

    >>> problem = RoughProblem(RoughProblem.grid(1, 2, 20), a=12, m=2)
    >>> u = problem.solve(lambda x: (x + 1) ** 2)
    >>> problem.distance(u, (problem.points[:, 0] + 1) ** 2) < 1e-4
    True
    """

    def __init__(self, mesh: Any, coefficient: Field = 1.0, *, a: float = 1.0, m: float = 1.0, p: float = 2.0) -> None:
        if not (all(map(np.isscalar, (a, m, p))) and 0 < a < np.inf and 1 <= m < np.inf and 2 <= p < np.inf):
            raise ValueError(f"the problem needs numbers a > 0, m ≥ 1 and p ≥ 2, not {a}, {m} and {p}")
        self.points = np.reshape(mesh.points, (len(mesh.points), -1)).astype(float)
        simplices = np.asarray(mesh.triangles)
        K = sampled(coefficient, self.points[simplices].mean(axis=1).T, "the coefficient")
        if not K.min() > 0:
            raise ValueError(f"the coefficient must be positive, but goes down to {K.min()}")
        elements = Elements(self.points, simplices, K, float(a), float(m), float(p))
        subdomain = np.unique(mesh.subdomain, return_inverse=True)[1].astype(np.int32)
        self.discretisation = Discretisation(elements, np.asarray(mesh.outer), subdomain)

    @staticmethod
    def grid(dimension: int, subdomains: int, cells: int) -> UnitGrid:
        """Make a uniform mesh of the unit interval or the unit square.

        Parameters
        ----------
        dimension : {1, 2}
            The number of space dimensions.
        subdomains : int
            The number of subdomains along each axis.
        cells : int
            The number of cells along each axis of a subdomain. In 2D, each cell is split into two triangles.

        Returns
        -------
        UnitGrid
            A mesh to pass to `RoughProblem`.

        Raises
        ------
        ValueError
            If the dimension is neither 1 nor 2, or a count is not positive.
        """
        return UnitGrid.of(dimension, subdomains, cells)

    def solve(self, boundary: Field) -> Vector:
        """Compute the finite element solution by Newton's method on the whole mesh, with no substructuring.

        Parameters
        ----------
        boundary : float or callable
            u on the outer nodes: a number, or a function of the array x, or of x and y.

        Returns
        -------
        ndarray, shape (n,)
            u at all `points`.

        Raises
        ------
        preconditioners.ConvergenceError
            If Newton's method fails.
        """
        u, outer = np.zeros(len(self.points)), self.discretisation.outer
        u[outer] = sampled(boundary, self.points[outer].T, "the boundary")
        return DirichletSolver(self.discretisation.elements, ~outer)(u)

    def distance(self, u: Vector, reference: Vector) -> float:
        """Measure the relative L² error of one solution against another.

        Parameters
        ----------
        u, reference : ndarray, shape (n,)
            Values at all `points`.

        Returns
        -------
        float
            ‖u − reference‖ / ‖reference‖, integrated with the lumped mass.
        """
        mass = self.discretisation.elements.mass
        return float(np.sqrt(mass @ (u - reference) ** 2 / (mass @ reference**2)))
