"""Linear triangles, refined where Kelly's error indicator is largest."""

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
    """Adaptive linear triangles, in 2D, for solutions with local features such as fronts.

    Each cycle solves the problem and refines the triangles with the largest error indicator. For a problem in time,
    each cycle runs to the end and sums the indicator over the steps, so one mesh serves all the steps. It does not take
    obstacles or periodic axes.

    Parameters
    ----------
    cells : int or sequence of int
        The number of rectangles along both axes, or along each. The first mesh has two triangles in each.
    cycles : int
        The number of refinements.
    fraction : float
        The fraction of the triangles that each cycle marks for refinement, over 0 and at most 1.

    References
    ----------
    Patel (2024), Multiscale Finite Element method application to Canopies in Earth System, chapter 10 (the
    appendix), "Adaptive Mesh refinement".

    Examples
    --------
    >>> from ddflood.transport import Adaptive, Problem, Release, Value, solve
    >>> spot = Problem([(0, 1)] * 2, diffusivity=1, releases=[Release([(0.5, 0.5)])], boundaries={"all": Value(0)})
    >>> u = solve(spot, Adaptive(4, cycles=5))
    >>> print(f"{u(0.55, 0.5) - u(0.6, 0.5):.2f}")  # ln 2 / 2π, near a point source
    0.11
    """

    cycles: int = 4
    _: KW_ONLY
    fraction: float = 0.3

    def __post_init__(self) -> None:
        check_integer(self.cycles, "cycles", least=0)
        if not 0 < self.fraction <= 1:
            raise ValueError(f"fraction must be over 0 and at most 1, not {self.fraction}")

    def stepper(self, problems: DecayChain, clock: Clock, state: State | None = None) -> TimeStepper:
        """Adapt the mesh, and set up a run on it.

        A resumed run keeps the mesh of its `state`, even if its clock ends later than the one for which that was made.

        Parameters
        ----------
        problems : sequence of Problem
            The species, with each parent before its products.
        clock : Clock
            The times to step to. With no times, the problems are steady.
        state : mapping, optional
            What `TimeStepper.state_dict` returned in an earlier run of the same problems by the same method.

        Returns
        -------
        TimeStepper
            An iterator over lists of solutions, with one solution for each species.
        """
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
