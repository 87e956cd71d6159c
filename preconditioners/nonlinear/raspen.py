"""Newton's method on a nonlinearly preconditioned system (Boutilier 2024, algorithms 3.5.1 and 3.5.2)."""

from collections.abc import Iterator

from ..coarse.level import CoarseSpace
from ..compiled import Vector
from ..decomposition import Decomposition
from ..schwarz import TREFFTZ
from .coarse import CoarseNewton
from .solver import NonlinearSolver, Run
from .sweep import Sweep


class RASPEN(NonlinearSolver):
    """Solves u = NRAS(u) − P c(NRAS(u)) by Newton's method (Dolean et al. 2016). `coarse=None` gives one level.

    The Jacobian is exact, and is applied with the subdomains' own factors. GMRES, which needs no preconditioner,
    lowers its residual by `linear_rtol`. `backtrack` is for the subdomains' Newton steps.
    """

    _restricted = True

    def __init__(
        self,
        decomposition: Decomposition,
        coarse: CoarseSpace | None = TREFFTZ,
        *,
        linear_rtol: float = 1e-6,
        backtrack: bool = True,
    ) -> None:
        self._sweep = Sweep(Decomposition._checked(decomposition), backtrack, self._restricted)
        self._coarse = CoarseNewton(decomposition, coarse)
        self._gmres, self._linear_rtol = decomposition.communicator.gmres(restart=200, flexible=False), linear_rtol

    def iterates(self, run: Run, u: Vector, F: Vector) -> Iterator[tuple[Vector, Vector]]:
        while True:
            u, F = run.at(u - self._newton_step(run, u))
            yield u, F

    def _newton_step(self, run: Run, u: Vector) -> Vector:
        sweep, coarse = self._sweep, self._coarse
        self._change = change = sweep.glue(sweep(run, u, differentiable=True))
        target = coarse.solve(run, u + change, accuracy=1e-3 * run.communicator.norm(change))

        def jacobian(x: Vector) -> Vector:
            return x - coarse.derivative(sweep.glue(sweep.derivative(x), x))

        solved = self._gmres.solve(jacobian, u - target, None, self._linear_rtol, 2000)
        run.result.linear_iterations += solved.iterations
        return solved.x


class ASPIN(RASPEN):
    """One-level RASPEN with the local changes added up in the overlap (Cai and Keyes 2002), and the exact Jacobian.

    A step is halved until it lowers the norm of those changes.
    """

    _restricted = False

    def __init__(self, decomposition: Decomposition, *, linear_rtol: float = 1e-6, backtrack: bool = True) -> None:
        super().__init__(decomposition, None, linear_rtol=linear_rtol, backtrack=backtrack)

    def _newton_step(self, run: Run, u: Vector) -> Vector:
        step, norm = super()._newton_step(run, u), run.communicator.norm
        for _ in range(8):
            if norm(self._sweep.glue(self._sweep(run, run.problem.project(u - step)))) < norm(self._change):
                break
            step = step / 2
        return step
