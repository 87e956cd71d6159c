"""A computed concentration at one time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from preconditioners.compiled import Vector

from ...core import fields
from ...core.fields import Field, Points
from ..elements.function import DiscreteFunction
from ..elements.quadrature import Quadrature, Rule
from .problem import Problem

_DEPTHS = {1: 16, 2: 5, 3: 1}  # how often a cut cell is halved to integrate an error, by dimension


class Errors(NamedTuple):
    """Three norms of the difference between two functions.

    Attributes
    ----------
    l2 : float
        The L² norm.
    h1 : float
        The H¹ seminorm: the L² norm of the gradient.
    maximum : float
        The largest absolute value at the quadrature points.
    """

    l2: float
    h1: float
    maximum: float


class Balance(NamedTuple):
    """The mass balance of a solution.

    Attributes
    ----------
    stored : float
        The mass in the box, ∫ R u, in kg.
    rates : dict of str to float
        The mean rates of gain over the last step, in kg/s. Losses are negative. The keys are "source", "parent",
        "reaction" and the names of the sides. At t = 0 of a run in time there are none.
    """

    stored: float
    rates: dict[str, float]


@dataclass(frozen=True, eq=False)
class Solution:
    """The concentration of one species at one time, as `solve` and `evolve` return it.

    Call it with an array of coordinates for each axis, as in ``u(x, y)``, to get its values in kg/m³.

    Attributes
    ----------
    problem : Problem
        The problem that it solves.
    time : float
        The time in s, which is 0 for a steady solution.
    unknowns : int
        The number of unknowns of the method.
    iterations : int
        The iterations of Schwarz-preconditioned GMRES since the start. It is 0 if all solves were direct.
    discrete : DiscreteFunction
        The degrees of freedom, which a method needs to take the next step.
    parent : Solution or None
        The species that decays into this one, at the same time.

    Raises
    ------
    FloatingPointError
        If a method tries to make a solution that has blown up.

    Examples
    --------
    >>> from ddflood.transport import Q1, Problem, Value, solve
    >>> u = solve(Problem((0, 2), diffusivity=3, boundaries={"west": Value(1), "east": Value(0)}), Q1(4))
    >>> u([0.5, 1.0, 9.0]).round(6).tolist()
    [0.75, 0.5, nan]
    >>> round(u.balance.rates["west"], 6)
    1.5
    >>> u.errors(lambda x: 1 - x / 2).l2 < 1e-12
    True
    """

    problem: Problem = field(repr=False)
    time: float
    unknowns: int
    iterations: int
    discrete: DiscreteFunction = field(repr=False)
    _make_balance: Callable[[], Balance] = field(repr=False)
    parent: Solution | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not np.abs(self.discrete.weights).max() < 1e100:
            raise FloatingPointError(f"the solution has blown up by t = {self.time:g}")

    def __call__(self, *x: ArrayLike) -> Vector:
        """Evaluate the concentration.

        Parameters
        ----------
        *x : array_like
            The coordinates along each axis, in m. They are broadcast together. A periodic axis wraps round.

        Returns
        -------
        ndarray
            The concentration in kg/m³. It is NaN outside the box and inside obstacles.
        """
        return self._masked(x)[0]

    def gradient(self, *x: ArrayLike) -> Vector:
        """Evaluate the gradient of the concentration.

        Parameters
        ----------
        *x : array_like
            The coordinates along each axis, in m. They are broadcast together.

        Returns
        -------
        ndarray, shape (d, ...)
            The components in kg/m⁴. They are NaN outside the box and inside obstacles.
        """
        return self._masked(x)[1:]

    def unmasked(self, *x: Vector) -> Vector:
        """Evaluate the concentration with no NaN, as is done when it is a coefficient of another problem.

        Parameters
        ----------
        *x : ndarray
            The coordinates along each axis, in m. All have the same shape.

        Returns
        -------
        ndarray
            The concentration in kg/m³. Inside an obstacle it is the method's extension of the solution, which has
            no physical meaning. Outside the box it is the value at the nearest point of the box.
        """
        return self.discrete.values_and_gradient(x)[0]

    @cached_property
    def balance(self) -> Balance:
        """The stored mass, and the rates at which it changed over the last step.

        Each rate is computed from its own integral, and not as a remainder. They add up to the rate of change of
        the stored mass if the problem is conservative or the flow has no divergence.
        """
        return self._make_balance()

    def errors(self, reference: Solution | Field = 0.0) -> Errors:
        """Measure the difference from a reference, over the part of the box that is outside the obstacles.

        Parameters
        ----------
        reference : Solution, callable or float
            What to compare with. A function is evaluated at this solution's time, and its gradient is taken by
            central differences. With the default, the norms are those of the solution itself.

        Returns
        -------
        Errors
            The absolute norms `l2`, `h1` and `maximum`. Two solutions are integrated on the finer one's grid.
        """
        both = [self, reference] if isinstance(reference, Solution) else [self]
        finest = max((u.discrete for u in both), key=lambda u: u.grid.size * u.degree**u.grid.dimension)
        grid, sums, largest = finest.grid, np.zeros(2), 0.0
        quadrature = Quadrature(finest.degree + (2 if len(both) == 1 else 1), depth=_DEPTHS[grid.dimension])
        for batch in Rule(grid, quadrature, self.problem.domain.obstacles, 0).batches():
            weights = np.broadcast_to(batch.weights, batch.x[0].shape)
            x = [axis[weights > 0] for axis in batch.x]
            squares = (self.discrete.values_and_gradient(x) - self._reference(reference, x, 1e-5 * grid.h)) ** 2
            sums += np.stack([squares[0], squares[1:].sum(axis=0)]) @ weights[weights > 0]
            largest = max(largest, squares[0].max(initial=0))
        return Errors(*np.sqrt([*sums, largest]).tolist())

    def _reference(self, reference: Solution | Field, x: Points, steps: Vector) -> Vector:
        """Return the values and gradient of the reference, by central differences over `steps` for a function."""
        if isinstance(reference, Solution):
            return reference.discrete.values_and_gradient(x)

        def at(shift: Vector) -> Vector:
            return fields.sampled(reference, list(x + shift[:, None]), "the reference", self.time)

        return np.stack([at(0 * steps), *((at(shift) - at(-shift)) / (2 * shift.sum()) for shift in np.diag(steps))])

    def _masked(self, given: Any) -> Vector:
        """Return the values and gradient, with NaN outside the box and inside obstacles."""
        if len(given) != self.problem.dimension:
            raise TypeError(f"give an array for each of the {self.problem.dimension} axes, not {len(given)} arrays")
        given = np.broadcast_arrays(*(np.asarray(axis, dtype=float) for axis in given))
        hidden, x = self.discrete.grid.outside(given), [np.nan_to_num(axis, posinf=0, neginf=0) for axis in given]
        if obstacles := self.problem.domain.obstacles:
            hidden |= obstacles.contains(*x)
        return np.where(hidden, np.nan, self.discrete.values_and_gradient(x))
