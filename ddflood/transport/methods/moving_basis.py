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
from .frames import Frame, LocalProblems
from .method import require_time
from .multiscale import CoarseSolver, TwoScale
from .reconstruction import reconstructed

_MOST_SUBSTEPS = 50


@dataclass(frozen=True)
class MovingBasis(TwoScale):
    """A function for each vertex of the `cells`, on `fine` cells to a side, which carries the solution's own detail.

    Where u differs among a cell's vertices by less than `smoothing` times its whole range, the basis stays plain.
    """

    _: KW_ONLY
    smoothing: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.smoothing < np.inf:
            raise ValueError(f"smoothing must be positive, not {self.smoothing}")

    def scheme(self, problem: Problem, clock: Clock) -> Galerkin:
        require_time(self, clock)
        return _Reconstructing(self, problem, self.function_space(problem))


class _Reconstructing(Galerkin):
    def __init__(self, method: MovingBasis, problem: Problem, space: BoxSpace) -> None:
        forms = Forms(problem, space, method.supg)
        self._coarse, self._space, self._smoothing = (
            CoarseSolver(space, method.fine, forms.fixed),
            space,
            method.smoothing,
        )
        super().__init__(forms, self._coarse)
        self._frame = Frame(space, method.fine, self._coarse)
        self._local = LocalProblems(self._frame, forms.fixed)
        self._varies, self._dt = fields.varies(problem.velocity, problem.diffusivity, problem.retardation), 0.0
        self._prepared: tuple[float, ...] = ()  # the start and end of the step that `_prepare` last set up

    def start(self) -> Solution:
        u = self.forms.coefficients.initial(list(self._space.points.T)) * np.ones(self._space.size)
        self._coarse.use(
            self._frame.sparse(reconstructed(self._frame, self.forms.with_boundary_values(u, 0.0), self._smoothing))
        )
        return super().start()

    def step(self, last: Solution, time: float, theta: float, parents: Sequence[Solution]) -> Solution:
        """Trace back, add the source, reconstruct, let the basis diffuse, and take Galerkin's step in its span."""
        if self._varies or abs(time - last.time - self._dt) > 1e-9 * self._dt:
            self._prepare(last.time, time)
        gained = self.forms.loads(last.time, time, theta)["source"] / self._inertia
        basis = reconstructed(
            self._frame,
            self.forms.with_boundary_values(self._upstream @ last.discrete.weights + gained, time),
            self._smoothing,
        )
        self._local.solve(self._inertia[:, None] * basis, basis)
        self._coarse.use(self._frame.sparse(basis))
        return super().step(last, time, theta, parents)

    def state_dict(self) -> dict[str, Any]:
        """The basis is no part of the state, since each step reconstructs it from the solution."""
        return super().state_dict() | {"traced_step": np.array(self._prepared)}

    def resume(self, weights: Vector, time: float, state: State) -> Solution:
        u = super().resume(weights, time, state)
        if len(state["traced_step"]):
            self._prepare(*map(float, state["traced_step"]))
        return u

    def _prepare(self, start: float, end: float) -> None:
        self._prepared = start, end
        self._dt, self._upstream = end - start, self._space.probes(list(self._departures(start, end)))
        self._inertia = self.forms.capacity(end) / self._dt

        def along_axes(x: Points) -> Bilinear:
            """Along an edge on a side of the box, the rest of a tensor would act as a flow."""
            return {
                ((i,), (i,)): entry for (i, j), entry in self.forms.coefficients.diffusivity(x, end).items() if i == j
            }

        self._local.factorise(self._frame.collapsed(self._space.matrix(along_axes) + sp.diags_array(self._inertia)))

    def _departures(self, start: float, end: float) -> Vector:
        """Where the flow brings each node from, by the midpoint rule. A path from outside starts on a side."""
        coefficients, grid, x = self.forms.coefficients, self._space.grid, self._space.points.T
        low, high = grid.ends.T[:, :, None]

        def inside(x: Vector) -> Vector:
            return np.where(np.array(grid.periodic)[:, None], low + (x - low) % (high - low), x.clip(low, high))

        def speed(x: Vector, t: float) -> Vector:
            return np.stack(
                [
                    c / coefficients.retardation(list(x), t) * np.ones(x.shape[1])
                    for c in coefficients.velocity(list(x), t)
                ]
            )

        crossed = (np.abs(speed(x, end)).max(axis=1) * (end - start) / grid.h).max()
        count, going = int(np.clip(np.ceil(crossed), 1, _MOST_SUBSTEPS)), np.ones(x.shape[1], dtype=bool)
        dt = (end - start) / count
        for t in end - dt * np.arange(count):
            moved = x - dt * going * speed(inside(x - dt / 2 * speed(x, t)), t - dt / 2)
            x, going = inside(moved), going & ~grid.outside(list(moved))
        return x
