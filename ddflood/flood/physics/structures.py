"""Weirs, culverts and pumps: the ways from one node to another that are not over the ground."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from preconditioners.compiled import Vector

from . import ratings

_ENTRY_LOSS, _EXIT_LOSS = 0.5, 1.0  # of a culvert, in velocity heads


@dataclass(frozen=True, eq=False)
class Weir:
    """A crest over which Q = C L H^1.5 passes, under a head H. A drowned weir passes less, by Villemonte's factor.

    Water flows both ways. The mesh must keep the two sides apart, as it does where the wall is a hole in it.

    Parameters
    ----------
    ends : (2,) or (p, 2) array of int
        A node of the mesh on each side of the weir; or a pair for each of several pieces of it.
    length : float or (p,) array
        The length L of each piece, in m.
    crest : float or (p,) array
        Its level, in m. Where the bed is higher, that is the crest.
    coefficient : float
        C, in m^(1/2)/s.

    References
    ----------
    Villemonte (1947).
    """

    ends: ArrayLike
    length: ArrayLike
    crest: ArrayLike
    coefficient: float = 1.7

    def __post_init__(self) -> None:
        _require_positive("a weir", length=self.length, coefficient=self.coefficient)

    def rating(self) -> Vector:
        """The numbers of its law, as the kernels take them: a row for each pair of nodes."""
        size = self.coefficient * np.asarray(self.length)
        return _rows("a weir", self.ends, ratings.WEIR, size, 0.0, 0.0, self.crest, self.crest)


@dataclass(frozen=True, eq=False)
class Culvert:
    """A pipe or a box that passes the lesser of its discharges under inlet control and outlet control, both ways.

    Parameters
    ----------
    ends : (2,) array of int
        The nodes of the mesh at its inlet and its outlet.
    length : float
        In m.
    diameter : float, optional
        Of a pipe, in m.
    width, height : float, optional
        Of a box, in m.
    invert : float or (2,) array, optional
        The level of its floor at the two ends, in m. It is raised to the bed if that is higher, and is that by default.
    manning : float
        Manning's coefficient of the barrel, in s/m^(1/3).
    """

    ends: ArrayLike
    length: float
    diameter: float | None = None
    width: float | None = None
    height: float | None = None
    invert: ArrayLike | None = None
    manning: float = 0.013

    def __post_init__(self) -> None:
        if [size is None for size in (self.diameter, self.width, self.height)] not in ([0, 1, 1], [1, 0, 0]):
            raise ValueError("a culvert needs a diameter for a pipe, or a width and a height for a box")
        sizes = {name: size for name in ("diameter", "width", "height") if (size := getattr(self, name)) is not None}
        _require_positive("a culvert", length=self.length, manning=self.manning, **sizes)

    def rating(self) -> Vector:
        """The numbers of its law, as the kernels take them."""
        width, height = self.diameter or self.width, self.diameter or self.height
        assert width
        assert height
        radius = height / 4 if self.diameter else width * height / (2 * (width + height))
        loss = _ENTRY_LOSS + _EXIT_LOSS + 2 * ratings.GRAVITY * self.manning**2 * self.length / radius ** (4 / 3)
        inverts = np.broadcast_to(-np.inf if self.invert is None else self.invert, 2)
        return _rows(
            "a culvert", self.ends, ratings.PIPE if self.diameter else ratings.BOX, width, height, loss, *inverts
        )


@dataclass(frozen=True, eq=False)
class Pump:
    """A pump, which reaches its full discharge when the water at its inlet is 5 cm above the start level.

    Parameters
    ----------
    ends : (2,) array of int
        The nodes of the mesh at its inlet and its outlet.
    discharge : float
        In m³/s.
    start_level : float, optional
        In m. By default it is the bed at the inlet.
    """

    ends: ArrayLike
    discharge: float
    start_level: float | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.discharge < np.inf:
            raise ValueError(f"a pump's discharge must be finite and not negative, not {self.discharge}")

    def rating(self) -> Vector:
        """The numbers of its law, as the kernels take them."""
        start = -np.inf if self.start_level is None else self.start_level
        return _rows("a pump", self.ends, ratings.PUMP, self.discharge, 0.0, 0.0, start, np.inf)


Structure = Weir | Culvert | Pump


def _require_positive(kind: str, **values: ArrayLike) -> None:
    for name, value in values.items():
        if not (np.isfinite(value) & (np.asarray(value) > 0)).all():
            raise ValueError(f"the {name} of {kind} must be positive and finite")


def _rows(kind: str, ends: ArrayLike, *columns: ArrayLike) -> Vector:
    if np.size(ends) and np.shape(ends)[-1:] != (2,):
        raise ValueError(f"the ends of {kind} must be pairs of nodes")
    rows = np.zeros((np.size(ends) // 2, ratings.MORE + 1))
    for column, values in enumerate(columns):
        if np.shape(values) not in ((), (len(rows),)) or np.isnan(values).any():
            raise ValueError(f"each size and level of {kind} must be one number, or one for each pair of its ends")
        rows[:, column] = values
    return rows
