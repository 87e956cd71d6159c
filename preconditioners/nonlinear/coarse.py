"""Newton's method in a coarse space (Boutilier 2024, equations 3.25 and 3.26)."""

from ..coarse.level import CoarseLevel, CoarseSpace, coarse_level
from ..compiled import Vector
from ..decomposition import Decomposition
from ..sparse import Pattern, product
from .solver import Run

_MAX_STEPS, _MAX_HALVINGS = 25, 12


class CoarseNewton:
    """Corrections u − P c that lower Pᵀ F. With no coarse space, or an empty one, they change nothing."""

    def __init__(self, decomposition: Decomposition, space: CoarseSpace | None) -> None:
        self._decomposition, self._space = decomposition, space
        self._level: CoarseLevel | None = None

    def step(self, run: Run, u: Vector) -> Vector:
        """One Newton step, halved until it lowers ‖Pᵀ F‖."""
        if not (level := self._linearise(run, u)):
            return u
        F = run.problem.residual(u)
        delta, before = level.solve(F), level.norm(F)
        run.result.coarse_iterations += 1
        for halving in range(_MAX_HALVINGS):
            trial = u - 0.5**halving * delta
            if level.norm(run.problem.residual(trial)) <= before:
                return trial
        return u

    def solve(self, run: Run, u: Vector, accuracy: float) -> Vector:
        """Until a step is shorter than `accuracy`."""
        for _ in range(_MAX_STEPS):
            before, u = u, self.step(run, u)
            if run.communicator.norm(u - before) <= accuracy:
                break
        return u

    def derivative(self, x: Vector) -> Vector:
        """(I − Q J) x, that of `solve`, with the factors of its last step."""
        return x if self._level is None else self._level.solve(-product(self._J, x), x)

    def _linearise(self, run: Run, u: Vector) -> CoarseLevel | None:
        if self._space is None:
            return None
        J = run.problem.jacobian(u)
        if self._level is None:
            self._level = coarse_level(self._space, J, self._decomposition, self._decomposition._covering(Pattern(J)))
            if self._level is None:
                self._space = None
                return None
        pattern, values = self._level.fine.holding(J)
        if pattern is not self._level.fine:
            self._level = self._level.on(pattern)
        self._level.factorise(values)
        self._J = pattern.matrix(values)
        return self._level
