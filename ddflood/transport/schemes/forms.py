"""The weak form of a problem on a space: M du/dt + L u = F."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from preconditioners.compiled import Mask, Vector
from preconditioners.vectors import dot

from ...core import fields
from ...core.fields import Field, Points, cached
from ..elements.boxes import BoxSpace
from ..elements.space import Bilinear, Linear, Space
from ..model.coefficients import Coefficients
from ..model.domain import SIDES, Flux, Value
from ..model.problem import Problem
from .boundary_flux import boundary_flux
from .pockets import refuse_filling

Where = Callable[[Points], Mask | bool]


def _everywhere(_: Points) -> bool:
    return True


class Forms:
    """Each matrix and vector is a function of the time, and is assembled again only if it varies.

    With `supg`, a test function w becomes w + τ c · ∇w (Brooks and Hughes 1982). But not in the mass of a cut cell:
    on a sliver that would not be positive, and short steps would blow up.
    """

    def __init__(self, problem: Problem, space: Space, supg: bool = False) -> None:
        self.problem, self.space, self._supg, p = problem, space, supg, problem
        self.coefficients, self._boundary_flux = Coefficients(problem), boundary_flux(problem, space)
        tests, given = [p.velocity, p.diffusivity] * supg, [side.value for side in p.domain.sides.values()]
        self.mass = cached(
            lambda t: self._weighted(self.coefficients.retardation, t, space.clear), p.retardation, *tests
        )
        self.operator = cached(self._operator, p.velocity, p.diffusivity, p.reaction)
        self.feed = cached(self._feed, p.parent and p.parent.reaction, *tests)
        self._loads = cached(self._loads_at, p.source, *given, *tests)
        self._boundary_values = cached(self._boundary_values_at, *given)
        self._gains, self.capacity = (
            cached(self._gains_at, p.velocity, p.reaction),
            cached(self._capacity_at, p.retardation),
        )

        self._side = np.full(space.size, -1)  # that gives each weight
        for side in self._with(Value):
            self._side[space.on_side(side)] = side
        self.fixed = self._side >= 0
        spreads = self.coefficients.release_points
        self._releases = [shares @ space.probes(list(points)) for points, shares in spreads]

    def loads(self, start: float, end: float, theta: float) -> dict[str, Vector]:
        """The parts of F over a step."""
        loads = {name: theta * load for name, load in self._loads(end).items()}
        for name, load in self._loads(start).items() if theta < 1 else ():
            loads[name] += (1 - theta) * load
        for rate, shares in zip(self.coefficients.release_rates(start, end), self._releases, strict=True):
            loads["source"] += rate * shares
        return loads

    def with_boundary_values(self, u: Vector, t: float) -> Vector:
        u = u.copy()
        u[self.fixed] = self._boundary_values(t)
        return u

    def check_steady(self, load: Vector) -> None:
        if self.problem.domain.obstacles and isinstance(self.space, BoxSpace):
            refuse_filling(self.space, self.fixed, load, self._gains(0.0)["reaction"])

    def stored(self, u: Vector, t: float) -> float:
        return dot(self.capacity(t), u)

    def gains(self, u: Vector, t: float) -> dict[str, float]:
        """By the reaction, and by the flow through each side."""
        return {name: dot(row, u) for name, row in self._gains(t).items()}

    def drawn(self, residual: Vector) -> dict[str, float]:
        """What diffuses in through each side with a Value: that which the equations of its weights lack."""
        return {SIDES[s]: float(residual[(self._side == s) & self.space.ones].sum()) for s in self._with(Value)}

    def _with(self, kind: type) -> list[int]:
        return [side for side, condition in self.problem.domain.sides.items() if isinstance(condition, kind)]

    def _operator(self, t: float) -> sp.csr_array:
        by_parts = self._boundary_flux.by_parts

        def terms(x: Points) -> Bilinear:
            c, a, sigma = (
                self.coefficients.velocity(x, t),
                self.coefficients.diffusivity(x, t),
                self.coefficients.reaction(x, t),
            )
            form: Bilinear = defaultdict(float, {((i,), (j,)): entry for (i, j), entry in a.items()})
            form[(), ()] = sigma
            for i, speed in enumerate(c):
                form[(i,), ()], form[(), (i,)] = -by_parts * speed, (1 - by_parts) * speed
            strong: Linear = {(): sigma, **{(i,): speed for i, speed in enumerate(c)}}
            strong |= {axes: -entry for axes, entry in a.items() if self.space.degree > 1}
            for test, weight in self._upwind(c, a).items():
                for trial, coefficient in strong.items():
                    form[test, trial] = form[test, trial] + weight * coefficient
            return form

        return sum(
            (by_parts * B for B in (self._boundary_flux.matrices(t) if by_parts else ())), self.space.matrix(terms)
        )

    def _upwind(self, c: list[Vector], a: dict[tuple[int, int], Vector]) -> Linear:
        """τ c. For linear elements in 1D, this τ makes the nodal values exact."""
        if not self._supg:
            return {}
        square = np.maximum(sum(speed**2 for speed in c), 1e-150)
        rate = np.sqrt(sum((speed / h) ** 2 for speed, h in zip(c, self.space.grid.h, strict=True))) * self.space.degree
        rate, along = np.maximum(rate, 1e-100), sum(c[i] * entry * c[j] for (i, j), entry in a.items()) / square
        peclet = (square / (2 * rate * np.maximum(along, 1e-100))).clip(1e-100, 1e100)
        tau = np.where(peclet > 1e-3, 1 / np.tanh(peclet) - 1 / peclet, peclet / 3) / (2 * rate)
        return {(i,): tau * speed for i, speed in enumerate(c)}

    def _tested(self, value: Vector, x: Points, t: float, upwinded: Where = _everywhere) -> Linear:
        if not self._supg:
            return {(): value}
        upwind, where = self._upwind(self.coefficients.velocity(x, t), self.coefficients.diffusivity(x, t)), upwinded(x)
        return {(): value} | {test: weight * (value * where) for test, weight in upwind.items()}

    def _weighted(
        self, weight: Callable[[Points, float], Vector], t: float, upwinded: Where = _everywhere
    ) -> sp.csr_array:
        def terms(x: Points) -> Bilinear:
            return {(w, ()): part for w, part in self._tested(weight(x, t), x, t, upwinded).items()}

        return self.space.matrix(terms)

    def _feed(self, t: float) -> sp.csr_array:
        """Times the parent's weights, the source that its decay makes."""
        return self._weighted(self.coefficients.production, t)

    def _integral(self, given: Field, terms: Callable[..., Linear], side: int | None = None) -> Vector:
        if fields.is_zero(given):
            return np.zeros(self.space.size)
        return self.space.vector(lambda x: terms(x, side), side)

    def _loads_at(self, t: float) -> dict[str, Vector]:
        p = self.problem
        loads = {"source": self._integral(p.source, lambda x, _: self._tested(self.coefficients.source(x, t), x, t))}
        for side in self._with(Flux):
            loads[SIDES[side]] = self._integral(
                p.domain.sides[side].value, lambda x, s: {(): self.coefficients.boundary(s, x, t)}, side
            )
        return loads

    def _gains_at(self, t: float) -> dict[str, Vector]:
        p = self.problem
        decay = self._integral(p.reaction, lambda x, _: {(): -self.coefficients.reaction(x, t)})
        return {"reaction": decay} | {SIDES[side]: -row for side, row in self._boundary_flux.outflows(t).items()}

    def _capacity_at(self, t: float) -> Vector:
        return self.space.vector(lambda x: {(): self.coefficients.retardation(x, t)})

    def _boundary_values_at(self, t: float) -> Vector:
        """The weights that are fixed."""
        u = np.zeros(self.space.size)
        for side in self._with(Value):
            u[self.space.on_side(side)] = self.space.interpolated(side, partial(self.coefficients.boundary, side, t=t))
        return u[self.fixed]
