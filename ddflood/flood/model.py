"""The diffusive wave equation on a triangle mesh (Boutilier 2024, sections 1.1 and 3.2)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from preconditioners import Decomposition
from preconditioners.compiled import Indices, Vector

from .boundaries import Boundary
from .cells import Cells
from .forcing import Forcing
from .friction import Friction
from .network import Network
from .processes import Processes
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

    description = "the diffusive wave model"

    def __init__(
        self,
        points: ArrayLike,
        triangles: ArrayLike,
        bed: ArrayLike,
        friction: Friction,
        boundaries: Sequence[Boundary] = (),
        *,
        gradient: Gradient = "edge",
        _processes: Processes | None = None,
    ) -> None:
        self.points, self.triangles = np.asarray(points, dtype=float), np.asarray(triangles)
        self.bed = self._nodal(bed, "the bed")
        self._forcing = forcing = Forcing(boundaries, _sweep_order(self.triangles, len(self.points)))
        n = len(self.points)
        processes = (_processes or Processes()).onto(sp.csr_array((np.ones(n), forcing.number, np.arange(n + 1))))
        self._cells = cells = Cells(self.points[forcing.order], forcing.number[self.triangles], processes.passages.ends)
        self.areas = cells.areas[forcing.number]  # of the control volume around each node
        if not self.areas.all():
            raise ValueError(f"node {np.argmin(self.areas)} is in no triangle")
        self._friction = friction
        self._alpha, self._tau = float(friction.alpha), Transmissibility(cells, friction, gradient)
        geometry = cells.points, cells.indptr, cells.indices, cells.areas, self.bed[forcing.order]
        self._network = Network(*geometry, self._tau, self._alpha, forcing, processes)

    def start(self, depth: ArrayLike = 0.0, *, level: ArrayLike | None = None, time: float = 0.0) -> State:
        """The state with this depth, or with water up to this level: one number, or one for each node."""
        depth = self._nodal(depth, "the depth")
        if depth.min() < 0:
            raise ValueError(f"the depth is negative at node {np.argmin(depth)}")
        bed = self._network.bed
        surface = bed + self._own(depth).clip(0)
        if level is not None:
            surface = np.maximum(surface, self._own(self._nodal(level, "the level")))
        depth, soaked = surface - bed, np.zeros(len(bed) if self._network.processes.losses else 0)
        return State(float(time), self._public(depth), _depth=depth, _surface=surface, _infiltrated=soaked)

    def decompose(self, subdomain: ArrayLike, overlap: float = 0.05) -> Decomposition:
        """The decomposition of the unknowns that a Schwarz solver needs, from the subdomain of each triangle."""
        fixed = np.arange(len(self.points)) >= self._forcing.unknowns
        return Decomposition.from_mesh(self._cells.points, self._cells.triangles, subdomain, fixed, overlap)

    def volume(self, state: State) -> float:
        """The water stored, in m³."""
        return float((self.areas * state.depth).sum())

    def velocity(self, state: State) -> Vector:
        """(n, 2) The depth-averaged velocity at each node, in m/s."""
        if state._flows:
            return self._velocity(state._surface, state._flows.conveyance, state._flows.tau)
        return self._velocity_under(state._surface, state)

    def _velocity_under(self, level: Vector, state: State) -> Vector:
        """That which a level on the mesh's own nodes would drive."""
        depth = state.depth[self._forcing.order]
        root = depth ** (self._alpha - 1) * (depth > 0)
        return self._velocity(level, np.stack([root * depth, self._alpha * root], axis=1), self._tau(level))

    def _couplings(self) -> Vector:
        """The Laplacian's, along each entry of the network."""
        return self._cells.couplings()

    def _own(self, values: Vector) -> Vector:
        """From the mesh's nodes to the network's."""
        return values[self._forcing.order]

    def _public(self, values: Vector) -> Vector:
        """From the network's nodes to the mesh's."""
        return values[self._forcing.number]

    def _step(self, state: State, time: float, tolerance: float, relax: bool) -> Step:
        return self._network.step(state, time, tolerance, relax)

    def _after(self, state: State, time: float, step: Step, u: Vector) -> State:
        after = self._network.after(state, time, step, u)
        return replace(after, depth=self._public(after._depth))

    @cached_property
    def _velocity(self) -> Velocity:
        return Velocity(self._cells, self._alpha, self._forcing.order)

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
