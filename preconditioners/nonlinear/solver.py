"""The outer loop that every nonlinear solver shares: the stopping rule, the history and the counts."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..communicator import Communicator
from ..compiled import Vector
from ..errors import ConvergenceError, SingularError
from .problem import Checked, NonlinearProblem, first_guess


@dataclass
class NonlinearResult:
    """The result of a nonlinear solve that converged. Each count is a total over the whole solve.

    Attributes
    ----------
    u : ndarray
        The solution.
    residuals : list of float
        ‖F(u)‖, in the problem's norm, for the first guess and for each outer iterate.
    linear_iterations : int
        The number of GMRES iterations.
    local_iterations : float
        The number of Newton steps on a subdomain, as a mean over the subdomains.
    coarse_iterations : int
        The number of Newton steps in the coarse space.
    """

    u: Vector
    residuals: list[float] = field(default_factory=list)
    linear_iterations: int = 0
    local_iterations: float = 0.0
    coarse_iterations: int = 0

    @property
    def outer_iterations(self) -> int:
        """The number of outer iterations that were made."""
        return len(self.residuals) - 1


@dataclass
class Run:
    """One call of `NonlinearSolver.solve`, as the solver's `iterates` sees it.

    Attributes
    ----------
    problem : NonlinearProblem
        The problem, wrapped so that its residuals are checked float64 vectors and its Jacobians are CSR arrays.
    result : NonlinearResult
        The result so far. `solve` keeps its `u` and `residuals`, and `iterates` adds to its counts.
    tolerance : float
        The value that ``problem.norm(F)`` must reach.
    """

    problem: NonlinearProblem
    result: NonlinearResult
    tolerance: float = 0.0

    @property
    def communicator(self) -> Communicator:
        """The problem's communicator. Norms and inner products that are taken with it hold in parallel too."""
        return self.problem.communicator

    def at(self, u: Vector) -> tuple[Vector, Vector]:
        """Project a trial point, and evaluate the residual there.

        Parameters
        ----------
        u : ndarray
            The trial point.

        Returns
        -------
        u : ndarray
            The admissible iterate that stands for it.
        F : ndarray
            The residual of that iterate.
        """
        u = self.problem.project(u)
        return u, self.problem.residual(u)


class NonlinearSolver(ABC):
    """The base class of the nonlinear solvers. It has the stopping rule, the history and the errors.

    A subclass defines `iterates`. If it reuses factors of earlier Jacobians, it defines `discard_factors` too. The
    solvers of this package keep their orderings and their coarse basis from one `solve` to the next, so use one solver
    for all the steps of a time-dependent problem.

    Examples
    --------
    Richardson's iteration u ← u − F(u), for the equation u = cos u:

    >>> class Richardson(NonlinearSolver):
    ...     def iterates(self, run, u, F):
    ...         while True:
    ...             u, F = run.at(u - F)
    ...             yield u, F
    >>> problem = NonlinearProblem(lambda u: u - np.cos(u), lambda u: np.diag(1 + np.sin(u)))
    >>> Richardson().solve(problem, [1.0]).u.round(6)
    array([0.739085])
    """

    def solve(
        self, problem: NonlinearProblem, u0: Any, *, rtol: float = 1e-8, atol: float = 0.0, max_iterations: int = 500
    ) -> NonlinearResult:
        """Solve F(u) = 0.

        The iteration stops when ‖F(u)‖ ≤ max(rtol ‖F(u0)‖, atol), in the problem's own norm, where u0 has first been
        made admissible.

        Parameters
        ----------
        problem : NonlinearProblem
            The equations.
        u0 : array_like, shape (n,)
            The first guess. It is not changed.
        rtol, atol : float, optional
            The relative and the absolute tolerance.
        max_iterations : int, optional
            The most outer iterations.

        Returns
        -------
        NonlinearResult
            The solution `u`, the history of the residuals, and the counts of iterations.

        Raises
        ------
        ConvergenceError
            If the tolerance is not reached, a residual or a Jacobian is not finite, a matrix is singular, or an inner
            iteration fails. Its `residuals` are the history.
        ValueError
            If u0 is not finite, or a function of the problem returns the wrong shape.
        """
        result = NonlinearResult(first_guess(u0))
        run, history = Run(Checked(problem), result), result.residuals
        result.u, F = run.at(result.u)
        history.append(problem.norm(F))
        run.tolerance = max(rtol * history[0], atol)
        iterates = self.iterates(run, result.u, F)
        try:
            while not (np.isfinite(history[-1]) and history[-1] <= run.tolerance):
                if not np.isfinite(history[-1]):
                    raise ConvergenceError("the residual is NaN or infinite")
                if result.outer_iterations >= max_iterations:
                    raise ConvergenceError(f"the residual had to reach {run.tolerance:.3g}")
                result.u, F = next(iterates)
                history.append(problem.norm(F))
        except (ConvergenceError, SingularError) as error:
            raise ConvergenceError(
                f"{type(self).__name__} stopped after {result.outer_iterations} iterations, "
                f"from a residual of {history[0]:.3g} to {history[-1]:.3g}: {error}",
                history,
                result.linear_iterations + getattr(error, "linear_iterations", 0),
            ) from error
        return result

    def discard_factors(self) -> None:  # noqa: B027
        """Drop any factors that are kept from earlier Jacobians, so that the next step computes them all anew."""

    @abstractmethod
    def iterates(self, run: Run, u: Vector, F: Vector) -> Iterator[tuple[Vector, Vector]]:
        """Generate the outer iterates. `solve` stops asking for them when it is done, so the loop needs no end.

        Parameters
        ----------
        run : Run
            The problem, the tolerance, and the counts to add to.
        u, F : ndarray
            The first guess, and its residual.

        Yields
        ------
        u, F : ndarray
            The next iterate and its residual, as ``run.at`` returns them.
        """
