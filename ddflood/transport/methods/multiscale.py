"""Multiscale finite elements, and the coarse solver that all the multiscale methods share."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import scipy.sparse as sp

import preconditioners as pc
from preconditioners.coarse import CoarseLevel, HarmonicExtension
from preconditioners.compiled import Mask, Vector
from preconditioners.sparse import as_csr

from ...core import fields
from ..elements.boxes import BoxSpace
from ..elements.grid import check_integer
from ..model.problem import Problem
from ..schemes.forms import Forms
from ..schemes.galerkin import Galerkin
from ..schemes.stepper import Clock
from .continuous import BoxMethod, q1_space
from .oversampling import oversampled_traces


class CoarseSolver:
    """The `Solver` that finds the Galerkin solution in the span of a coarse basis.

    The basis has one function for each vertex of a coarse grid. Each is given by its values on a fine grid.

    Parameters
    ----------
    space : BoxSpace
        The multilinear space on the fine grid.
    fine : int
        The number of fine cells along each axis of a coarse cell.
    fixed : ndarray of bool
        Which fine nodes a `Value` fixes.

    Attributes
    ----------
    basis : scipy.sparse.csr_array, shape (fine nodes, coarse vertices)
        The basis in use. At first it is `hats`.
    hats : scipy.sparse.csr_array
        The multilinear functions of the coarse grid.
    vertices : ndarray of int
        The fine node of each coarse vertex.
    off_lines : ndarray of bool, shape (fine nodes, d)
        Whether each fine node lies between two coarse grid lines, along each axis.
    """

    def __init__(self, space: BoxSpace, fine: int, fixed: Mask) -> None:
        lines = [each[::fine] for each in space.grid.lines]
        self.hats, self.off_lines = pc.Multiscale(space.points, lines, space.grid.periodic).hats()
        self.vertices = np.flatnonzero(~self.off_lines.any(axis=1))
        self._pattern, self._fixed = space.pattern, fixed[self.vertices]
        self.unknowns, self.iterations = len(self.vertices), 0
        self.use(self.hats)

    def use(self, basis: sp.csr_array) -> None:
        """Replace the basis. Each function of the new `basis` must be 1 at its own vertex and 0 at the others."""
        self.basis = basis
        self._level: CoarseLevel | None = None
        self._A: sp.csr_array | None = None

    def __call__(self, A: sp.csr_array, b: Vector, guess: Vector) -> Vector:
        """Solve A u = b in the coarse space, and return u at the fine nodes. See `Solver`."""
        lifted = self.basis @ (guess[self.vertices] * self._fixed)
        if self._fixed.all():
            return lifted
        if self._level is None:
            free = as_csr(self.basis[:, ~self._fixed]) if self._fixed.any() else self.basis
            self._level = CoarseLevel(free, self._pattern)
        if A is not self._A:
            self._level.factorise(self._pattern.holding(A)[1])
            self._A = A
        return self._level.solve(b - A @ lifted, lifted)

    def restrict(self, residual: Vector) -> Vector:
        """Test a fine residual with the coarse basis, and put each result at its vertex. See `Solver.restrict`."""
        return np.bincount(self.vertices, residual @ self.basis, len(residual)).astype(float)


def basis_forms(forms: Forms, supg: bool) -> Forms:
    """Return the forms of the equation that basis functions solve: the advective form, with no reaction.

    Constants solve that equation, so the basis functions add up to 1. If `forms` is already such, it is returned.
    """
    problem = forms.problem
    if fields.is_zero(problem.reaction) and not problem.conservative:
        return forms
    return Forms(replace(problem, reaction=0.0, conservative=False), forms.space, supg)


@dataclass(frozen=True)
class TwoScale(BoxMethod):
    """The base of the methods that have a coarse grid and a fine one. See `MsFEM` for the parameters."""

    fine: int = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer(self.fine, "fine")

    def function_space(self, problem: Problem) -> BoxSpace:
        """Return the multilinear space on the fine grid.

        Parameters
        ----------
        problem : Problem
            The problem, which gives the box and the obstacles.
        """
        return q1_space(problem, problem.domain.grid(self.cells).refined(self.fine), self.subcells)


@dataclass(frozen=True)
class MsFEM(TwoScale):
    """The multiscale finite element method, for a diffusivity that varies within the cells.

    There is one basis function for each coarse vertex. It is multilinear on the faces of the coarse cells, and inside
    each it solves the steady equation without source or reaction, on a fine grid.

    For a problem in time the basis solves pure diffusion, with the diffusivity of t = 0. A basis that included the flow
    would have boundary layers in every cell, which would distort a moving plume.

    Parameters
    ----------
    cells : int or sequence of int
        The number of coarse cells along every axis of the box, or along each.
    fine : int
        The number of fine cells along each axis of a coarse cell.
    subcells : int
        For quadrature, each fine cell is divided into this many parts along each axis.
    supg : bool
        Add streamline upwinding (SUPG) on the fine grid.
    oversampling : int
        If positive, the values on the faces are not multilinear, but come from solutions in boxes that reach this
        many fine cells beyond each coarse cell.

    References
    ----------
    Patel (2024), Multiscale Finite Element method application to Canopies in Earth System, section 3.5.
    The method and its oversampling are due to Hou and Wu (1997).

    Examples
    --------
    >>> from ddflood.transport import MsFEM, Problem, Value, solve
    >>> ends = {"west": Value(1), "east": Value(0)}
    >>> layers = Problem((0, 1), diffusivity=lambda x: 1 + 0.8 * np.sin(40 * np.pi * x), boundaries=ends)
    >>> print(f"{solve(layers, MsFEM(4, fine=500)).balance.rates['west']:.3f}")  # the harmonic mean, √(1 − 0.8²)
    0.600
    """

    _: KW_ONLY
    oversampling: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer(self.oversampling, "oversampling", least=0)

    def scheme(self, problem: Problem, clock: Clock) -> Galerkin:
        """Compute the basis of one species, and return Galerkin's method in its span.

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
        if fields.is_zero(problem.diffusivity):
            raise ValueError("MsFEM needs a diffusivity; MovingBasis and DG do not")
        forms = Forms(problem, space := self.function_space(problem), self.supg)
        still = replace(problem, velocity=0.0, reaction=0.0, conservative=False)
        local = Forms(still, space) if clock.times else basis_forms(forms, self.supg)
        solver, A = CoarseSolver(space, self.fine, forms.fixed), as_csr(local.operator(0.0))
        if not (skeleton := np.asarray(~solver.off_lines.all(axis=1))).all():
            traces = oversampled_traces(A, space, self.fine, self.oversampling) if self.oversampling else solver.hats
            cells = (space.grid.locate(list(space.points.T))[0] // self.fine).astype(np.int32)
            solver.use(HarmonicExtension(A, skeleton, cells)(as_csr(sp.diags_array(1.0 * skeleton) @ traces)))
        return Galerkin(forms, solver)
