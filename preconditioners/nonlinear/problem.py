"""The interface between a nonlinear problem and its solvers."""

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
from .coloured import ColouredProblems
from .local import LocalProblems


class NonlinearProblem:
    """A system of equations F(u) = 0, given by its residual and its sparse Jacobian.

    A subclass may define `residual` and `jacobian` as methods instead, and need not call this constructor. It may
    override `project`, `norm` and `local_problems` too.

    Parameters
    ----------
    residual : callable
        Takes u, of shape (n,), and returns F(u), of the same shape.
    jacobian : callable
        Takes u, and returns the n × n matrix of the derivatives ∂F_i/∂u_j. Its pattern may change between calls.
    project : callable, optional
        Maps each iterate to an admissible one, as ``lambda u: np.maximum(u, 0)`` does. It must not move the root.
    norm : callable, optional
        Measures a residual for the stopping rule. The default is the Euclidean norm.

    Attributes
    ----------
    communicator : Communicator
        The link to the other ranks, which a subclass sets in a parallel run. By default there is one process.

    Examples
    --------
    >>> from preconditioners import Newton
    >>> problem = NonlinearProblem(lambda u: u**2 - [4.0, 9.0], lambda u: sp.diags_array(2 * u))
    >>> Newton().solve(problem, [1.0, 1.0]).u.round(6)
    array([2., 3.])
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
        """Evaluate the equations.

        Parameters
        ----------
        u : ndarray, shape (n,)
            The unknowns.

        Returns
        -------
        ndarray, shape (n,)
            F(u).
        """
        return self._residual(u)

    def jacobian(self, u: Vector) -> Any:
        """Evaluate the Jacobian.

        Parameters
        ----------
        u : ndarray, shape (n,)
            The unknowns.

        Returns
        -------
        sparse matrix, shape (n, n)
            The derivatives ∂F_i/∂u_j.
        """
        return self._jacobian(u)

    def project(self, u: Vector) -> Vector:
        """Map an iterate to an admissible one.

        Parameters
        ----------
        u : ndarray, shape (n,)
            The unknowns.

        Returns
        -------
        ndarray, shape (n,)
            The admissible iterate. By default it is `u` itself.
        """
        return u if self._project is None else self._project(u)

    def norm(self, F: Vector) -> float:
        """Measure a residual for the stopping rule.

        Parameters
        ----------
        F : ndarray, shape (n,)
            The residual.

        Returns
        -------
        float
            Its norm.
        """
        return float(self._norm(F))

    def local_problems(self, stack: Stack) -> LocalProblems:
        """Return the subdomain problems, for the solvers that make nonlinear subdomain solves.

        By default they call `residual` and `jacobian` on whole vectors, once for each colour of subdomains. Override
        this method if the equations of a subdomain can be evaluated by themselves, which is faster.

        Parameters
        ----------
        stack : Stack
            The layout of the subdomains' unknowns and of their Jacobians.

        Returns
        -------
        LocalProblems
            The problems of all subdomains.
        """
        return ColouredProblems(Checked(self), stack)


class Checked(NonlinearProblem):
    """A wrapper that checks what a user's problem returns, and converts it to the form that the kernels take."""

    def __init__(self, problem: NonlinearProblem) -> None:
        if not isinstance(problem, NonlinearProblem):
            raise TypeError(f"the problem must be a NonlinearProblem, not {type(problem).__name__}")
        self._problem, self._norm, self.communicator = problem, problem.norm, problem.communicator

    def residual(self, u: Vector) -> Vector:
        """Return F(u) as a new float64 vector, after checking its shape."""
        return as_vector(self._problem.residual(u), len(u), "the residual").copy()  # the user may reuse it

    def jacobian(self, u: Vector) -> sp.csr_array:
        """Return the Jacobian in CSR form. Raise ConvergenceError if it has a NaN or an infinity."""
        J = as_square(self._problem.jacobian(u), len(u), "the Jacobian")
        with self.communicator.collective_errors():
            if bad := first_nonfinite(J):
                raise ConvergenceError(f"the Jacobian is NaN or infinite at {bad}")
        return J

    def project(self, u: Vector) -> Vector:
        """Return the admissible iterate as a float64 vector, after checking its shape."""
        return as_vector(self._problem.project(u), len(u), "the projection")

    def local_problems(self, stack: Stack) -> LocalProblems:
        """Return the subdomain problems of the wrapped problem."""
        return self._problem.local_problems(stack)


def first_guess(u0: Any) -> Vector:
    """Return a float64 copy of u0, after checking that it is a finite vector."""
    u = as_vector(u0, np.size(u0), "u0").copy()
    if not np.isfinite(u).all():
        raise ValueError(f"u0 is NaN or infinite at {np.argmin(np.isfinite(u))}")
    return u
