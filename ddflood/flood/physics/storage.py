"""How much water a control volume holds under a level: the V(u) of the flood equation."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from preconditioners.compiled import Indices, Vector, kernel_method


class Storage(Protocol):
    """The volume V(u) under a level u, divided by the control volume's area to give a mean depth.

    Kernels take it as an argument, so it must be a NamedTuple of arrays and numbers.
    """

    @property
    def bed(self) -> Vector:
        """The level at which each control volume is empty, in m."""

    def mean_depth(self, node: int, level: float) -> tuple[float, float]:
        """The mean depth at one node, in m, and its derivative by the level. This is a `kernel_method`.

        Parameters
        ----------
        node : int
            Its number in the dual mesh.
        level : float
            In m, and not under the bed.
        """

    def mean_depths(self, levels: Vector) -> Vector:
        """The mean depth at every node, in m.

        Parameters
        ----------
        levels : array
            In m.
        """

    def levels(self, mean_depths: Vector) -> Vector:
        """The level at every node, in m.

        Parameters
        ----------
        mean_depths : array
            In m.
        """

    def restricted(self, nodes: Indices) -> Storage:
        """The storage of some nodes alone.

        Parameters
        ----------
        nodes : array of int
            Their numbers, which may repeat.
        """


class FlatStorage(NamedTuple):
    """Each control volume has a flat floor at the bed of its node, so that V = area · (u − z)."""

    bed: Vector

    @kernel_method
    def mean_depth(self, node: int, level: float) -> tuple[float, float]:
        return level - self.bed[node], 1.0

    def mean_depths(self, levels: Vector) -> Vector:
        return levels - self.bed

    def levels(self, mean_depths: Vector) -> Vector:
        return self.bed + mean_depths

    def restricted(self, nodes: Indices) -> FlatStorage:
        return FlatStorage(self.bed[nodes])
