"""Newton's method, with direct or with Krylov-Schwarz linear solves (Boutilier 2024, algorithm 3.1.1)."""

from collections.abc import Iterator

import numpy as np

from ..coarse.level import CoarseSpace
from ..compiled import Vector
from ..decomposition import Decomposition
from ..schwarz import TREFFTZ
from .linear import Direct, KrylovSchwarz, LinearSolver
from .solver import NonlinearSolver, Run


class Newton(NonlinearSolver):
    """Newton's method with a sparse LU. With `backtrack`, a step is halved until it lowers ‖F‖₂."""

    def __init__(self, *, backtrack: bool = True) -> None:
        self._backtrack = backtrack
        self._linear: LinearSolver = Direct()
        self._linear_rtol: float | None = None

    def discard_factors(self) -> None:
        self._linear.renew()

    def iterates(self, run: Run, u: Vector, F: Vector) -> Iterator[tuple[Vector, Vector]]:
        while True:
            u, F = self._step(run, u, F)
            yield u, F

    def _step(self, run: Run, u: Vector, F: Vector) -> tuple[Vector, Vector]:
        delta, iterations = self._linear.solve(run.problem.jacobian(u), F, forcing(run, self._linear_rtol))
        run.result.linear_iterations += iterations
        return line_search(run, u, F, delta) if self._backtrack else run.at(u - delta)


class NewtonKrylovSchwarz(Newton):
    """Inexact Newton, with GMRES and a RAS preconditioner for each step.

    GMRES lowers its residual by `linear_rtol`; by default, the more the faster Newton is converging.
    A subdomain keeps its factors until an entry of its diagonal has changed by the fraction `drift`.
    """

    def __init__(
        self,
        decomposition: Decomposition,
        coarse: CoarseSpace | None = TREFFTZ,
        *,
        linear_rtol: float | None = None,
        drift: float = 0.0,
        backtrack: bool = True,
    ) -> None:
        super().__init__(backtrack=backtrack)
        self._linear = KrylovSchwarz(decomposition, coarse, drift)
        self._linear_rtol = linear_rtol


def forcing(run: Run, fixed: float | None) -> float:
    """The tolerance of a linear solve: choice 2 of Eisenstat and Walker (1996), short of oversolving."""
    if fixed is not None:
        return fixed
    history = run.result.residuals
    rate = history[-1] / history[-2] if len(history) > 1 else 1.0
    return min(1e-3, max(0.9 * rate**2, 0.1 * run.tolerance / history[-1], 1e-10))


def line_search(run: Run, u: Vector, F: Vector, delta: Vector) -> tuple[Vector, Vector]:
    """Armijo's rule. If no step lowers the residual, the shortest is taken, which may leave the kink."""
    start = run.communicator.norm(F)
    with np.errstate(over="ignore", invalid="ignore"):
        for length in 0.5 ** np.arange(30):
            trial, F = run.at(u - length * delta)
            if run.communicator.norm(F) <= (1 - 1e-4 * length) * start:
                break
    return trial, F
