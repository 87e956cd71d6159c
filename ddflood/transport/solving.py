"""Solving a problem by any method: steady, or step by step, and each species of a chain after its parent."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, cast

import numpy as np

from .. import fields
from .elements.grid import Cells, Grid
from .galerkin import Galerkin
from .problem import Problem, Value
from .solution import Solution

_STEPS = 100


class Clock(NamedTuple):
    times: list[float]  # after the start; none for a steady problem
    theta: float = 1.0


class Scheme(Protocol):
    """One species, discretised. Its `parents` are the species before it, at the times that are needed."""

    def start(self) -> Solution: ...

    def step(self, last: Solution, time: float, theta: float, parents: Sequence[Solution]) -> Solution: ...


@dataclass(frozen=True)
class Method:
    cells: Cells

    def _solutions(self, lineage: list[Problem], clock: Clock) -> Iterator[Solution]:
        return march([self._scheme(problem, clock) for problem in lineage], clock)

    def _scheme(self, problem: Problem, clock: Clock) -> Scheme:
        raise NotImplementedError

    def _grid(self, problem: Problem) -> Grid:
        return Grid.of(problem._ends, self.cells, problem._wraps)

    def _needs_time(self, clock: Clock) -> None:
        if not clock.times:
            raise ValueError(f"{type(self).__name__} only steps in time: give an end")


def march(schemes: Sequence[Scheme], clock: Clock) -> Iterator[Solution]:
    """The last species: steady, or at the start and after each step."""
    old: list[Solution] = []
    for time in [0.0, *clock.times]:
        new: list[Solution] = []
        for k, scheme in enumerate(schemes):
            if old:
                u = scheme.step(old[k], time, clock.theta, old[:k][-1:] + new[-1:])
            else:
                u = scheme.start() if clock.times else cast(Galerkin, scheme).steady(new[-1:])
            new.append(replace(u, parent=new[-1]) if new else u)
        yield new[-1]
        old = new


def solve(
    problem: Problem, method: Method, end: float | None = None, *, step: float | None = None, theta: float = 1.0
) -> Solution:
    """The steady solution, with the coefficients of t = 0; or that at the time `end`, as `evolve` reaches it."""
    if end is not None:
        return deque(evolve(problem, method, end, step=step, theta=theta), maxlen=1)[0]
    for species in _checked(problem, method):
        if fields.is_zero(species.reaction) and not any(isinstance(side, Value) for side in species._sides.values()):
            raise ValueError("a steady problem needs a Value on some side, or a reaction; or else give an end")
    return next(method._solutions(problem._lineage, Clock([])))


def evolve(
    problem: Problem, method: Method, end: float, *, step: float | None = None, theta: float = 1.0
) -> Iterator[Solution]:
    """Yield the solution at t = 0, and after each `step` up to `end`; by default there are a hundred.

    `theta` is 1 for backward Euler and 0.5 for Crank-Nicolson. `DG` divides each step as its stability needs.
    """
    if not (0 < end < np.inf and (step is None or 0 < step < np.inf) and 0 <= theta <= 1):
        raise ValueError(f"end and step must be positive, and theta from 0 to 1, not {end}, {step} and {theta}")
    step = step or end / _STEPS
    times = [*(step * np.arange(1, np.ceil(end / step * (1 - 1e-9)))).tolist(), float(end)]
    return method._solutions(_checked(problem, method), Clock(times, theta))


def _checked(problem: Problem, method: Method) -> list[Problem]:
    if not (isinstance(problem, Problem) and isinstance(method, Method)):
        raise TypeError(f"give a Problem and a method such as Q1(32), not {type(problem).__name__} and {method!r}")
    return problem._lineage
