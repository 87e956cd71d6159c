"""The advective flux through the sides of the box, for each weak form of the advection term.

The advection term is a blend ``(1 − s) ∫ (c · ∇u) w + s (∮ (c · n) u w − ∫ u c · ∇w)``. The fraction s that is
integrated by parts is 0 for the advective form, 1 for the conservative form, and ½ for the skew-symmetric form.
"""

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
    """A velocity whose divergence is zero only when tested with the functions of a space, as a potential flow's is."""

    def crossed_sides(self, problem: Problem) -> list[int]:
        """Return the sides of the `problem` that the flow crosses, or none if it was not computed for that box."""


class BoundaryFlux:
    """The boundary terms of the advective or the conservative form, whichever the problem asks for.

    Parameters
    ----------
    problem : Problem
        The equation.
    space : Space
        The trial and test functions.

    Attributes
    ----------
    by_parts : float
        The fraction of the advection term that is integrated by parts.
    """

    def __init__(self, problem: Problem, space: Space) -> None:
        self._problem, self._space, self._coefficients = problem, space, Coefficients(problem)
        self.by_parts = float(problem.conservative)

    def matrices(self, t: float) -> list[sp.csr_array]:
        """Return the matrix of ∮ (c · n) u w for each side, at the time `t`."""
        return [self._space.matrix(partial(self._bilinear, side, t), side) for side in self._problem.domain.sides]

    def outflows(self, t: float) -> dict[int, Vector]:
        """Return for each side the vector whose product with the weights is the outflow in kg/s, at the time `t`."""
        space, sides = self._space, sorted(self._problem.domain.sides)
        if fields.is_zero(self._problem.velocity):
            return dict.fromkeys(sides, np.zeros(space.size))
        return {side: space.vector(partial(self._linear, side, t), side) for side in sides}

    def _linear(self, side: int, t: float, x: Points) -> Linear:
        return {(): self._outwards(side, t, x)}

    def _bilinear(self, side: int, t: float, x: Points) -> Bilinear:
        return {((), ()): self._outwards(side, t, x)}

    def _outwards(self, side: int, t: float, x: Points) -> Vector:
        """Return c · n, for the outward normal n of a side."""
        return (2 * (side % 2) - 1) * self._coefficients.velocity(x, t)[side // 2]


class SkewBoundaryFlux(BoundaryFlux):
    """The boundary terms of the skew-symmetric form, which is used for a potential flow.

    A computed flow has no divergence only in the weak sense, so in a sliver of a cut cell both the advective and the
    conservative form can blow up. Their mean is skew-symmetric, and cannot increase ∫ u². The boundary term must not
    increase it either, so it counts only outflow. That matters where a side cuts a building, behind which the flow
    can come back in.

    Parameters
    ----------
    problem, space
        As for `BoundaryFlux`.
    sides : list of int
        The sides that the flow crosses. The others have no boundary term.
    """

    def __init__(self, problem: Problem, space: Space, sides: list[int]) -> None:
        super().__init__(problem, space)
        self.by_parts, self._sides = 0.5, sides
        self._fluxes, self._matrices = cached(self._weak_fluxes), cached(self._outflow_matrices)

    def matrices(self, t: float) -> list[sp.csr_array]:
        """Return the matrix of ∮ max(c · n, 0) u w for each crossed side. It is lumped for linear elements."""
        return self._matrices(t)

    def outflows(self, t: float) -> dict[int, Vector]:
        """Return for each crossed side the vector whose product with the weights is the outflow in kg/s."""
        both = zip(self._sides, self._fluxes(t), self._matrices(t), strict=True)
        return {side: (row + B @ self._space.ones) / 2 for side, row, B in both}

    def _outflow_matrices(self, t: float) -> list[sp.csr_array]:
        if self._space.degree == 1:
            return [sp.diags_array(row.clip(0), format="csr") for row in self._fluxes(t)]
        return [self._space.matrix(partial(self._bilinear, side, t), side) for side in self._sides]

    def _outwards(self, side: int, t: float, x: Points) -> Vector:
        """Return c · n where the flow leaves, and 0 where it enters."""
        return super()._outwards(side, t, x).clip(0)

    def _weak_fluxes(self, t: float) -> list[Vector]:
        """Return ∮ (c · n) w for each side, computed as ∫ c · ∇w. The two are equal for a flow with no divergence."""
        outwards = self._space.vector(lambda x: {(i,): c for i, c in enumerate(self._coefficients.velocity(x, t))})
        rows = []
        for side in self._sides:
            row, on = np.zeros(self._space.size), self._space.on_side(side)
            row[on], outwards[on] = outwards[on], 0.0
            rows.append(row)
        return rows


def boundary_flux(problem: Problem, space: Space) -> BoundaryFlux:
    """Choose the boundary terms that suit the velocity of the `problem`, on a `space`."""
    sides = problem.velocity.crossed_sides(problem) if isinstance(problem.velocity, WeaklySolenoidal) else []
    return SkewBoundaryFlux(problem, space, sides) if sides else BoundaryFlux(problem, space)
