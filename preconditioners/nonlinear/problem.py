"""The one interface between a nonlinear problem and its solvers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..compiled import Vector
from ..decomposition.stack import Stack
from ..errors import ConvergenceError
from ..krylov.vectors import norm
from ..sparse import as_square, as_vector, first_nonfinite
from .local import ByColour, LocalProblems


class NonlinearProblem:
    """F(u) = 0, from two functions of the unknowns: `residual` gives F(u), and `jacobian` its sparse matrix.

    `project`, if given, maps each iterate to an admissible one, such as `lambda u: np.maximum(u, 0)`.
    `norm` measures a residual for the stopping rule; the default is Euclid's. Both must leave the root alone.
    A subclass may override the four methods instead.
    """

    def __init__(
        self,
        residual: Callable[[Vector], Any],
        jacobian: Callable[[Vector], Any],
        *,
        project: Callable[[Vector], Vector] | None = None,
        norm: Callable[[Vector], float] = norm,
    ) -> None:
        self._residual, self._jacobian, self._project, self._norm = residual, jacobian, project, norm

    def residual(self, u: Vector) -> Vector:
        return as_vector(self._residual(u), len(u), "the residual").copy()  # in case the caller reuses its array

    def jacobian(self, u: Vector) -> sp.csr_array:
        J = as_square(self._jacobian(u), len(u), "the Jacobian")
        if bad := first_nonfinite(J):
            raise ConvergenceError(f"the Jacobian is NaN or infinite at {bad}")
        return J

    def project(self, u: Vector) -> Vector:
        return u if self._project is None else as_vector(self._project(u), len(u), "the projection")

    def norm(self, F: Vector) -> float:
        return float(self._norm(F))

    def _localised(self, stack: Stack) -> LocalProblems:
        return ByColour(self, stack)


def first_guess(u0: Any) -> Vector:
    u = as_vector(u0, np.size(u0), "u0").copy()
    if not np.isfinite(u).all():
        raise ValueError(f"u0 is NaN or infinite at {np.argmin(np.isfinite(u))}")
    return u
