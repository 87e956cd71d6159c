"""Finite elements on a grid of boxes: Q1, and any degree with cut cells."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from ..elements.boxes import BoxSpace
from ..elements.grid import Grid, check_integer
from ..elements.quadrature import Quadrature
from ..model.problem import Problem
from ..schemes.forms import Forms
from ..schemes.galerkin import Galerkin
from ..schemes.linear import LinearSolver
from ..schemes.stepper import Clock
from .method import Method

ALPHA = 1e-10
_DEPTHS = {1: 24, 2: 6, 3: 3}  # by dimension
_DEEPEST = 10  # in 2D, where a higher degree gets a deeper tree, or the walls' error would hide its gain
_LINEAR_DEPTHS = {1: 24, 2: 3, 3: 1}


def q1_space(problem: Problem, grid: Grid, subcells: int) -> BoxSpace:
    quadrature = Quadrature(2, subcells, _LINEAR_DEPTHS[problem.dimension], ALPHA)
    return BoxSpace(grid, 1, quadrature, problem.domain.obstacles)


@dataclass(frozen=True)
class BoxMethod(Method):
    """Each cell is integrated on `subcells` to a side. `supg` adds upwinding along the streamlines."""

    _: KW_ONLY
    subcells: int = 1
    supg: bool = False

    def __post_init__(self) -> None:
        check_integer(self.subcells, "subcells")

    def scheme(self, problem: Problem, clock: Clock) -> Galerkin:
        forms = Forms(problem, self.function_space(problem), self.supg)
        return Galerkin(forms, LinearSolver(forms.space, forms.fixed))

    def function_space(self, problem: Problem) -> BoxSpace:
        return q1_space(problem, problem.domain.grid(self.cells), self.subcells)


@dataclass(frozen=True)
class Q1(BoxMethod):
    """Multilinear elements, with two Gauss points along each axis of each of a cell's `subcells`."""


@dataclass(frozen=True)
class FiniteCell(BoxMethod):
    """Elements of any `degree`, which need not fit the obstacles (Cai 2013). With none, this is p-FEM.

    `space` is "tensor" or "trunk". A cell is integrated on `subcells`, with Gauss `points` along each axis of each,
    by default one more than the degree. A subcell that a wall cuts is halved `depth` times: by default 24 in 1D,
    3 in 3D, and in 2D the degree, from 6 to 10. What lies in obstacles is weighted by `alpha`.
    """

    degree: int = 4
    _: KW_ONLY
    space: Literal["tensor", "trunk"] = "tensor"
    points: int | None = None
    depth: int | None = None
    alpha: float = ALPHA

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer(self.degree, "degree")
        check_integer(self.degree + 1 if self.points is None else self.points, "points", least=self.degree + 1)
        check_integer(self.depth or 0, "depth", least=0)
        if self.space not in ("tensor", "trunk"):
            raise ValueError(f"space must be 'tensor' or 'trunk', not {self.space!r}")
        if not 0 < self.alpha < 1:
            raise ValueError(f"alpha must be between 0 and 1, not {self.alpha}")

    def function_space(self, problem: Problem) -> BoxSpace:
        usual = min(max(self.degree, _DEPTHS[2]), _DEEPEST) if problem.dimension == 2 else _DEPTHS[problem.dimension]
        depth = usual if self.depth is None else self.depth
        quadrature = Quadrature(self.points or self.degree + 1, self.subcells, depth, self.alpha)
        return BoxSpace(
            problem.domain.grid(self.cells), self.degree, quadrature, problem.domain.obstacles, self.space == "trunk"
        )
