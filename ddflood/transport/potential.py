"""Potential flow: a velocity field that goes around the obstacles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from preconditioners.compiled import Vector

from .methods.method import Method
from .model.domain import SIDES, Value
from .model.problem import Problem
from .model.solution import Solution
from .solving import solve


@dataclass(frozen=True)
class PotentialFlow:
    """The velocity ∇φ that `potential_flow` returns. Call it with coordinate arrays, or pass it to a `Problem`.

    Attributes
    ----------
    potential : Solution
        The velocity potential φ, in m²/s.
    """

    potential: Solution
    _crossed: list[int]  # the sides on which the potential is given

    def __call__(self, *x: Vector) -> Vector:
        """Return the (d, ...) components of the velocity in m/s, at the coordinates `x` in m."""
        return self.potential.discrete.values_and_gradient(np.broadcast_arrays(*x))[1:]

    def crossed_sides(self, problem: Problem) -> list[int]:
        """Return the indices of the sides through which this flow enters or leaves the box of a `problem`.

        The list is empty for a problem that is periodic or has another box. There it is an ordinary velocity.
        """
        same_box = np.array_equal(problem.domain.ends, self.potential.problem.domain.ends)
        return self._crossed if same_box and not problem.periodic else []


def potential_flow(box: Any, obstacles: Any, velocity: Sequence[float], method: Method) -> PotentialFlow:
    """Compute a flow that has no divergence and does not pass through the walls of the obstacles.

    The velocity is ∇φ, where φ solves Laplace's equation. On the sides that the undisturbed flow crosses, φ is the
    potential of that flow. The other sides are closed. A potential flow has no wakes.

    Parameters
    ----------
    box : array_like, shape (d, 2)
        The low and the high end of each axis, in m.
    obstacles : Buildings, Spheres, shapely geometry or None
        What the flow goes around.
    velocity : sequence of float
        The components of the undisturbed flow, in m/s.
    method : Method
        The method that solves for φ. Use that of the transport problem: the flow then has no divergence when tested
        with the same functions, and the transport conserves mass.

    Returns
    -------
    callable
        A function of the coordinates, to pass as the `velocity` of a `Problem`. Its attribute `potential` is φ.

    Raises
    ------
    ValueError
        If the velocity is zero, or does not have a component for each axis.

    References
    ----------
    Cai (2013), Finite Cell Method for Transport Problems in Porous Media, sections 2.2.1 and 5.3.

    Examples
    --------
    >>> from ddflood.transport import FiniteCell, Spheres, potential_flow
    >>> flow = potential_flow([(-8, 8), (-8, 8)], Spheres([(0, 0)], 1), (1, 0), FiniteCell(16, 3, depth=4))
    >>> print(f"{flow(0.0, 1.5)[0]:.1f}")  # 1 + 1 / 1.5² = 1.44 if the box were infinite
    1.4
    """
    ends, far = Problem(box).domain.ends, np.asarray(velocity, dtype=float).ravel()
    if len(far) != len(ends) or not (np.isfinite(far).all() and far.any()):
        raise ValueError(f"the velocity needs a number for each of the {len(ends)} axes, not all 0, but is {velocity}")

    def uniform(*x: Vector) -> Any:
        return sum(speed * (axis - middle) for speed, axis, middle in zip(far, x, ends.mean(axis=1), strict=True))

    crossed = [side for side in range(2 * len(far)) if far[side // 2]]
    sides = {SIDES[side]: Value(uniform) for side in crossed}
    return PotentialFlow(solve(Problem(box, diffusivity=1.0, boundaries=sides, obstacles=obstacles), method), crossed)
