"""A flow that goes around the obstacles."""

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
    potential: Solution
    _crossed: list[int]

    def __call__(self, *x: Vector) -> Vector:
        return self.potential.discrete.values_and_gradient(np.broadcast_arrays(*x))[1:]

    def crossed_sides(self, problem: Problem) -> list[int]:
        """None, for a problem in another box or a periodic one: there it is a velocity like any other."""
        return (
            self._crossed
            if np.array_equal(problem.domain.ends, self.potential.problem.domain.ends) and not problem.periodic
            else []
        )


def potential_flow(box: Any, obstacles: Any, velocity: Sequence[float], method: Method) -> PotentialFlow:
    """The velocity ∇φ with no divergence and no flow through the walls, as a coefficient for a `Problem`.

    φ is that of the uniform `velocity` on the sides that it crosses, and the others are closed. It has no wakes.
    Use the `method` of the transport problem, in whose space the flow then has no divergence at all.
    """
    ends, far = Problem(box).domain.ends, np.asarray(velocity, dtype=float).ravel()
    if len(far) != len(ends) or not (np.isfinite(far).all() and far.any()):
        raise ValueError(f"the velocity needs a number for each of the {len(ends)} axes, not all 0, but is {velocity}")

    def uniform(*x: Vector) -> Any:
        return sum(speed * (axis - middle) for speed, axis, middle in zip(far, x, ends.mean(axis=1), strict=True))

    crossed = [side for side in range(2 * len(far)) if far[side // 2]]
    sides = {SIDES[side]: Value(uniform) for side in crossed}
    return PotentialFlow(solve(Problem(box, diffusivity=1.0, boundaries=sides, obstacles=obstacles), method), crossed)
