"""Solving a problem by any method, for its steady state or step by step."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from ..core import fields
from ..core.times import times_to
from .methods.method import Method
from .model.domain import Value
from .model.problem import DecayChain, Problem, decay_chain
from .model.solution import Solution
from .schemes.stepper import Clock

_STEPS = 100  # if no step is given


def solve(
    problem: Problem, method: Method, end: float | None = None, *, step: float | None = None, theta: float = 1.0
) -> Solution:
    """Solve a transport problem for its steady state, or up to a given time.

    Parameters
    ----------
    problem : Problem
        The equation, the box and the boundary conditions.
    method : Method
        The discretisation, such as ``Q1(32)``.
    end : float, optional
        The time in s at which the solution is wanted. Without it, the steady problem is solved, with the
        coefficients of t = 0.
    step, theta : float, optional
        The time step and the implicit weight, as for `evolve`. A steady problem ignores them.

    Returns
    -------
    Solution
        The concentration. For a decay chain it is that of the last species, and the others follow from `parent`.

    Raises
    ------
    ValueError
        If the problem has no steady state, a coefficient is invalid, or the method does not take the problem.

    Examples
    --------
    >>> from ddflood.transport import FiniteCell, Problem, Value, solve
    >>> ends = {"west": Value(0), "east": Value(1)}
    >>> u = solve(Problem((0, 1), velocity=1, diffusivity=0.5, boundaries=ends), FiniteCell(2, degree=6))
    >>> print(f"{u(0.5):.6f}")  # 1 / (1 + e)
    0.268941
    """
    if end is not None:
        return deque(evolve(problem, method, end, step=step, theta=theta), maxlen=1)[0]
    for each in (chain := _checked_chain(problem, method)):
        if fields.is_zero(each.reaction) and not any(isinstance(side, Value) for side in each.domain.sides.values()):
            raise ValueError("a steady problem needs a Value on some side, or a reaction; or else give an end")
    [species] = method.stepper(chain, Clock([]))
    return species[-1]


def evolve(
    problem: Problem, method: Method, end: float, *, step: float | None = None, theta: float = 1.0
) -> Iterator[Solution]:
    """Step a transport problem through time, in equal steps.

    Nothing checks the error of these steps. For error control, or to resume a run, use `Method.stepper`.

    Parameters
    ----------
    problem : Problem
        The equation, the box, and the initial and boundary conditions.
    method : Method
        The discretisation, such as ``Q1(32)``.
    end : float
        The last time, in s.
    step : float, optional
        The time step in s; by default a hundredth of `end`. `DG` divides each step further, as its stability needs.
    theta : float
        The implicit weight of the θ-scheme: 1 for backward Euler, 0.5 for Crank-Nicolson and 0 for forward Euler.
        `DG` ignores it.

    Returns
    -------
    iterator of Solution
        The solution at t = 0, and after each step.

    Raises
    ------
    ValueError
        If an argument or a coefficient is invalid, or the step is unstable for a `theta` under 0.5.
    FloatingPointError
        If the solution blows up.

    Examples
    --------
    >>> from ddflood.transport import Q1, Problem, Release, evolve
    >>> leak = Problem((0, 1), diffusivity=0.1, releases=[Release([0.5], rate=2)])
    >>> [(u.time, round(u.balance.stored, 9)) for u in evolve(leak, Q1(8), end=1, step=0.5)]
    [(0.0, 0.0), (0.5, 1.0), (1.0, 2.0)]
    """
    if not (0 < end < np.inf and (step is None or 0 < step < np.inf) and 0 <= theta <= 1):
        raise ValueError(f"end and step must be positive, and theta from 0 to 1, not {end}, {step} and {theta}")
    clock, chain = Clock(times_to(end, step or end / _STEPS), theta), _checked_chain(problem, method)
    return (species[-1] for species in method.stepper(chain, clock))


def _checked_chain(problem: Problem, method: Method) -> DecayChain:
    if not (isinstance(problem, Problem) and isinstance(method, Method)):
        raise TypeError(f"give a Problem and a method such as Q1(32), not {type(problem).__name__} and {method!r}")
    return decay_chain(problem)
