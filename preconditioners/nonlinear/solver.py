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
    """A converged solve, with the counts of Boutilier's (2024) tables."""

    u: Vector
    residuals: list[float] = field(default_factory=list)  # ‖F(u)‖, from the first guess on
    linear_iterations: int = 0  # of GMRES, in all
    local_iterations: float = 0.0  # Newton steps on a subdomain, in all, as a mean over the subdomains
    coarse_iterations: int = 0  # Newton steps in the coarse space, in all

    @property
    def outer_iterations(self) -> int:
        return len(self.residuals) - 1


@dataclass
class Run:
    """One call of `solve`, as its steps see it."""

    problem: NonlinearProblem
    result: NonlinearResult
    tolerance: float = 0.0  # on problem.norm(F(u))

    @property
    def communicator(self) -> Communicator:
        return self.problem.communicator

    def at(self, u: Vector) -> tuple[Vector, Vector]:
        """The admissible iterate for u, and its residual."""
        u = self.problem.project(u)
        return u, self.problem.residual(u)


class NonlinearSolver(ABC):
    """A solver keeps its orderings and its coarse basis from one `solve` to the next."""

    def solve(
        self, problem: NonlinearProblem, u0: Any, *, rtol: float = 1e-8, atol: float = 0.0, max_iterations: int = 500
    ) -> NonlinearResult:
        """Iterate until ‖F(u)‖ ≤ max(rtol ‖F(u0)‖, atol), or raise ConvergenceError with the history."""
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
        """Drop any factors that are kept from earlier Jacobians."""

    @abstractmethod
    def iterates(self, run: Run, u: Vector, F: Vector) -> Iterator[tuple[Vector, Vector]]:
        """The iterates that follow u, each with its residual, without end."""
