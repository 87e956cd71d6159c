"""The steady porous medium equation (Boutilier 2024, examples 1 and 2)."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from preconditioners import Decomposition, NonlinearProblem
from preconditioners.compiled import Vector, row_indices

from .poisson import Field, Poisson, _at


class PorousMedium(NonlinearProblem):
    """u − c Δ(u^m) = 0, as F(u) = M u + c A max(u, 0)^m with P1 elements and a lumped mass (equation 3.31).

    `mesh` and `fixed` are as for Poisson, and `boundary` gives u on the fixed nodes. Where u is zero the equation
    degenerates, and Newton's method advances by one ring of nodes a step.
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
            mesh, coefficient=coefficient, boundary=lambda *x: _at(boundary, x).clip(0) ** exponent, fixed=fixed
        )
        self.points, self.fixed, self.size = linear.points, linear.fixed, len(linear.b)
        self._given = _at(boundary, self.points.T)
        self._mass = linear._load  # the load of a unit source
        self._inflow = linear.b - linear._load
        self._diagonal = row_indices(linear.A.indptr) == linear.A.indices

    def decompose(self, overlap: float = 0.05) -> Decomposition:
        return self._linear.decompose(overlap)

    def expand(self, x: Vector) -> Vector:
        """The values at all `points`, from those of the unknowns."""
        return np.where(self.fixed, self._given, self._linear.expand(x))

    def residual(self, u: Vector) -> Vector:
        return self._mass * u + self._linear.A @ np.maximum(u, 0) ** self._m - self._inflow

    def jacobian(self, u: Vector) -> sp.csr_array:
        A = self._linear.A
        values = A.data * (self._m * np.maximum(u, 0) ** (self._m - 1) * (u >= 0))[A.indices]
        values[self._diagonal] += self._mass
        return sp.csr_array((values, A.indices, A.indptr), shape=A.shape)
