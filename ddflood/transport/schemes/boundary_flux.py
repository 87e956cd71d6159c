"""How c · ∇u is integrated by parts, and what the flow then carries through the sides of the box."""

from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np
import scipy.sparse as sp

from preconditioners.compiled import Vector

from ...core import fields
from ...core.fields import Points, cached
from ..elements.space import Bilinear, Linear, Space
from ..model.coefficients import Coefficients
from ..model.problem import Problem


@runtime_checkable
class WeaklySolenoidal(Protocol):
    def crossed_sides(self, problem: Problem) -> list[int]: ...


class BoundaryFlux:
    """Of the advective form, or of the conservative one."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self._problem, self._space, self._coefficients = problem, space, Coefficients(problem)
        self.by_parts = float(problem.conservative)  # the share of c · ∇u

    def matrices(self, t: float) -> list[sp.csr_array]:
        """∮ (c · n) u w on each side."""
        return [self._space.matrix(partial(self._bilinear, side, t), side) for side in self._problem.domain.sides]

    def outflows(self, t: float) -> dict[int, Vector]:
        """Times the weights, what leaves by each side."""
        space, sides = self._space, sorted(self._problem.domain.sides)
        if fields.is_zero(self._problem.velocity):
            return dict.fromkeys(sides, np.zeros(space.size))
        return {side: space.vector(partial(self._linear, side, t), side) for side in sides}

    def _linear(self, side: int, t: float, x: Points) -> Linear:
        return {(): self._outwards(side, t, x)}

    def _bilinear(self, side: int, t: float, x: Points) -> Bilinear:
        return {((), ()): self._outwards(side, t, x)}

    def _outwards(self, side: int, t: float, x: Points) -> Vector:
        return (2 * (side % 2) - 1) * self._coefficients.velocity(x, t)[side // 2]


class SkewBoundaryFlux(BoundaryFlux):
    """Of a potential flow, which crosses only some `sides`.

    It has no divergence only in the mean, and either whole form can blow up in a sliver of a cell. Half of each is
    skew, so it makes no energy. Nor may the sides, by which it comes back in behind a building that they cut.
    """

    def __init__(self, problem: Problem, space: Space, sides: list[int]) -> None:
        super().__init__(problem, space)
        self.by_parts, self._sides = 0.5, sides
        self._fluxes, self._matrices = cached(self._consistent), cached(self._leaving)

    def matrices(self, t: float) -> list[sp.csr_array]:
        return self._matrices(t)

    def outflows(self, t: float) -> dict[int, Vector]:
        both = zip(self._sides, self._fluxes(t), self._matrices(t), strict=True)
        return {side: (row + B @ self._space.ones) / 2 for side, row, B in both}

    def _leaving(self, t: float) -> list[sp.csr_array]:
        if self._space.degree == 1:
            return [sp.diags_array(row.clip(0), format="csr") for row in self._fluxes(t)]
        return [self._space.matrix(partial(self._bilinear, side, t), side) for side in self._sides]

    def _outwards(self, side: int, t: float, x: Points) -> Vector:
        """Only what leaves counts."""
        return super()._outwards(side, t, x).clip(0)

    def _consistent(self, t: float) -> list[Vector]:
        """∮ (c · n) w on each side. With no divergence, it is ∫ c · ∇w."""
        outwards, rows = (
            self._space.vector(lambda x: {(i,): c for i, c in enumerate(self._coefficients.velocity(x, t))}),
            [],
        )
        for side in self._sides:
            row, on = np.zeros(self._space.size), self._space.on_side(side)
            row[on], outwards[on] = outwards[on], 0.0
            rows.append(row)
        return rows


def boundary_flux(problem: Problem, space: Space) -> BoundaryFlux:
    sides = problem.velocity.crossed_sides(problem) if isinstance(problem.velocity, WeaklySolenoidal) else []
    return SkewBoundaryFlux(problem, space, sides) if sides else BoundaryFlux(problem, space)
