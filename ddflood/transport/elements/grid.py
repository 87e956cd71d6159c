"""Cartesian grids of equal cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from preconditioners.compiled import Indices, Vector

from ...core.fields import Points

Cells = int | Sequence[int]  # one count of cells for all axes, or a count for each


def check_integer(value: Any, name: str, least: int = 1) -> None:
    """Raise a `ValueError` that names the argument, unless each entry of `value` is an integer of at least `least`."""
    if not all(isinstance(each, Integral) and int(each) >= least for each in np.ravel(value)):
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value}")


@dataclass(frozen=True, eq=False)
class Grid:
    """A box divided into equal cells.

    Cells are numbered with the last axis running fastest. Within a cell, local coordinates run from −1 to 1.

    Parameters
    ----------
    ends : ndarray, shape (d, 2)
        The low and the high end of each axis, in m.
    shape : tuple of int
        The number of cells along each axis.
    periodic : tuple of bool
        Whether each axis is periodic.
    """

    ends: Vector
    shape: tuple[int, ...]
    periodic: tuple[bool, ...]

    @classmethod
    def of(cls, ends: Vector, cells: Cells, periodic: tuple[bool, ...]) -> Grid:
        """Make a grid from counts of cells that a user gave, and raise a `ValueError` if they are invalid.

        Parameters
        ----------
        ends, periodic
            As for the class.
        cells : int or sequence of int
            The number of cells along every axis of the box, or along each.
        """
        check_integer(cells, "cells")
        if np.shape(cells) not in ((), (len(ends),)):
            raise ValueError(f"cells must be one count, or one for each of the {len(ends)} axes, not {cells}")
        return cls(ends, tuple(np.broadcast_to(cells, len(ends)).tolist()), periodic)

    def refined(self, times: int) -> Grid:
        """Return a finer grid on the same box.

        Parameters
        ----------
        times : int
            The number of parts into which each cell is divided along each axis.
        """
        return replace(self, shape=tuple(count * times for count in self.shape))

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of cells."""
        return int(np.prod(self.shape))

    @property
    def h(self) -> Vector:
        """The width of a cell along each axis, in m."""
        return (self.ends[:, 1] - self.ends[:, 0]) / self.shape

    @property
    def lines(self) -> list[Vector]:
        """The coordinates of the grid lines along each axis, in m, with both ends included."""
        return [np.linspace(low, high, count + 1) for (low, high), count in zip(self.ends, self.shape, strict=True)]

    def on_side(self, side: int | None) -> Indices:
        """Return the numbers of the cells that touch a side.

        Parameters
        ----------
        side : int or None
            The side, as an index in `SIDES`. None gives all the cells of the grid.
        """
        cells = np.arange(self.size, dtype=np.int32).reshape(self.shape)
        return (cells if side is None else cells.take(-(side % 2), side // 2)).ravel()

    def points(self, cells: Indices, local: Sequence[Vector]) -> Points:
        """Map a tensor product of local points into some cells.

        Parameters
        ----------
        cells : ndarray of int, shape (n,)
            The numbers of the cells.
        local : sequence of ndarray
            The local coordinates along each axis: of shape (q,) if all cells share them, or else (n, q).

        Returns
        -------
        sequence of ndarray, each of shape (n, q₁, ..., q_d)
            The coordinates along each axis, in m.
        """
        x = []
        for axis, (place, lines, at) in enumerate(
            zip(np.unravel_index(cells, self.shape), self.lines, local, strict=True)
        ):
            values = (lines[place, None] * (1 - at) + lines[place + 1, None] * (1 + at)) / 2
            x.append(np.expand_dims(values, [1 + other for other in range(self.dimension) if other != axis]))
        return np.broadcast_arrays(*x)

    def locate(self, x: Points) -> tuple[Indices, Vector]:
        """Find the cell of each point. A point outside the box is moved to the nearest point of the box.

        Parameters
        ----------
        x : sequence of ndarray
            A flat array of coordinates for each axis, in m. A periodic axis wraps round.

        Returns
        -------
        cells : ndarray of int, shape (n,)
            The numbers of the cells.
        local : ndarray, shape (n, d)
            The local coordinates in them.
        """
        cells, local = np.zeros(len(x[0]), dtype=np.int32), np.empty((len(x[0]), self.dimension))
        for axis, (count, low, h) in enumerate(zip(self.shape, self.ends[:, 0], self.h, strict=True)):
            at = (x[axis] - low) / h
            at = at % count if self.periodic[axis] else at.clip(0, count)
            place = np.minimum(at.astype(np.int32), count - 1)
            cells, local[:, axis] = cells * count + place, 2 * (at - place) - 1
        return cells, local

    def outside(self, x: Points) -> Any:
        """Return which points are outside the box by more than rounding, or are not finite.

        Parameters
        ----------
        x : sequence of ndarray
            The coordinates along each axis, in m. A periodic axis has no outside.
        """
        beyond = np.zeros(x[0].shape, dtype=bool)
        for values, (low, high), periodic in zip(x, self.ends, self.periodic, strict=True):
            slack = np.inf if periodic else 1e-9 * (high - low)
            beyond |= ~((values > low - slack) & (values < high + slack))
        return beyond
