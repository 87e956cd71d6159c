"""A computed concentration at one time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from preconditioners.compiled import Vector

from ..core import fields
from ..core.fields import Field, Points
from .elements.grid import Grid
from .elements.quadrature import Quadrature, Rule
from .problem import Problem

_DEPTHS = {1: 16, 2: 5, 3: 1}  # of cut cells, where a difference is integrated


class Errors(NamedTuple):
    l2: float
    h1: float  # the L² norm of the gradient
    maximum: float  # at the Gauss points


class Balance(NamedTuple):
    stored: float  # ∫ R u
    rates: dict[str, float]  # of gain, over the last step: by the "source", the "parent", the "reaction" and each side


@dataclass(frozen=True, eq=False)
class Solution:
    """`u(x, y)` gives its values at arrays of coordinates. They are NaN outside the box and inside obstacles."""

    problem: Problem = field(repr=False)
    time: float  # 0 if it is steady
    unknowns: int
    iterations: int  # of GMRES so far, if Schwarz has preconditioned it
    _weights: Vector = field(repr=False)
    _grid: Grid = field(repr=False)
    _degree: int = field(repr=False)
    _make_function: Callable[[], Callable[[Points], Vector]] = field(repr=False)
    _make_balance: Callable[[], Balance] = field(repr=False)
    parent: Solution | None = field(default=None, repr=False)  # the species before it in a chain

    def __post_init__(self) -> None:
        if not np.abs(self._weights).max() < 1e100:
            raise FloatingPointError(f"the solution has blown up by t = {self.time:g}")

    def __call__(self, *x: ArrayLike) -> Vector:
        return self._masked(x)[0]

    def gradient(self, *x: ArrayLike) -> Vector:
        """With the components along the first axis."""
        return self._masked(x)[1:]

    @cached_property
    def balance(self) -> Balance:
        """Each term is computed from its own integral. If the flow has no divergence, they add up to the change."""
        return self._make_balance()

    def errors(self, reference: Solution | Field = 0.0) -> Errors:
        """The norms of the difference from another solution, a function or a number, outside the obstacles."""
        both = [self, reference] if isinstance(reference, Solution) else [self]
        finest = max(both, key=lambda u: u._grid.size * u._degree**u._grid.dimension)
        grid, sums, largest = finest._grid, np.zeros(2), 0.0
        quadrature = Quadrature(finest._degree + (2 if len(both) == 1 else 1), depth=_DEPTHS[grid.dimension])
        for batch in Rule(grid, quadrature, self.problem._obstacles, 0).batches():
            weights = np.broadcast_to(batch.weights, batch.x[0].shape)
            x = [axis[weights > 0] for axis in batch.x]
            squares = (self._rows(x) - self._reference(reference, x, 1e-5 * grid.h)) ** 2
            sums += np.stack([squares[0], squares[1:].sum(axis=0)]) @ weights[weights > 0]
            largest = max(largest, squares[0].max(initial=0))
        return Errors(*np.sqrt([*sums, largest]).tolist())

    def _reference(self, reference: Solution | Field, x: Points, steps: Vector) -> Vector:
        """A function's gradient is taken by central differences."""
        if isinstance(reference, Solution):
            return reference._rows(x)

        def at(shift: Vector) -> Vector:
            return fields.sampled(reference, list(x + shift[:, None]), "the reference", self.time)

        return np.stack([at(0 * steps), *((at(shift) - at(-shift)) / (2 * shift.sum()) for shift in np.diag(steps))])

    @property
    def _lineage(self) -> list[Solution]:
        return [*self.parent._lineage, self] if self.parent else [self]

    @cached_property
    def _function(self) -> Callable[[Points], Vector]:
        return self._make_function()

    def _rows(self, x: Points) -> Vector:
        """The value and the gradient, in obstacles too."""
        return self._function([np.ravel(axis) for axis in x]).reshape(1 + len(x), *x[0].shape)

    def _anywhere(self, *x: Vector) -> Vector:
        """As a coefficient of another problem, which is sampled in obstacles too."""
        return self._rows(x)[0]

    def _masked(self, given: Any) -> Vector:
        if len(given) != self.problem.dimension:
            raise TypeError(f"give an array for each of the {self.problem.dimension} axes, not {len(given)} arrays")
        given = np.broadcast_arrays(*(np.asarray(axis, dtype=float) for axis in given))
        hidden, x = self._grid.outside(given), [np.nan_to_num(axis, posinf=0, neginf=0) for axis in given]
        if obstacles := self.problem._obstacles:
            hidden |= obstacles.contains(*x)
        return np.where(hidden, np.nan, self._rows(x))
