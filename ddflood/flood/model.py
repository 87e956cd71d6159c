"""The diffusive wave equation on a triangle mesh (Boutilier 2024, sections 1.1 and 3.2)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from preconditioners import Decomposition
from preconditioners.compiled import Indices, Vector, unsigned

from .boundaries import Boundary
from .cells import Cells
from .equations import Equations
from .forcing import Forcing
from .friction import Friction
from .slopes import Gradient, Transmissibility
from .state import State
from .step import PIECE, Step
from .velocity import Velocity


class DiffusiveWave:
    """∂h/∂t = div(c h^α |∇u|^(γ−1) ∇u), for the level u = z + h over the bed z.

    The scheme is P1 elements with a lumped mass and upstream depths, implicit in time but for |∇u|, which
    lags one step. `gradient` is "edge", which is monotone, or "triangle", the form of Boutilier (2024).
    `bed` is one number, or one for each node. Lengths are in metres, and times in seconds.
    """

    def __init__(
        self,
        points: ArrayLike,
        triangles: ArrayLike,
        bed: ArrayLike,
        friction: Friction,
        boundaries: Sequence[Boundary] = (),
        *,
        gradient: Gradient = "edge",
    ) -> None:
        self.points, self.triangles = np.asarray(points, dtype=float), np.asarray(triangles)
        self.bed = self._nodal(bed, "the bed")
        self._forcing = forcing = Forcing(boundaries, _sweep_order(self.triangles, len(self.points)))
        self._cells = Cells(self.points[forcing.order], forcing.number[self.triangles])
        self.areas = self._cells.areas[forcing.number]  # of the control volume around each node
        if not self.areas.all():
            raise ValueError(f"node {np.argmin(self.areas)} is in no triangle")
        if not forcing.unknowns:
            raise ValueError("every node is on a boundary with a given level: the mesh is too coarse")
        self._bed, self._alpha = self.bed[forcing.order], float(friction.alpha)
        self._tau = Transmissibility(self._cells, friction, gradient)
        self._jacobian_pattern = self._cells.leading_pattern(forcing.unknowns)

    def start(self, depth: ArrayLike = 0.0, *, level: ArrayLike | None = None, time: float = 0.0) -> State:
        """The state with this depth, or with water up to this level: one number, or one for each node."""
        depth = self._nodal(depth, "the depth")
        if depth.min() < 0:
            raise ValueError(f"the depth is negative at node {np.argmin(depth)}")
        surface = self.bed + depth if level is None else np.maximum(self.bed + depth, self._nodal(level, "the level"))
        return State(float(time), surface - self.bed, _surface=surface[self._forcing.order])

    def decompose(self, subdomain: ArrayLike, overlap: float = 0.05) -> Decomposition:
        """The decomposition of the unknowns that a Schwarz solver needs, from the subdomain of each triangle."""
        fixed = np.arange(len(self.points)) >= self._forcing.unknowns
        return Decomposition.from_mesh(self._cells.points, self._cells.triangles, subdomain, fixed, overlap)

    def volume(self, state: State) -> float:
        """The water stored, in m³."""
        return float((self.areas * state.depth).sum())

    def velocity(self, state: State) -> Vector:
        """(n, 2) The depth-averaged velocity at each node, in m/s."""
        order = self._forcing.order
        velocity = self._velocity(state._surface, state.depth[order], self._tau(state._surface), self._alpha)
        return velocity[self._forcing.number]

    def _step(self, state: State, time: float, tolerance: float, relax: bool) -> Step:
        """The equations that lead from a state to a later time."""
        cells, forcing = self._cells, self._forcing
        level = state._surface.copy()
        forcing.impose(level, self._bed, time)
        offsets = np.append(np.arange(0, forcing.unknowns, PIECE), forcing.unknowns)
        equations = Equations(
            indptr=unsigned(cells.indptr),
            indices=unsigned(cells.indices),
            tau=self._tau(level),
            jacobian_indptr=unsigned(self._jacobian_pattern[0]),
            bed=self._bed,
            area=cells.areas,
            old_depth=state.depth[forcing.order],
            source=forcing.sources(state.time, time),
            alpha=self._alpha,
            tolerance=float(tolerance),
            offsets=unsigned(offsets),
            dt=np.full(len(offsets) - 1, time - state.time),
        )
        return Step(equations, level, self._jacobian_pattern[1], relax)

    def _after(self, state: State, time: float, step: Step, u: Vector) -> State:
        """The state that the solution u of a step stands for."""
        level, depth, crossed = step.finish(u)
        poured = step.equations.source.sum() * (time - state.time)
        return replace(
            state,
            time=time,
            depth=depth[self._forcing.number],
            inflow=state.inflow + float(crossed[crossed > 0].sum() + poured),
            outflow=state.outflow - float(crossed[crossed < 0].sum()),
            steps=state.steps + 1,
            _surface=level,
        )

    @cached_property
    def _velocity(self) -> Velocity:
        return Velocity(self._cells)

    def _nodal(self, values: ArrayLike, name: str) -> Vector:
        if np.shape(values) not in ((), (len(self.points),)):
            raise ValueError(f"{name} must be one number, or one for each of the {len(self.points)} nodes")
        nodal = np.full(len(self.points), values, dtype=float)
        if not np.isfinite(nodal).all():
            raise ValueError(f"{name} is NaN or infinite at node {np.argmin(np.isfinite(nodal))}")
        return nodal


def _sweep_order(triangles: Indices, size: int) -> NDArray[np.intp]:
    """The nodes, sorted by their number of triangles within short runs.

    Loops over neighbours then have the same length many times in a row, which the processor can predict.
    """
    return np.lexsort((np.bincount(triangles.ravel(), minlength=size), np.arange(size) // PIECE))
