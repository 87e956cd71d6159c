"""The one interface between a nonlinear problem and its solvers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..communicator import SERIAL, Communicator
from ..compiled import Vector
from ..decomposition.stack import Stack
from ..errors import ConvergenceError
from ..sparse import as_square, as_vector, first_nonfinite
from ..vectors import norm
from .local import ByColour, LocalProblems


class NonlinearProblem:
    """F(u) = 0, from two functions of the unknowns: `residual` gives F(u), and `jacobian` its sparse matrix.

    `project`, if given, maps each iterate to an admissible one, such as `lambda u: np.maximum(u, 0)`.
    `norm` measures a residual for the stopping rule; the default is Euclid's. Both must leave the root alone.
    A subclass may define `residual` and `jacobian` as methods instead, with no call to this constructor.
    """

    communicator: Communicator = SERIAL
    _project: Callable[[Vector], Vector] | None = None
    _norm: Callable[[Vector], float] = staticmethod(norm)

    def __init__(
        self,
        residual: Callable[[Vector], Any],
        jacobian: Callable[[Vector], Any],
        *,
        project: Callable[[Vector], Vector] | None = None,
        norm: Callable[[Vector], float] = norm,
    ) -> None:
        self._residual, self._jacobian, self._project, self._norm = residual, jacobian, project, norm

    def residual(self, u: Vector) -> Any:
        return self._residual(u)

    def jacobian(self, u: Vector) -> Any:
        return self._jacobian(u)

    def project(self, u: Vector) -> Vector:
        return u if self._project is None else self._project(u)

    def norm(self, F: Vector) -> float:
        return float(self._norm(F))

    def local_problems(self, stack: Stack) -> LocalProblems:
        return ByColour(Checked(self), stack)


class Checked(NonlinearProblem):
    """A problem as the solvers see it: whatever it returns is checked, and in the form that the kernels take."""

    def __init__(self, problem: NonlinearProblem) -> None:
        if not isinstance(problem, NonlinearProblem):
            raise TypeError(f"the problem must be a NonlinearProblem, not {type(problem).__name__}")
        self._problem, self._norm, self.communicator = problem, problem.norm, problem.communicator

    def residual(self, u: Vector) -> Vector:
        return as_vector(self._problem.residual(u), len(u), "the residual").copy()  # its array may be reused

    def jacobian(self, u: Vector) -> sp.csr_array:
        J = as_square(self._problem.jacobian(u), len(u), "the Jacobian")
        with self.communicator.collective_errors():
            if bad := first_nonfinite(J):
                raise ConvergenceError(f"the Jacobian is NaN or infinite at {bad}")
        return J

    def project(self, u: Vector) -> Vector:
        return as_vector(self._problem.project(u), len(u), "the projection")

    def local_problems(self, stack: Stack) -> LocalProblems:
        return self._problem.local_problems(stack)


def first_guess(u0: Any) -> Vector:
    u = as_vector(u0, np.size(u0), "u0").copy()
    if not np.isfinite(u).all():
        raise ValueError(f"u0 is NaN or infinite at {np.argmin(np.isfinite(u))}")
    return u
