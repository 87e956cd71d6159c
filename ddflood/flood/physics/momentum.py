"""What the momentum equation says of the discharge along each edge: the G, H and τ of the flood equation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

from preconditioners.compiled import Indices, Vector

from ..grid.dual import DualMesh
from ..grid.state import State
from .conveyance import Conveyance


class Prediction(NamedTuple):
    """The parts of the discharge Q = G + K(u) (H + τ (u_i − u_j)) that are known before a step is solved.

    Attributes
    ----------
    tau : array
        For each entry of the dual mesh's adjacency, and the same in an edge's two entries.
    G : array, optional
        In m³/s, for each edge over the ground. It must not empty a node, but that of an `Inertia` is cut if it would.
    H : array, optional
        For each entry, with opposite signs in an edge's two. The sign of H + τ (u_i − u_j) tells which end is upstream.
    conveyance : Conveyance, optional
        K for this step, in place of the model's own.
    recover : callable, optional
        Takes the levels that solve the step and the conveyance at the nodes, and returns the new state's `momentum`.
    """

    tau: Vector
    G: Vector | None = None
    H: Vector | None = None
    conveyance: Conveyance | None = None
    recover: Callable[[Vector, Vector], Vector] | None = None


class Momentum(Protocol):
    """What drives the water along the edges. One that has inertia is an `Inertia` too."""

    def predict(self, state: State, level: Vector, dt: float, supply: Vector) -> Prediction:
        """The terms of the discharge for one step.

        Parameters
        ----------
        state : State
            The state at the start of the step.
        level : array
            Its levels in m, but with the boundaries at their values for the end of the step. Without inertia, a step
            of second order gives those that are expected at its middle.
        dt : float
            The length of the step, in s.
        supply : array
            The m³/s that the sources give to each node.
        """

    def velocity(self, state: State) -> Vector:
        """The depth-averaged velocity at each node of the triangle mesh, in m/s.

        Parameters
        ----------
        state : State
            Any state of the model.
        """

    def restricted(self, dual: DualMesh, conveyance: Any, nodes: Indices, edges: Indices) -> Momentum:
        """The same equation on the part of the dual mesh that one rank holds. Only a run under MPI needs this.

        Parameters
        ----------
        dual : DualMesh
            That part.
        conveyance : Conveyance
            Its conveyance.
        nodes, edges : arrays of int
            The numbers that its nodes and its edges have in the whole.
        """


@runtime_checkable
class Inertia(Protocol):
    """What a `Momentum` with inertia has besides. It looks after its own order in time."""

    def strictness(self, state: State, dt: float) -> float:
        """How many times stricter than usual error control must be.

        Parameters
        ----------
        state : State
            The state at the end of a step.
        dt : float
            The length of that step, in s.
        """
