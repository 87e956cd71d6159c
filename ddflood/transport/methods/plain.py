"""Finite elements on a grid of boxes: Q1, and any degree with cut cells."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from ..elements.boxes import Boxes
from ..elements.grid import Grid, whole
from ..elements.quadrature import Quadrature
from ..forms import Forms
from ..galerkin import Galerkin
from ..linear import Whole
from ..marching import Clock
from ..problem import Problem
from ..solving import Method

ALPHA = 1e-10
_DEPTHS = {1: 24, 2: 6, 3: 3}  # by dimension
_DEEPEST = 10  # in 2D, where a higher degree gets a deeper tree, or the walls' error would hide its gain
_LINEAR_DEPTHS = {1: 24, 2: 3, 3: 1}


@dataclass(frozen=True)
class OnBoxes(Method):
    """Each cell is integrated on `subcells` to a side. `supg` adds upwinding along the streamlines."""

    _: KW_ONLY
    subcells: int = 1
    supg: bool = False

    def __post_init__(self) -> None:
        whole(self.subcells, "subcells")

    def _scheme(self, problem: Problem, clock: Clock) -> Galerkin:
        forms = Forms(problem, self._space(problem), self.supg)
        return Galerkin(forms, Whole(forms.space, forms.fixed))

    def _space(self, problem: Problem) -> Boxes:
        quadrature = Quadrature(2, self.subcells, _LINEAR_DEPTHS[problem.dimension], ALPHA)
        return Boxes(self._fine_grid(problem), 1, quadrature, problem._obstacles)

    def _fine_grid(self, problem: Problem) -> Grid:
        return self._grid(problem)


@dataclass(frozen=True)
class Q1(OnBoxes):
    """Multilinear elements, with two Gauss points along each axis of each of a cell's `subcells`."""


@dataclass(frozen=True)
class FiniteCell(OnBoxes):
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
        whole(self.degree, "degree")
        whole(self.degree + 1 if self.points is None else self.points, "points", least=self.degree + 1)
        whole(self.depth or 0, "depth", least=0)
        if self.space not in ("tensor", "trunk"):
            raise ValueError(f"space must be 'tensor' or 'trunk', not {self.space!r}")
        if not 0 < self.alpha < 1:
            raise ValueError(f"alpha must be between 0 and 1, not {self.alpha}")

    def _space(self, problem: Problem) -> Boxes:
        usual = min(max(self.degree, _DEPTHS[2]), _DEEPEST) if problem.dimension == 2 else _DEPTHS[problem.dimension]
        depth = usual if self.depth is None else self.depth
        quadrature = Quadrature(self.points or self.degree + 1, self.subcells, depth, self.alpha)
        return Boxes(self._grid(problem), self.degree, quadrature, problem._obstacles, self.space == "trunk")
