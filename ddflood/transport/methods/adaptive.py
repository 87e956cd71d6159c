"""Linear triangles, refined where Kelly's indicator is largest (Patel 2024, section 9.3)."""

from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np
import skfem

from ..elements.grid import whole
from ..elements.triangles import Triangles
from ..forms import Forms
from ..galerkin import Galerkin
from ..linear import Whole
from ..marching import Clock, Family, March
from ..solving import Method


@dataclass(frozen=True)
class Adaptive(Method):
    """In 2D. It solves, refines the `fraction` of the triangles with the largest error, and does so `cycles` times.

    In time, each cycle runs to the end and the indicator is summed over the steps, so one mesh serves them all.
    """

    cycles: int = 4
    _: KW_ONLY
    fraction: float = 0.3

    def __post_init__(self) -> None:
        whole(self.cycles, "cycles", least=0)
        if not 0 < self.fraction <= 1:
            raise ValueError(f"fraction must be over 0 and at most 1, not {self.fraction}")

    def _solutions(self, family: Family, clock: Clock) -> March:
        for problem in family:
            problem._refuse(self, "obstacles", "periodic")
        if problem.dimension != 2:
            raise ValueError(f"Adaptive is for 2D, and this problem has {problem.dimension} axes")
        grid = self._grid(problem)
        space = Triangles(skfem.MeshTri.init_tensor(*(lines - lines[0] for lines in grid.lines)), grid)
        for _ in range(self.cycles):
            solutions = (u for species in _on(space, family, clock) for u in species)
            errors = sum(space.kelly(u._weights, partial(u.problem._a, t=u.time)) for u in solutions)
            worst = np.argsort(np.negative(errors), kind="stable")[: int(np.ceil(self.fraction * space.mesh.nelements))]
            space = Triangles(space.mesh.refined(worst), grid)
        return _on(space, family, clock)


def _on(space: Triangles, family: Family, clock: Clock) -> March:
    forms = [Forms(problem, space) for problem in family]
    return March(family, [Galerkin(each, Whole(space, each.fixed)) for each in forms], clock)
