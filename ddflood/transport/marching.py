"""Taking a family of species through time, each after its parent, in given steps or under error control."""

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Protocol, cast

import numpy as np

from preconditioners.compiled import Vector

from .galerkin import Galerkin
from .problem import Problem
from .solution import Solution

Family = list[Problem]  # a parent stands before its products

_BEND = 0.2  # Δt ∫ |∂²u/∂t²| over ∫ |∂u/∂t|, at which a step aims. It is taken again at 1.5 times that
_STILL = 1e-4  # of ∫ |u|: a smaller change in a step need not be followed closely
_FAINT = 1e-3  # of the most that there has been, which stands in for ∫ |u| once that is less
_GROWTH = 4


class Clock(NamedTuple):
    times: list[float]  # after the start; none for a steady problem
    theta: float = 1.0
    shortest: float | None = None  # if given, error control takes steps between the `times`, down to about this
    turns: Sequence[float] = ()  # of the sources, in order. One long step could pass over several, and notice nothing


class Scheme(Protocol):
    """One species, discretised. Its `parents` are the species before it, at the times that are needed."""

    def start(self) -> Solution: ...

    def step(self, last: Solution, time: float, theta: float, parents: Sequence[Solution]) -> Solution: ...

    def amount(self, weights: Vector) -> float:
        """About ∫ |u|."""


class March:
    """It yields all the species: steady, or at the start and after each step."""

    def __init__(self, family: Family, schemes: Sequence[Scheme], clock: Clock) -> None:
        self._schemes, self._clock = schemes, clock
        self._parents = [[family.index(problem.parent)] if problem.parent else [] for problem in family]

    def __iter__(self) -> Iterator[list[Solution]]:
        yield (species := self._advanced([], 0.0))
        if self._clock.shortest:
            yield from self._controlled(species, self._clock.shortest)
        else:
            for time in self._clock.times:
                yield (species := self._advanced(species, time))

    def _advanced(self, old: list[Solution], time: float) -> list[Solution]:
        new: list[Solution] = []
        for k, (scheme, parent) in enumerate(zip(self._schemes, self._parents, strict=True)):
            if old:
                u = scheme.step(old[k], time, self._clock.theta, [when[j] for when in (old, new) for j in parent])
            else:
                u = scheme.start() if self._clock.times else cast(Galerkin, scheme).steady([new[j] for j in parent])
            new.append(replace(u, parent=new[parent[0]]) if parent else u)
        return new

    def _controlled(self, now: list[Solution], shortest: float) -> Iterator[list[Solution]]:
        """Steps are only halved and doubled, since each new length costs a factorisation."""
        before, wanted, most = now, shortest, np.zeros(len(now))
        for start, stop in pairwise([0.0, *self._clock.times]):
            left = 2 ** int(max(np.ceil(np.log2((stop - start) / shortest)), 0))  # ticks to the stop
            tick = (stop - start) / left
            while left:
                ticks = min(2 ** int(max(np.log2(wanted / tick) + 1e-6, 0)), left & -left)
                while ticks > 1 and self._hides_turns(now[0].time, ticks * tick):
                    ticks //= 2
                new = self._advanced(now, stop - (left - ticks) * tick)
                bends, changes, amounts = np.transpose(list(map(_measures, self._schemes, before, now, new)))
                bend = (bends / (changes + _STILL * np.maximum(amounts, _FAINT * most) + 1e-300)).max()
                factor = min(_BEND / max(bend, 1e-300), _GROWTH)
                if bend > 1.5 * _BEND and ticks > 1:
                    wanted = ticks * tick * max(factor, 1 / _GROWTH)
                    continue
                before, now, left, most = now, new, left - ticks, np.maximum(most, amounts)
                wanted = ticks * tick * max(factor, 1)
                yield now

    def _hides_turns(self, start: float, dt: float) -> bool:
        return bisect(self._clock.turns, start + 1.5 * dt) - bisect(self._clock.turns, start - 0.5 * dt) > 1


def _measures(scheme: Scheme, before: Solution, now: Solution, new: Solution) -> list[float]:
    """The integrals of Δt² |∂²u/∂t²|, Δt |∂u/∂t| and |u|. A steady plume adds nothing to the first two."""
    dt, last, change = new.time - now.time, now.time - before.time, new._weights - now._weights
    bend = (change - (now._weights - before._weights) * (last and dt / last)) * 2 * dt / (dt + last)
    return [scheme.amount(weights) for weights in (bend, change, new._weights)]
