"""The steady porous medium equation (Boutilier 2024, examples 1 and 2)."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from preconditioners import Decomposition, NonlinearProblem
from preconditioners.compiled import Vector, row_indices

from .poisson import Field, Poisson, evaluate


class PorousMedium(NonlinearProblem):
    """The steady porous medium equation u − c Δ(u^m) = 0, as a nonlinear problem for the solvers.

    With P1 elements, a lumped mass matrix M and the stiffness matrix A, it is F(u) = M u + c A max(u, 0)^m = 0. The
    diffusion vanishes where u is zero, so Newton's method advances a front by only one ring of nodes an iteration.
    That makes it a test of nonlinear preconditioners.

    Parameters
    ----------
    mesh : meshing.Mesh
        Or any object with its arrays `points`, `triangles`, `subdomain` and `outer`.
    exponent : float
        m, which is 1 or more.
    coefficient : float, optional
        c, which is positive.
    boundary : float or callable
        u on the fixed nodes, as a number or as a function of the arrays x and y.
    fixed : array_like, optional
        The mesh nodes at which u is given, as a mask or as indices. The default is the nodes on the outline.
        There is no flux through the rest of the boundary.

    Attributes
    ----------
    points : ndarray, shape (n, 2)
        The mesh nodes.
    fixed : ndarray of bool, shape (n,)
        Whether u is given at each node.
    size : int
        The number of unknowns, which are the values at the other nodes.

    Raises
    ------
    ValueError
        If the exponent or the coefficient is out of range, or if no node is fixed.

    References
    ----------
    Boutilier (2024), equation 3.31.

    Examples
    --------
    With m = 2 and c = 1/12, u = (x + 1)² is a solution.

    >>> import meshing, preconditioners, shapely
    >>> mesh = meshing.triangulate(meshing.perforate(shapely.box(0, 0, 1, 1)), (2, 2), max_area=0.002)
    >>> problem = PorousMedium(mesh, 2, 1 / 12, boundary=lambda x, y: (x + 1) ** 2)
    >>> result = preconditioners.Newton().solve(problem, np.ones(problem.size))
    >>> np.allclose(problem.expand(result.u), (problem.points[:, 0] + 1) ** 2, rtol=0.01)
    True
    """

    def __init__(
        self, mesh: Any, exponent: float, coefficient: float = 1.0, *, boundary: Field, fixed: ArrayLike | None = None
    ) -> None:
        if not (exponent >= 1 and coefficient > 0):
            raise ValueError(
                f"the exponent must be 1 or more and the coefficient positive, not {exponent} and {coefficient}"
            )
        self._m = exponent
        self._linear = linear = Poisson(
            mesh, coefficient=coefficient, boundary=lambda *x: evaluate(boundary, x).clip(0) ** exponent, fixed=fixed
        )
        self.points, self.fixed, self.size = linear.points, linear.fixed, len(linear.b)
        self._given = evaluate(boundary, self.points.T)
        self._mass = linear.load  # the load of a unit source is the lumped mass
        self._inflow = linear.b - linear.load
        self._diagonal = row_indices(linear.A.indptr) == linear.A.indices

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
        return self._linear.decompose(overlap)

    def expand(self, x: Vector) -> Vector:
        """Add the boundary values to a vector of unknowns.

        Parameters
        ----------
        x : ndarray, shape (size,)
            The unknowns.

        Returns
        -------
        ndarray, shape (n,)
            u at all `points`.
        """
        return np.where(self.fixed, self._given, self._linear.expand(x))

    def residual(self, u: Vector) -> Vector:
        """Evaluate F.

        Parameters
        ----------
        u : ndarray, shape (size,)
            The unknowns.

        Returns
        -------
        ndarray, shape (size,)
            F(u), with the terms of the boundary values included.
        """
        return self._mass * u + self._linear.A @ np.maximum(u, 0) ** self._m - self._inflow

    def jacobian(self, u: Vector) -> sp.csr_array:
        """Evaluate the derivative of F.

        Parameters
        ----------
        u : ndarray, shape (size,)
            The unknowns.

        Returns
        -------
        scipy.sparse.csr_array
            F′(u). Its sparsity pattern is the same for every u.
        """
        A = self._linear.A
        values = A.data * (self._m * np.maximum(u, 0) ** (self._m - 1) * (u >= 0))[A.indices]
        values[self._diagonal] += self._mass
        return sp.csr_array((values, A.indices, A.indptr), shape=A.shape)
