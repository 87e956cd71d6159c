"""Continuous finite elements on a Cartesian grid: Q1, and the finite cell method of any degree."""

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

ALPHA = 1e-10  # the weight of the insides of obstacles in all integrals
_DEPTHS = {1: 24, 2: 6, 3: 3}  # how often FiniteCell halves a cut cell by default, by dimension
_DEEPEST = 10  # in 2D the depth grows with the degree up to this, so that the error at walls keeps up
_LINEAR_DEPTHS = {1: 24, 2: 3, 3: 1}  # the depths for Q1


def q1_space(problem: Problem, grid: Grid, subcells: int) -> BoxSpace:
    """Make the multilinear space on a `grid`, with the obstacles of the `problem` and `subcells` for quadrature."""
    quadrature = Quadrature(2, subcells, _LINEAR_DEPTHS[problem.dimension], ALPHA)
    return BoxSpace(grid, 1, quadrature, problem.domain.obstacles)


@dataclass(frozen=True)
class BoxMethod(Method):
    """The base of the methods whose functions lie in a `BoxSpace`. See `Q1` for the parameters."""

    _: KW_ONLY
    subcells: int = 1
    supg: bool = False

    def __post_init__(self) -> None:
        check_integer(self.subcells, "subcells")

    def scheme(self, problem: Problem, clock: Clock) -> Galerkin:
        """Discretise one species by Galerkin's method on `function_space`.

        Parameters
        ----------
        problem : Problem
            The species.
        clock : Clock
            The times of the run, which tell whether it is steady and when it ends.

        Returns
        -------
        Scheme
            The object that takes its steps.
        """
        forms = Forms(problem, self.function_space(problem), self.supg)
        return Galerkin(forms, LinearSolver(forms.space, forms.fixed))

    def function_space(self, problem: Problem) -> BoxSpace:
        """Return the space on which this method assembles its matrices.

        Parameters
        ----------
        problem : Problem
            The problem, which gives the box and the obstacles.
        """
        return q1_space(problem, problem.domain.grid(self.cells), self.subcells)


@dataclass(frozen=True)
class Q1(BoxMethod):
    """Continuous multilinear elements: linear in 1D, bilinear in 2D and trilinear in 3D.

    Use it when the grid can resolve the coefficients and the solution. The L² error is of second order. Obstacles are
    cut out of the cells as in `FiniteCell`.

    Parameters
    ----------
    cells : int or sequence of int
        The number of cells along every axis of the box, or along each.
    subcells : int
        For quadrature, each cell is divided into this many parts along each axis. Raise it for coefficients that
        vary within a cell. Each part has two Gauss points along each axis.
    supg : bool
        Add streamline upwinding (SUPG). Set it if the Péclet number of a cell is above `stable_peclet`.

    References
    ----------
    Patel (2024), Multiscale Finite Element method application to Canopies in Earth System, chapter 2.

    Examples
    --------
    >>> from ddflood.transport import Q1, Problem, Value, solve
    >>> layer = Problem((0, 1), velocity=1, diffusivity=0.01, boundaries={"west": Value(0), "east": Value(1)})
    >>> [round(float(solve(layer, Q1(10, supg=supg))(0.9)), 2) for supg in (False, True)]  # exactly, 0.00005
    [-0.7, 0.0]
    """


@dataclass(frozen=True)
class FiniteCell(BoxMethod):
    """The finite cell method: continuous elements of any degree, on a grid that need not fit the obstacles.

    Obstacles enter only through the quadrature. Without obstacles this is the p-version of the finite element method.

    Parameters
    ----------
    cells : int or sequence of int
        The number of cells along every axis of the box, or along each.
    degree : int
        The polynomial degree p.
    subcells : int
        For quadrature, each cell is divided into this many parts along each axis. Raise it for coefficients that
        vary within a cell.
    supg : bool
        Add streamline upwinding (SUPG). Set it if the Péclet number of a cell is above ``stable_peclet(degree)``.
    space : {"tensor", "trunk"}
        The full tensor-product space, or the trunk space, which has the same order with fewer unknowns.
    points : int, optional
        The number of Gauss points along each axis of a subcell. The default, and the least, is p + 1.
    depth : int, optional
        How many times a subcell that a wall cuts is halved. The default is 24 in 1D and 3 in 3D. In 2D it is p, but
        at least 6 and at most 10.
    alpha : float
        The weight of the insides of obstacles in all integrals, between 0 and 1.

    References
    ----------
    Cai (2013), Finite Cell Method for Transport Problems in Porous Media, section 3.2.2 for the spaces, and
    sections 5.1 and 5.2 for cut cells.

    Examples
    --------
    >>> from ddflood.transport import FiniteCell, Problem, Spheres, Value, solve
    >>> ends = {"west": Value(1), "east": Value(0)}
    >>> plate = Problem([(-2, 2), (-2, 2)], diffusivity=1, obstacles=Spheres([(0, 0)], 1), boundaries=ends)
    >>> print(f"{solve(plate, FiniteCell(2, degree=6)).balance.rates['west']:.2f}")  # 1 without the hole
    0.67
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
        """Return the space of this degree on the cut cells.

        Parameters
        ----------
        problem : Problem
            The problem, which gives the box and the obstacles.
        """
        usual = min(max(self.degree, _DEPTHS[2]), _DEEPEST) if problem.dimension == 2 else _DEPTHS[problem.dimension]
        depth = usual if self.depth is None else self.depth
        quadrature = Quadrature(self.points or self.degree + 1, self.subcells, depth, self.alpha)
        return BoxSpace(
            problem.domain.grid(self.cells), self.degree, quadrature, problem.domain.obstacles, self.space == "trunk"
        )
