"""The two-step method (Boutilier 2024, algorithm 3.5.3; Cai and Li 2011)."""

from typing import Any

from ..coarse.level import CoarseSpace
from ..compiled import Vector
from ..decomposition import Decomposition
from ..schwarz import TREFFTZ
from .newton import NewtonKrylovSchwarz
from .solver import Run
from .sweep import Sweep


class TwoStep(NewtonKrylovSchwarz):
    """Local nonlinear solves, then a global Newton step. The options are those of NewtonKrylovSchwarz."""

    def __init__(self, decomposition: Decomposition, coarse: CoarseSpace | None = TREFFTZ, **options: Any) -> None:
        super().__init__(decomposition, coarse, **options)
        self._sweep = Sweep(decomposition, self._backtrack)

    def _step(self, run: Run, u: Vector, F: Vector) -> tuple[Vector, Vector]:
        u, F = run.at(self._sweep.glue(self._sweep(run, u), u))
        return (u, F) if run.problem.norm(F) <= run.tolerance else super()._step(run, u, F)
