"""Solving a problem by any method: steady, or step by step."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..core import fields
from .elements.grid import Cells, Grid
from .marching import Clock, Family, March, Scheme
from .problem import Problem, Value
from .solution import Solution

_STEPS = 100


@dataclass(frozen=True)
class Method:
    cells: Cells

    def _solutions(self, family: Family, clock: Clock) -> Iterable[list[Solution]]:
        return March(family, [self._scheme(problem, clock) for problem in family], clock)

    def _scheme(self, problem: Problem, clock: Clock) -> Scheme:
        raise NotImplementedError

    def _grid(self, problem: Problem) -> Grid:
        return Grid.of(problem._ends, self.cells, problem._wraps)

    def _needs_time(self, clock: Clock) -> None:
        if not clock.times:
            raise ValueError(f"{type(self).__name__} only steps in time: give an end")


def solve(
    problem: Problem, method: Method, end: float | None = None, *, step: float | None = None, theta: float = 1.0
) -> Solution:
    """The steady solution, with the coefficients of t = 0; or that at the time `end`, as `evolve` reaches it."""
    if end is not None:
        return deque(evolve(problem, method, end, step=step, theta=theta), maxlen=1)[0]
    for each in _checked(problem, method):
        if fields.is_zero(each.reaction) and not any(isinstance(side, Value) for side in each._sides.values()):
            raise ValueError("a steady problem needs a Value on some side, or a reaction; or else give an end")
    [species] = method._solutions(problem._lineage, Clock([]))
    return species[-1]


def evolve(
    problem: Problem, method: Method, end: float, *, step: float | None = None, theta: float = 1.0
) -> Iterator[Solution]:
    """Yield the solution at t = 0, and after each `step` up to `end`; by default there are a hundred.

    `theta` is 1 for backward Euler and 0.5 for Crank-Nicolson. `DG` divides each step as its stability needs.
    """
    if not (0 < end < np.inf and (step is None or 0 < step < np.inf) and 0 <= theta <= 1):
        raise ValueError(f"end and step must be positive, and theta from 0 to 1, not {end}, {step} and {theta}")
    clock = Clock(times_to(end, step or end / _STEPS), theta)
    family = _checked(problem, method)
    return (species[-1] for species in method._solutions(family, clock))


def times_to(end: float, step: float) -> list[float]:
    return [*(step * np.arange(1, np.ceil(end / step * (1 - 1e-9)))).tolist(), float(end)]


def _checked(problem: Problem, method: Method) -> Family:
    if not (isinstance(problem, Problem) and isinstance(method, Method)):
        raise TypeError(f"give a Problem and a method such as Q1(32), not {type(problem).__name__} and {method!r}")
    return problem._lineage
