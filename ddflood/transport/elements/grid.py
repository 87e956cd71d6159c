"""A box in equal cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from preconditioners.compiled import Indices, Vector

from ...core.fields import Points

Cells = int | Sequence[int]  # along every axis, or along each


def check_integer(value: Any, name: str, least: int = 1) -> None:
    if not all(isinstance(each, Integral) and int(each) >= least for each in np.ravel(value)):
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value}")


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells are numbered with the last axis running fastest. In each, the local coordinates go from −1 to 1."""

    ends: Vector  # (d, 2)
    shape: tuple[int, ...]
    periodic: tuple[bool, ...]

    @classmethod
    def of(cls, ends: Vector, cells: Cells, periodic: tuple[bool, ...]) -> Grid:
        check_integer(cells, "cells")
        if np.shape(cells) not in ((), (len(ends),)):
            raise ValueError(f"cells must be one count, or one for each of the {len(ends)} axes, not {cells}")
        return cls(ends, tuple(np.broadcast_to(cells, len(ends)).tolist()), periodic)

    def refined(self, times: int) -> Grid:
        return replace(self, shape=tuple(count * times for count in self.shape))

    @property
    def dimension(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def h(self) -> Vector:
        return (self.ends[:, 1] - self.ends[:, 0]) / self.shape

    @property
    def lines(self) -> list[Vector]:
        return [np.linspace(low, high, count + 1) for (low, high), count in zip(self.ends, self.shape, strict=True)]

    def on_side(self, side: int | None) -> Indices:
        """The cells at one end of an axis; or all."""
        cells = np.arange(self.size, dtype=np.int32).reshape(self.shape)
        return (cells if side is None else cells.take(-(side % 2), side // 2)).ravel()

    def points(self, cells: Indices, local: Sequence[Vector]) -> Points:
        """(cells, q₁, …) coordinates, from the (q,) or (cells, q) local ones along each axis."""
        x = []
        for axis, (place, lines, at) in enumerate(
            zip(np.unravel_index(cells, self.shape), self.lines, local, strict=True)
        ):
            values = (lines[place, None] * (1 - at) + lines[place + 1, None] * (1 + at)) / 2
            x.append(np.expand_dims(values, [1 + other for other in range(self.dimension) if other != axis]))
        return np.broadcast_arrays(*x)

    def locate(self, x: Points) -> tuple[Indices, Vector]:
        """For flat arrays: each point's cell, and its (n, d) local coordinates. One outside gets the nearest."""
        cells, local = np.zeros(len(x[0]), dtype=np.int32), np.empty((len(x[0]), self.dimension))
        for axis, (count, low, h) in enumerate(zip(self.shape, self.ends[:, 0], self.h, strict=True)):
            at = (x[axis] - low) / h
            at = at % count if self.periodic[axis] else at.clip(0, count)
            place = np.minimum(at.astype(np.int32), count - 1)
            cells, local[:, axis] = cells * count + place, 2 * (at - place) - 1
        return cells, local

    def outside(self, x: Points) -> Any:
        beyond = np.zeros(x[0].shape, dtype=bool)
        for values, (low, high), wraps in zip(x, self.ends, self.periodic, strict=True):
            slack = np.inf if wraps else 1e-9 * (high - low)
            beyond |= ~((values > low - slack) & (values < high + slack))
        return beyond
