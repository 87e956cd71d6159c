"""The conditions that a user can set at the edge of a flood. An edge with no condition is closed."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ...core.series import Series


@dataclass(frozen=True)
class Level:
    """A given water level, as of a river or the sea. Where the bed is higher than that, the outflow is free.

    Parameters
    ----------
    nodes : array
        A mask of the mesh's nodes, or their numbers.
    level : float or Series
        In m.
    absorbing : bool
        Whether waves pass out through the edge, into still water at that level. The nodes then follow a slow change of
        the level, but are not held at it.
    """

    nodes: ArrayLike
    level: float | Series
    absorbing: bool = False


@dataclass(frozen=True)
class FreeOutflow:
    """An edge that stays dry, so that all the water that reaches it leaves the domain.

    Parameters
    ----------
    nodes : array
        A mask of the mesh's nodes, or their numbers.
    """

    nodes: ArrayLike


@dataclass(frozen=True)
class Discharge:
    """A given inflow.

    Parameters
    ----------
    nodes : array
        A mask of the mesh's nodes, or their numbers.
    discharge : float or Series
        In m³/s, and not negative.
    weights : array, optional
        One for each of those nodes, in proportion to which they share the discharge. By default they share it equally.
    """

    nodes: ArrayLike
    discharge: float | Series
    weights: ArrayLike | None = None


@dataclass(frozen=True)
class NormalOutflow:
    """An outflow at normal depth: c h^α S^γ for each metre of edge, as if the ground went on falling at a slope S.

    Parameters
    ----------
    nodes : array
        A mask of the mesh's nodes, or their numbers.
    slope : float or array
        S: one number, or one for each of those nodes.
    widths : array, optional
        The length of edge that each of those nodes stands for, in m. By default it is half of each edge of the mesh's
        boundary that joins the node to another of them.
    """

    nodes: ArrayLike
    slope: ArrayLike
    widths: ArrayLike | None = None


Boundary = Level | FreeOutflow | Discharge | NormalOutflow
