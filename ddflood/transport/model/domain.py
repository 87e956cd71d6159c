"""Where a problem is posed: its box, the conditions on the sides of the box, and the obstacles in it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from preconditioners.compiled import Vector

from ...core.fields import Field
from ..elements.grid import Cells, Grid
from ..geometry.obstacles import Obstacles, as_obstacles

SIDES = "west", "east", "south", "north", "bottom", "top"
"""The names of the sides of a box. Side number 2 k is the low end of axis k, and 2 k + 1 is its high end."""


@dataclass(frozen=True)
class Value:
    """A Dirichlet condition: the concentration u is given on a side of the box.

    Parameters
    ----------
    value : float or callable
        The concentration in kg/m³: a number, or a function of the coordinates and optionally of the time `t`.
    """

    value: Field


@dataclass(frozen=True)
class Flux:
    """A Neumann condition: the diffusive flux into the box, a ∇u · n, is given on a side.

    n is the outward normal. The flow carries u through the side in addition to this flux.

    Parameters
    ----------
    value : float or callable
        The flux in kg/(m² s), positive inwards: a number, or a function of the coordinates and optionally of `t`.
    """

    value: Field


@dataclass(frozen=True, eq=False)
class Domain:
    """The geometry and the boundary conditions of a `Problem`, checked and in the form that methods use.

    Attributes
    ----------
    ends : ndarray, shape (d, 2)
        The low and the high end of each axis, in m.
    periodic : tuple of bool
        Whether each axis is periodic.
    sides : dict
        The `Value` or `Flux` of each side that is not periodic, by its index in `SIDES`. They are in the order in
        which the user gave them, after those left to the default: where two Values meet, the later one holds.
    obstacles : Obstacles or None
        What the flow goes around.
    """

    ends: Vector
    periodic: tuple[bool, ...]
    sides: dict[int, Value | Flux]
    obstacles: Obstacles | None

    @classmethod
    def of(cls, box: Any, periodic: str | bool, boundaries: Mapping[str, Value | Flux], obstacles: Any) -> Domain:
        """Check and convert the arguments of a `Problem`.

        Parameters
        ----------
        box, periodic, boundaries, obstacles
            As for `Problem`.

        Raises
        ------
        ValueError, TypeError
            If an argument is malformed, or does not suit the number of axes.
        """
        ends = np.atleast_2d(np.asarray(box, dtype=float))
        if ends.shape[1:] != (2,) or len(ends) > 3 or not (np.isfinite(ends).all() and (np.diff(ends) > 0).all()):
            raise ValueError(f"the box needs (low, high) for each of 1 to 3 axes, as [(0, 1), (0, 2)], not {box}")
        axes = "xyz"[: len(ends)]
        named = axes * periodic if isinstance(periodic, bool) else periodic
        if not set(named) <= set(axes):
            raise ValueError(f'periodic must be True, or some of the letters "{axes}", not {periodic!r}')
        flags = tuple(axis in named for axis in axes)
        return cls(ends, flags, _conditions(boundaries, flags), as_obstacles(obstacles, len(ends)))

    def grid(self, cells: Cells) -> Grid:
        """Divide the box into equal cells.

        Parameters
        ----------
        cells : int or sequence of int
            The number of cells along every axis, or along each.
        """
        return Grid.of(self.ends, cells, self.periodic)


def _conditions(boundaries: Mapping[str, Value | Flux], periodic: tuple[bool, ...]) -> dict[int, Value | Flux]:
    sides: dict[int, Value | Flux] = {s: Flux(0.0) for s in range(2 * len(periodic)) if not periodic[s // 2]}
    names = {SIDES[side]: [side] for side in sides} | {"all": list(sides)}
    for name, condition in sorted(boundaries.items(), key=lambda entry: entry[0] != "all"):
        if name not in names:
            cause = "is periodic" if name in SIDES[: 2 * len(periodic)] else "is no side"
            raise ValueError(f"the boundary {name!r} {cause}; this problem has {', '.join(names)}")
        if not isinstance(condition, Value | Flux):
            raise TypeError(f"the boundary {name!r} must be a Value or a Flux, not {condition!r}")
        for side in names[name]:
            del sides[side]  # which moves it to the end of the order
            sides[side] = condition
    return sides
