"""Multiscale elements whose basis is reconstructed along the flow at each step (Patel 2024, chapter 4)."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from preconditioners.compiled import Vector

from ...core import fields
from ...core.fields import Points
from ..elements.boxes import BoxSpace
from ..elements.space import Bilinear
from ..model.problem import Problem
from ..model.solution import Solution
from ..schemes.forms import Forms
from ..schemes.galerkin import Galerkin
from ..schemes.scheme import State
from ..schemes.stepper import Clock
from .frames import CoarseEntities, LocalProblems
from .method import require_time
from .multiscale import CoarseSolver, TwoScale
from .reconstruction import reconstruct_basis

_MAX_SUBSTEPS = 50


@dataclass(frozen=True)
class MovingBasis(TwoScale):
    """Semi-Lagrangian multiscale finite elements, for a rough diffusivity together with strong advection.

    There is one basis function for each vertex of a coarse grid, and it is represented on a fine grid. At each time
    step the solution is carried along the flow, the basis is fitted to it and then diffuses within each coarse cell.
    The step ends with Galerkin's method in the span of that basis. The method is for time-dependent problems only.

    Parameters
    ----------
    cells : int or sequence of int
        The number of coarse cells, on every axis or on each.
    fine : int, default 8
        The number of fine cells along each side of a coarse cell.
    subcells : int, default 1
        The quadrature divides each side of a fine cell into this many parts.
    supg : bool, default False
        Whether to stabilise the Galerkin step by streamline upwinding.
    smoothing : float, default 0.01
        The weight of the penalty on a rough basis, as a fraction of the solution's range. Where the values at a coarse
        cell's vertices differ by less than that fraction, the basis stays close to the multilinear one.

    Raises
    ------
    ValueError
        If `smoothing` is not positive, or a count is not a positive integer.

    Notes
    -----
    The local problems follow the flow, so the diffusivity that they see changes during a step. They are therefore
    solved in substeps, in each of which the flow crosses at most one fine cell. Each substep interpolates the solution,
    which smooths it, so there are fewer substeps where that would outweigh the true diffusion, and never more than 50.

    References
    ----------
    Patel (2024), chapter 4. The local problem is equation (4.17).

    Examples
    --------
    A wave travels once round a periodic interval, and keeps its mass.

    >>> import numpy as np
    >>> from ddflood.transport import MovingBasis, Problem, solve
    >>> wave = lambda x: 1 + np.sin(2 * np.pi * x)
    >>> problem = Problem((0, 1), velocity=1, diffusivity=0.01, initial=wave, periodic=True)
    >>> u = solve(problem, MovingBasis(8, fine=8), end=1, step=0.05, theta=0.5)
    >>> u.unknowns, round(u.balance.stored, 6)
    (8, 1.0)
    """

    _: KW_ONLY
    smoothing: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.smoothing < np.inf:
            raise ValueError(f"smoothing must be positive, not {self.smoothing}")

    def scheme(self, problem: Problem, clock: Clock) -> Galerkin:
        require_time(self, clock)
        return _SemiLagrangianScheme(self, problem, self.function_space(problem))


class _SemiLagrangianScheme(Galerkin):
    """Galerkin's method in a coarse basis that is built anew before each step."""

    def __init__(self, method: MovingBasis, problem: Problem, space: BoxSpace) -> None:
        forms = Forms(problem, space, method.supg)
        self._space, self._smoothing = space, method.smoothing
        self._coarse = CoarseSolver(space, method.fine, forms.fixed)
        super().__init__(forms, self._coarse)
        self._entities = CoarseEntities(space, method.fine, self._coarse)
        self._local = LocalProblems(self._entities, forms.fixed)
        self._varies, self._dt = fields.varies(problem.velocity, problem.diffusivity, problem.retardation), 0.0
        self._prepared: tuple[float, ...] = ()  # the start and end of the step that `_prepare` last set up

    def start(self) -> Solution:
        """Fit the basis to the initial value, and project that value onto it."""
        u = self.forms.coefficients.initial(list(self._space.points.T)) * np.ones(self._space.size)
        basis = reconstruct_basis(self._entities, self.forms.with_boundary_values(u, 0.0), self._smoothing)
        self._coarse.use(self._entities.to_sparse(basis))
        return super().start()

    def step(self, last: Solution, time: float, theta: float, parents: Sequence[Solution]) -> Solution:
        """Build the basis for `time`, and take Galerkin's step in its span."""
        if self._varies or abs(time - last.time - self._dt) > 1e-9 * self._dt:
            self._prepare(last.time, time)
        gain = self.forms.loads(last.time, time, theta)["source"] / self._inertia  # of u, in one substep

        def advect(u: Vector, t: float) -> Vector:
            return self.forms.with_boundary_values(self._upstream(t) @ u + gain, t)

        # The local problems are linear, so until the last substep it is enough to solve them for u = Σ U_j φ_j.
        u = last.discrete.weights
        for t in np.linspace(last.time, time, self._substeps + 1)[1:-1]:
            u = self._diffuse(advect(u, float(t))[:, None])[:, 0]
        basis = self._diffuse(reconstruct_basis(self._entities, advect(u, time), self._smoothing))
        self._coarse.use(self._entities.to_sparse(basis))
        return super().step(last, time, theta, parents)

    def state_dict(self) -> dict[str, Any]:
        """Return what `resume` needs. That excludes the basis, which each step reconstructs from the solution."""
        return super().state_dict() | {"traced_step": np.array(self._prepared)}

    def resume(self, weights: Vector, time: float, state: State) -> Solution:
        """Continue from the fine nodal values at `time`, and from what `state_dict` returned then."""
        u = super().resume(weights, time, state)
        if len(state["traced_step"]):
            self._prepare(*map(float, state["traced_step"]))
        return u

    def _diffuse(self, functions: Vector) -> Vector:
        """Let each column diffuse for one substep, in place, with its values at the coarse vertices held."""
        self._local.solve(self._inertia[:, None] * functions, functions)
        return functions

    def _prepare(self, start: float, end: float) -> None:
        """Choose the substeps, and set up their interpolation and their local problems."""
        problem, coefficients = self.forms.problem, self.forms.coefficients
        self._prepared, self._dt, self._substeps = (start, end), end - start, self._count_substeps(start, end)
        dt = self._dt / self._substeps
        self._inertia = self.forms.capacity(end) / dt  # the lumped mass matrix over the substep
        self._upstream = fields.cached(
            lambda t: self._space.probes(list(self._departure_points(t - dt, t))), problem.velocity, problem.retardation
        )

        def diffusion(x: Points) -> Bilinear:
            # Only the tensor's diagonal is kept: along an edge on a side of the box, the rest would act as a flow.
            return {((i,), (i,)): entry for (i, j), entry in coefficients.diffusivity(x, end).items() if i == j}

        A = self._space.matrix(diffusion) + sp.diags_array(self._inertia)
        self._local.factorise(self._entities.tangential_operator(A))

    def _count_substeps(self, start: float, end: float) -> int:
        """One substep for each fine cell that the flow crosses, unless they would smooth more than diffusion does.

        A linear interpolation adds up to h² / 4 to the variance of a puff, and diffusion adds 2 a Δt / R in the whole
        step. The median of a / R over the nodes is used, so that a few very diffusive places do not decide.
        """
        coefficients, x, h = self.forms.coefficients, list(self._space.points.T), self._space.grid.h
        a, R = coefficients.diffusivity(x, end), coefficients.retardation(x, end)
        allowed = min(8 * np.median(a.get((i, i), 0.0) / R) * (end - start) / h[i] ** 2 for i in range(len(h)))
        return int(np.clip(allowed, 1, self._cells_crossed(start, end)))

    def _cells_crossed(self, start: float, end: float) -> int:
        """The most fine cells that the flow crosses along any axis, rounded up, and kept from 1 to `_MAX_SUBSTEPS`."""
        speeds = np.abs(self._velocity(self._space.points.T, end)).max(axis=1)
        return int(np.clip(np.ceil((speeds * (end - start) / self._space.grid.h).max()), 1, _MAX_SUBSTEPS))

    def _velocity(self, x: Vector, t: float) -> Vector:
        """The velocity c / R at which u moves, with a row for each axis."""
        coefficients = self.forms.coefficients
        R = coefficients.retardation(list(x), t) * np.ones(x.shape[1])
        return np.stack([c / R for c in coefficients.velocity(list(x), t)])

    def _departure_points(self, start: float, end: float) -> Vector:
        """Trace each node back from `end` to `start` by the midpoint rule. A path stops where it leaves the box."""
        grid, x = self._space.grid, self._space.points.T
        low, high = grid.ends.T[:, :, None]

        def into_box(x: Vector) -> Vector:
            return np.where(np.array(grid.periodic)[:, None], low + (x - low) % (high - low), x.clip(low, high))

        count, active = self._cells_crossed(start, end), np.ones(x.shape[1], dtype=bool)
        dt = (end - start) / count
        for t in end - dt * np.arange(count):
            midpoints = into_box(x - dt / 2 * self._velocity(x, t))
            moved = x - dt * active * self._velocity(midpoints, t - dt / 2)
            x, active = into_box(moved), active & ~grid.outside(list(moved))
        return x
