"""What happens at the edge of a flood. An edge with no condition is closed."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..core.series import Series


@dataclass(frozen=True)
class Level:
    """The water level at `nodes` (a mask, or numbers). Where the bed is higher, they are a free outflow."""

    nodes: ArrayLike
    level: float | Series


@dataclass(frozen=True)
class FreeOutflow:
    """`nodes` stay dry, u = z: water that reaches them falls off the edge."""

    nodes: ArrayLike


@dataclass(frozen=True)
class Discharge:
    """An inflow in m³/s, shared among `nodes` in proportion to `weights` (one for each), or else equally."""

    nodes: ArrayLike
    discharge: float | Series
    weights: ArrayLike | None = None


@dataclass(frozen=True)
class NormalOutflow:
    """Uniform flow away from `nodes`. Each one's weight is c S^γ times its length of edge, and gives Q / h^α."""

    nodes: ArrayLike
    weights: ArrayLike


Boundary = Level | FreeOutflow | Discharge | NormalOutflow
