"""What the momentum equation says of the discharge along each edge: the G and τ of the flood equation."""

from __future__ import annotations

from typing import Any, Protocol

from preconditioners.compiled import Indices, Vector

from ..grid.dual import DualMesh
from ..grid.state import State


class Momentum(Protocol):
    """The part of the discharge Q = G + τ K(u) (u_i − u_j) that is known before a step is solved."""

    def predict(self, state: State, level: Vector, dt: float) -> tuple[Vector | None, Vector]:
        """G and τ for one step.

        Parameters
        ----------
        state : State
            The state at the start of the step.
        level : array
            Its levels in m, but with the boundaries at their values for the end of the step.
        dt : float
            The length of the step, in s.

        Returns
        -------
        G : array or None
            In m³/s, for each entry of the dual mesh's adjacency, with opposite signs in an edge's two entries.
            None stands for 0.
        tau : array
            For each entry too, and the same in both.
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
