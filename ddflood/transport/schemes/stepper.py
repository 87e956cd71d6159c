"""The time loop: all the species of a decay chain advance together, in given steps or under error control."""

from bisect import bisect
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import isclose
from typing import Any, NamedTuple

import numpy as np

from preconditioners.compiled import Vector

from ..model.problem import DecayChain
from ..model.solution import Solution
from .scheme import Scheme, State

_TARGET = 0.2  # the error indicator that a step aims at. It is rejected at 1.5 times this
_NEGLIGIBLE = 1e-4  # a step that changes u by less than this fraction of ∫ |u| need not be accurate
_FLOOR = 1e-3  # for that test, ∫ |u| is taken to be at least this fraction of its largest value so far
_GROWTH = 4  # the largest factor between the lengths of two successive attempts
_SAME_TIME = 1e-9  # the relative difference under which a stored time and one of the clock's are the same


class Clock(NamedTuple):
    """When a `TimeStepper` yields solutions, and how it steps between those times.

    Attributes
    ----------
    times : list of float
        The ascending times after t = 0 at which a step must end, in s. The list is empty for a steady problem.
    theta : float
        The implicit weight of the θ-scheme: 1 for backward Euler, and 0.5 for Crank-Nicolson.
    shortest : float or None
        If None, there is one step to each of the `times`. If given, error control chooses the steps between
        them, and the shortest that it takes is between half of this and this, in s.
    breakpoints : sequence of float
        The ascending times at which the rate of a source changes its slope, in s. Error control keeps a step from
        covering several of them, because it could then pass over a whole pulse and see no error.
    """

    times: list[float]
    theta: float = 1.0
    shortest: float | None = None
    breakpoints: Sequence[float] = ()


