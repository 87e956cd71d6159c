"""Galerkin's method with the θ-scheme (Patel 2024, chapter 5). The continuous methods differ only in their solver."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from preconditioners.compiled import Vector
from preconditioners.vectors import dot

from .forms import Forms
from .solution import Balance, Solution

_POWERS = 50


class Solver(Protocol):
    unknowns: int
    iterations: int

    def __call__(self, A: sp.csr_array, b: Vector, guess: Vector) -> Vector:
        """u, with the fixed weights of `guess`. A matrix is factorised again only if it is another object."""

    def tested(self, residual: Vector) -> Vector:
        """A residual as the solver's own test functions see it."""


class Galerkin:
    def __init__(self, forms: Forms, solver: Solver) -> None:
        self._forms, self._solver = forms, solver
        self._made: Any = None

    def steady(self, parents: Sequence[Solution]) -> Solution:
        return self._solved(self._forms.operator(0.0), np.zeros(self._forms.space.size), None, 0.0, 1.0, parents)

    def start(self) -> Solution:
        """The L² projection of the initial value."""
        problem, space = self._forms.problem, self._forms.space
        if not callable(problem.initial):
            return self._solution(problem._scalar("initial", problem._ends[:, :1], 0.0) * space.ones, 0.0)
        M, b = space.matrix(lambda _: {((), ()): 1.0}), space.vector(lambda x: {(): problem._scalar("initial", x, 0.0)})
        return self._solution(self._solver(M, b, self._bounded(np.zeros(space.size), 0.0)), 0.0)

    def step(self, last: Solution, time: float, theta: float, parents: Sequence[Solution]) -> Solution:
        A, B = self.matrices(last.time, time, theta)
        if theta < 0.5 and not last.time:
            self._check_stable(A, B, time)
        return self._solved(A, B @ last._weights, last, time, theta, parents)

    def amount(self, weights: Vector) -> float:
        return dot(np.abs(self._forms._holds(0.0)), np.abs(weights))

    def matrices(self, start: float, end: float, theta: float) -> tuple[sp.csr_array, sp.csr_array]:
        """A = M / Δt + θ L and B = M / Δt − (1 − θ) L, for A uⁿ⁺¹ = B uⁿ + F. They are kept while they hold."""
        forms, before = self._forms, start if theta < 1 else end
        parts = M0, L0, M1, L1 = forms.mass(before), forms.operator(before), forms.mass(end), forms.operator(end)
        dt, same = end - start, self._made and all(new is old for new, old in zip(parts, self._made[0], strict=True))
        if not (same and abs(dt - self._made[1]) < 1e-9 * dt):
            M = (M1 if M0 is M1 else theta * M1 + (1 - theta) * M0) / dt
            self._made = parts, dt, (M + theta * L1, M - (1 - theta) * L0 if theta < 1 else M)
        return self._made[2]

    def _check_stable(self, A: sp.csr_array, B: sp.csr_array, dt: float) -> None:
        """By the power method, from noise. A mode that changes sign and grows is no part of any true solution."""
        v = np.random.default_rng(0).normal(size=A.shape[0])
        for _ in range(_POWERS):
            before = v / np.abs(v).max(initial=1e-300)
            v = self._solver(A, B @ before, np.zeros(len(v)))
        if (v * before).sum() < -1.001 * (before * before).sum():
            raise ValueError(f"a step of {dt:g} is unstable for a theta under 0.5; take shorter ones")

    def _solved(
        self, A: sp.csr_array, b: Vector, last: Solution | None, time: float, theta: float, parents: Sequence[Solution]
    ) -> Solution:
        forms, start, old = self._forms, last.time if last else time, last._weights if last else np.zeros(len(b))
        loads = forms.loads(start, time, theta)
        if parents:
            ends = zip(parents[::-1], (theta, 1 - theta), strict=False)
            loads["parent"] = sum((share * (forms.feed(u.time) @ u._weights) for u, share in ends if share), 0 * b)
        b = b + sum(loads.values())
        if last is None:
            forms.check_steady(b)
        u = self._solver(A, b, self._bounded(old, time))
        given = {name: float(load[forms.space.ones].sum()) for name, load in loads.items()}
        given |= forms.drawn(self._solver.tested(A @ u - b)) if forms.fixed.any() else {}
        return self._solution(u, time, given, [(theta, u, time), (1 - theta, old, start)])

    def _bounded(self, u: Vector, time: float) -> Vector:
        u = u.copy()
        u[self._forms.fixed] = self._forms.given(time)
        return u

    def _solution(self, u: Vector, time: float, given: Any = (), ends: Any = ()) -> Solution:
        forms, space, solver = self._forms, self._forms.space, self._solver

        def balance() -> Balance:
            rates = Counter(given)
            for share, weights, t in ends:
                rates.update({name: share * gain for name, gain in forms.gains(weights, t).items()} if share else {})
            return Balance(forms.stored(u, time), dict(rates))

        about = solver.unknowns, solver.iterations, u, space.grid, space.degree
        return Solution(forms.problem, time, *about, partial(space.function, u), balance)
