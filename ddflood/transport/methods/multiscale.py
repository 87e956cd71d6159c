"""Multiscale finite elements (Hou and Wu 1997; Patel 2024, section 3.5)."""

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
    """Solves in the span of a `basis`, with a function for each vertex of a coarse grid on a `fine` one."""

    def __init__(self, space: BoxSpace, fine: int, fixed: Mask) -> None:
        lines = [each[::fine] for each in space.grid.lines]
        self.hats, self.off_lines = pc.Multiscale(space.points, lines, space.grid.periodic).hats()
        self.vertices = np.flatnonzero(~self.off_lines.any(axis=1))
        self._pattern, self._fixed = space.pattern, fixed[self.vertices]
        self.unknowns, self.iterations = len(self.vertices), 0
        self.use(self.hats)

    def use(self, basis: sp.csr_array) -> None:
        self.basis = basis
        self._level: CoarseLevel | None = None
        self._A: sp.csr_array | None = None

    def __call__(self, A: sp.csr_array, b: Vector, guess: Vector) -> Vector:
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

    def tested(self, residual: Vector) -> Vector:
        return np.bincount(self.vertices, residual @ self.basis, len(residual)).astype(float)


def basis_forms(forms: Forms, supg: bool) -> Forms:
    """Of the problem that a basis solves. Its solutions include the constants, so the functions add up to 1."""
    problem = forms.problem
    if fields.is_zero(problem.reaction) and not problem.conservative:
        return forms
    return Forms(replace(problem, reaction=0.0, conservative=False), forms.space, supg)


@dataclass(frozen=True)
class TwoScale(BoxMethod):
    fine: int = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer(self.fine, "fine")

    def function_space(self, problem: Problem) -> BoxSpace:
        return q1_space(problem, problem.domain.grid(self.cells).refined(self.fine), self.subcells)


@dataclass(frozen=True)
class MsFEM(TwoScale):
    """A function for each vertex of the `cells`. It solves the steady equation in them, on `fine` cells to a side.

    On the cells' faces it is multilinear; or with `oversampling`, it follows from boxes that are so many fine cells
    larger all round. In time, the basis is that of the diffusivity alone at t = 0: layers that a steady flow
    would make in each cell get in the way of anything that moves.
    """

    _: KW_ONLY
    oversampling: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer(self.oversampling, "oversampling", least=0)

    def scheme(self, problem: Problem, clock: Clock) -> Galerkin:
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