class TimeStepper(Iterator[list[Solution]]):
    """An iterator over the steps of a run, which can be stored between two steps and resumed.

    Each item is a list with a `Solution` for each species. The first is at t = 0, and is the only one of a steady
    problem. A resumed stepper begins with the step after the stored one. `Method.stepper` makes a stepper.

    Under error control, the indicator of a step is ``Δt ∫ |∂²u/∂t²| / ∫ |∂u/∂t|`` for the worst species. Steps aim
    at 0.2 and are rejected over 0.3. They are only halved and doubled, since each new length costs a factorisation.

    Parameters
    ----------
    problems : sequence of Problem
        The species, with each parent before its products.
    schemes : sequence of Scheme
        The discretisation of each.
    clock : Clock
        The times to step to.
    state : mapping, optional
        The `state_dict` of an earlier stepper, to continue from.

    Raises
    ------
    ValueError
        If a parent is missing from the problems, or the state is not of these species and this method.

    Examples
    --------
    >>> from ddflood.transport import Q1, Clock, Problem
    >>> problems = [Problem((0, 1), reaction=1, initial=8)]
    >>> first = Q1(2).stepper(problems, Clock([1.0]))
    >>> [round(u.balance.stored, 9) for [u] in first]
    [8.0, 4.0]
    >>> later = Q1(2).stepper(problems, Clock([1.0, 2.0, 3.0]), first.state_dict())
    >>> [round(u.balance.stored, 9) for [u] in later]
    [2.0, 1.0]
    """

    def __init__(
        self, problems: DecayChain, schemes: Sequence[Scheme], clock: Clock, state: State | None = None
    ) -> None:
        if any(problem.parent and problem.parent not in problems[:k] for k, problem in enumerate(problems)):
            raise ValueError("the parent of each species must stand before it among the problems")
        self._schemes, self._clock, self._stops = schemes, clock, deque(clock.times)
        self._parents = [[problems.index(problem.parent)] if problem.parent else [] for problem in problems]
        self._now: list[Solution] = []
        # Error control divides the time to the next stop into 2ⁿ ticks, and a step is 2ᵐ of them.
        self._tick, self._ticks_left, self._wanted = 0.0, 0, 0.0
        self._largest = np.zeros(len(problems))  # ∫ |u| of each species so far
        self._earlier_time = 0.0  # the start of the last step, whose weights give the second derivative in time
        self._earlier: list[Vector] = []
        if state is not None:
            try:
                self._load(state)
            except KeyError as error:
                raise ValueError(f"the state has no {error}, so it is not one of this method") from None

    @property
    def solutions(self) -> list[Solution]:
        """The latest solution of each species. Just after resuming these are the stored ones, with no rates."""
        return list(self._now)

    def __next__(self) -> list[Solution]:
        if not self._now:
            self._accept(self._initial())
        elif not self._stops:
            raise StopIteration
        elif self._clock.shortest:
            self._controlled_step(self._clock.shortest)
        else:
            self._accept(self._step_to(self._stops[0]))
            self._stops.popleft()
        return self.solutions

    def state_dict(self) -> dict[str, Any]:
        """Return what a new stepper needs to continue from the latest step.

        The new stepper takes the same steps. Its solutions agree with this one's to the linear solver's
        tolerance, and usually to the bit. Its clock may end later.

        Returns
        -------
        dict
            Named numbers and NumPy arrays, which `numpy.savez` can store. The key "time" has the time in s.
            Later steps do not change them.

        Raises
        ------
        ValueError
            If the stepper has no solution yet.
        """
        if not self._now:
            raise ValueError("a stepper has no state until it has yielded its first solutions")
        state: dict[str, Any] = {"time": self._now[0].time, "earlier_time": self._earlier_time}
        state |= {"tick": self._tick, "ticks_left": self._ticks_left, "wanted_step": self._wanted}
        state |= {"stop": self._stops[0] if self._ticks_left else 0.0, "largest_norms": self._largest.copy()}
        for k, (scheme, u, earlier) in enumerate(zip(self._schemes, self._now, self._earlier, strict=True)):
            own = {"weights": u.discrete.weights.copy(), "earlier_weights": earlier.copy(), **scheme.state_dict()}
            state |= {f"species{k}.{name}": value for name, value in own.items()}
        return state

    def _load(self, state: State) -> None:
        time, self._largest = float(state["time"]), np.array(state["largest_norms"], dtype=float)
        if len(self._largest) != len(self._schemes):
            raise ValueError(f"the state has {len(self._largest)} species, but there are {len(self._schemes)}")
        self._earlier_time, self._wanted = float(state["earlier_time"]), float(state["wanted_step"])
        for k, scheme in enumerate(self._schemes):
            prefix = f"species{k}."
            own = {name.removeprefix(prefix): state[name] for name in state if name.startswith(prefix)}
            self._append(self._now, scheme.resume(np.array(own["weights"], dtype=float), time, own))
            self._earlier.append(np.array(own["earlier_weights"], dtype=float))

        self._stops = deque(stop for stop in self._stops if stop > time * (1 + _SAME_TIME))
        if self._clock.shortest and self._stops and int(state["ticks_left"]):
            stop = float(state["stop"])
            if stop < self._stops[0] * (1 - _SAME_TIME):  # the end of the first run, which this clock does not have
                self._stops.appendleft(stop)
            if isclose(stop, self._stops[0], rel_tol=2 * _SAME_TIME):
                self._tick, self._ticks_left = float(state["tick"]), int(state["ticks_left"])

    def _initial(self) -> list[Solution]:
        new: list[Solution] = []
        for scheme, parent in zip(self._schemes, self._parents, strict=True):
            self._append(new, scheme.start() if self._clock.times else scheme.steady([new[j] for j in parent]))
        return new

    def _step_to(self, time: float) -> list[Solution]:
        new: list[Solution] = []
        for scheme, last, parent in zip(self._schemes, self._now, self._parents, strict=True):
            parents = [species[j] for species in (self._now, new) for j in parent]
            self._append(new, scheme.step(last, time, self._clock.theta, parents))
        return new

    def _append(self, species: list[Solution], u: Solution) -> None:
        """Add the solution of the next species, with a link to that of its parent."""
        parent = self._parents[len(species)]
        species.append(replace(u, parent=species[parent[0]]) if parent else u)

    def _accept(self, new: list[Solution]) -> None:
        earlier = self._now or new
        self._earlier_time, self._earlier, self._now = earlier[0].time, [u.discrete.weights for u in earlier], new

    def _controlled_step(self, shortest: float) -> None:
        """Try shorter and shorter steps until one is accepted."""
        start, stop, self._wanted = self._now[0].time, self._stops[0], self._wanted or shortest
        if not self._ticks_left:
            self._ticks_left = 2 ** int(max(np.ceil(np.log2((stop - start) / shortest)), 0))
            self._tick = (stop - start) / self._ticks_left
        tick, left = self._tick, self._ticks_left
        while True:
            # left & -left is the largest power of two that divides `left`, so the steps end exactly at the stop.
            ticks = min(2 ** int(max(np.log2(self._wanted / tick) + 1e-6, 0)), left & -left)
            while ticks > 1 and self._covers_breakpoints(start, ticks * tick):
                ticks //= 2
            new = self._step_to(stop - (left - ticks) * tick)
            curvatures, changes, norms = np.transpose([self._norms(k, u) for k, u in enumerate(new)])
            negligible = _NEGLIGIBLE * np.maximum(norms, _FLOOR * self._largest)
            indicator = (curvatures / (changes + negligible + 1e-300)).max()
            factor = min(_TARGET / max(indicator, 1e-300), _GROWTH)
            if not (indicator > 1.5 * _TARGET and ticks > 1):
                break
            self._wanted = ticks * tick * max(factor, 1 / _GROWTH)
        self._accept(new)
        self._wanted, self._ticks_left = ticks * tick * max(factor, 1), left - ticks
        self._largest = np.maximum(self._largest, norms)
        if not self._ticks_left:
            self._stops.popleft()

    def _covers_breakpoints(self, start: float, dt: float) -> bool:
        """Return whether more than one breakpoint lies in a step, or within half its length of it."""
        breakpoints = self._clock.breakpoints
        return bisect(breakpoints, start + 1.5 * dt) - bisect(breakpoints, start - 0.5 * dt) > 1

    def _norms(self, k: int, new: Solution) -> list[float]:
        """Return the integrals of Δt² |∂²u/∂t²|, Δt |∂u/∂t| and |u| for a step of species `k`.

        The first two are differences in time, so a plume that has become steady does not shorten the steps.
        """
        now = self._now[k]
        dt, last_dt = new.time - now.time, now.time - self._earlier_time
        change, last_change = new.discrete.weights - now.discrete.weights, now.discrete.weights - self._earlier[k]
        curvature = (change - last_change * (last_dt and dt / last_dt)) * 2 * dt / (dt + last_dt)
        return [self._schemes[k].l1_norm(weights) for weights in (curvature, change, new.discrete.weights)]
