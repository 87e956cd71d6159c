"""Linear triangles, refined where Kelly's indicator is largest (Patel 2024, section 9.3)."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import skfem

from preconditioners.compiled import Vector

from ..elements.grid import check_integer
from ..elements.triangles import TriangleSpace
from ..model.coefficients import Coefficients
from ..model.problem import DecayChain
from ..model.solution import Solution
from ..schemes.forms import Forms
from ..schemes.galerkin import Galerkin
from ..schemes.linear import LinearSolver
from ..schemes.scheme import State
from ..schemes.stepper import Clock, TimeStepper
from .method import Method, reject_features


@dataclass(frozen=True)
class Adaptive(Method):
    """In 2D. It solves, refines the `fraction` of the triangles with the largest error, and does so `cycles` times.

    In time, each cycle runs to the end and the indicator is summed over the steps, so one mesh serves them all.
    """

    cycles: int = 4
    _: KW_ONLY
    fraction: float = 0.3

    def __post_init__(self) -> None:
        check_integer(self.cycles, "cycles", least=0)
        if not 0 < self.fraction <= 1:
            raise ValueError(f"fraction must be over 0 and at most 1, not {self.fraction}")

    def stepper(self, problems: DecayChain, clock: Clock, state: State | None = None) -> TimeStepper:
        for problem in problems:
            reject_features(self, problem, "obstacles", "periodic")
        if problem.dimension != 2:
            raise ValueError(f"Adaptive is for 2D, and this problem has {problem.dimension} axes")
        grid = problem.domain.grid(self.cells)
        if state is not None:
            return _MeshStepper(TriangleSpace(_stored_mesh(state), grid), problems, clock, state)
        space = TriangleSpace(skfem.MeshTri.init_tensor(*(lines - lines[0] for lines in grid.lines)), grid)
        for _ in range(self.cycles):
            errors = sum(_indicator(space, u) for species in _MeshStepper(space, problems, clock) for u in species)
            worst = np.argsort(np.negative(errors), kind="stable")[: int(np.ceil(self.fraction * space.mesh.nelements))]
            space = TriangleSpace(space.mesh.refined(worst), grid)
        return _MeshStepper(space, problems, clock)


class _MeshStepper(TimeStepper):
    """Steps on one mesh of triangles, and stores that mesh in its state."""

    def __init__(self, space: TriangleSpace, problems: DecayChain, clock: Clock, state: State | None = None) -> None:
        forms, self._mesh = [Forms(problem, space) for problem in problems], space.mesh
        super().__init__(problems, [Galerkin(each, LinearSolver(space, each.fixed)) for each in forms], clock, state)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"mesh.points": self._mesh.p.copy(), "mesh.triangles": self._mesh.t.copy()}


def _stored_mesh(state: State) -> skfem.MeshTri:
    if "mesh.points" not in state:
        raise ValueError("the state has no mesh, so it is not one of Adaptive")
    return skfem.MeshTri(np.array(state["mesh.points"]), np.array(state["mesh.triangles"]), sort_t=False)


def _indicator(space: TriangleSpace, u: Solution) -> Vector:
    return space.kelly(u.discrete.weights, partial(Coefficients(u.problem).diffusivity, t=u.time))
