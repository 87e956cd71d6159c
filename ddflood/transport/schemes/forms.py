"""The weak form of a problem on a space of continuous functions."""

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
from .enclosures import check_enclosed_sources

Where = Callable[[Points], Mask | bool]


def _everywhere(_: Points) -> bool:
    return True


class Forms:
    """The matrices and vectors of the semi-discrete equation ``M du/dt + L u = F``.

    Each is a function of the time in s. It is assembled once, unless a coefficient in it varies in time.

    Parameters
    ----------
    problem : Problem
        The equation.
    space : Space
        The trial and test functions.
    supg : bool
        Replace each test function w by w + τ c · ∇w. The mass matrix of a cut cell keeps the plain w: on a sliver of a
        cell it would otherwise not be positive, and short steps would blow up.

    Attributes
    ----------
    mass : callable
        The matrix M of ∫ R u w.
    operator : callable
        The matrix L of advection, diffusion and reaction. Dirichlet conditions are not applied to it.
    production : callable
        The matrix that turns the weights of the parent species into the load made by its decay.
    capacity : callable
        The vector of ∫ R w.
    fixed : ndarray of bool
        Which weights a `Value` fixes.
    coefficients : Coefficients
        The coefficients of the problem.

    References
    ----------
    Patel (2024), Multiscale Finite Element method application to Canopies in Earth System, section 5.14.3.
    SUPG is due to Brooks and Hughes (1982).
    """

    def __init__(self, problem: Problem, space: Space, supg: bool = False) -> None:
        self.problem, self.space, self._supg, p = problem, space, supg, problem
        self.coefficients, self._boundary_flux = Coefficients(problem), boundary_flux(problem, space)
        # Each term is cached for good unless one of the inputs listed after it varies in time.
        upwind, boundary = [p.velocity, p.diffusivity] * supg, [side.value for side in p.domain.sides.values()]
        self.mass = cached(self._mass, p.retardation, *upwind)
        self.operator = cached(self._operator, p.velocity, p.diffusivity, p.reaction)
        self.production = cached(self._production, p.parent and p.parent.reaction, *upwind)
        self.capacity = cached(self._capacity_at, p.retardation)
        self._loads = cached(self._loads_at, p.source, *boundary, *upwind)
        self._boundary_values = cached(self._boundary_values_at, *boundary)
        self._gains = cached(self._gains_at, p.velocity, p.reaction)

        self._side = np.full(space.size, -1)  # the side whose Value fixes each weight, or −1
        for side in self._sides_with(Value):
            self._side[space.on_side(side)] = side
        self.fixed = self._side >= 0
        self._releases = [shares @ space.probes(list(points)) for points, shares in self.coefficients.release_points]

    def loads(self, start: float, end: float, theta: float) -> dict[str, Vector]:
        """Return the parts of the load F over one step of the θ-scheme.

        Parameters
        ----------
        start, end : float
            The times at which the step starts and ends, in s.
        theta : float
            The implicit weight.

        Returns
        -------
        dict of str to ndarray
            The load of the "source", with the releases, and that of each side with a `Flux`, in kg/s.
        """
        loads = {name: theta * load for name, load in self._loads(end).items()}
        for name, load in self._loads(start).items() if theta < 1 else ():
            loads[name] += (1 - theta) * load
        for rate, shares in zip(self.coefficients.release_rates(start, end), self._releases, strict=True):
            loads["source"] += rate * shares
        return loads

    def with_boundary_values(self, u: Vector, t: float) -> Vector:
        """Return a copy of some weights in which the `fixed` ones have their boundary values.

        Parameters
        ----------
        u : ndarray
            The weights.
        t : float
            The time, in s.
        """
        u = u.copy()
        u[self.fixed] = self._boundary_values(t)
        return u

    def check_steady(self, load: Vector) -> None:
        """Raise a `ValueError` if obstacles enclose a source, so that there is no steady state.

        Parameters
        ----------
        load : ndarray
            The whole load F.
        """
        if self.problem.domain.obstacles and isinstance(self.space, BoxSpace):
            check_enclosed_sources(self.space, self.fixed, load, self._gains(0.0)["reaction"])

    def stored(self, u: Vector, t: float) -> float:
        """Return the mass ∫ R u, in kg.

        Parameters
        ----------
        u : ndarray
            The weights.
        t : float
            The time, in s.
        """
        return dot(self.capacity(t), u)

    def gains(self, u: Vector, t: float) -> dict[str, float]:
        """Return the rates of gain by the "reaction" and by advection through each side, in kg/s.

        Parameters
        ----------
        u : ndarray
            The weights.
        t : float
            The time, in s.
        """
        return {name: dot(row, u) for name, row in self._gains(t).items()}

    def diffusive_inflows(self, residual: Vector) -> dict[str, float]:
        """Return the rate at which mass diffuses in through each side with a `Value`, in kg/s.

        Parameters
        ----------
        residual : ndarray
            A u − b for the solved system. Its entries at the fixed weights are the consistent boundary fluxes.
        """
        return {SIDES[s]: float(residual[(self._side == s) & self.space.ones].sum()) for s in self._sides_with(Value)}

    def _sides_with(self, kind: type) -> list[int]:
        return [side for side, condition in self.problem.domain.sides.items() if isinstance(condition, kind)]

    def _mass(self, t: float) -> sp.csr_array:
        return self._weighted_mass(self.coefficients.retardation, t, self.space.uncut)

    def _operator(self, t: float) -> sp.csr_array:
        given, by_parts = self.coefficients, self._boundary_flux.by_parts

        def terms(x: Points) -> Bilinear:
            c, a, sigma = given.velocity(x, t), given.diffusivity(x, t), given.reaction(x, t)
            form: Bilinear = defaultdict(float, {((i,), (j,)): entry for (i, j), entry in a.items()})
            form[(), ()] = sigma
            for i, speed in enumerate(c):
                form[(i,), ()], form[(), (i,)] = -by_parts * speed, (1 - by_parts) * speed
            # SUPG tests the strong residual with τ c · ∇w. Linear elements have no second derivatives.
            strong: Linear = {(): sigma, **{(i,): speed for i, speed in enumerate(c)}}
            strong |= {axes: -entry for axes, entry in a.items() if self.space.degree > 1}
            for test, weight in self._upwind(c, a).items():
                for trial, coefficient in strong.items():
                    form[test, trial] = form[test, trial] + weight * coefficient
            return form

        boundary_terms = self._boundary_flux.matrices(t) if by_parts else []
        return sum((by_parts * B for B in boundary_terms), self.space.matrix(terms))

    def _upwind(self, c: list[Vector], a: dict[tuple[int, int], Vector]) -> Linear:
        """Return SUPG's addition τ c · ∇w to the test function.

        τ = (coth Pe − 1 / Pe) h / (2 p |c|), where Pe = |c| h / (2 p a), and h and a are taken along the flow. For
        linear elements in 1D this makes the nodal values exact.
        """
        if not self._supg:
            return {}
        square = np.maximum(sum(speed**2 for speed in c), 1e-150)
        rate = np.sqrt(sum((speed / h) ** 2 for speed, h in zip(c, self.space.grid.h, strict=True))) * self.space.degree
        rate, along = np.maximum(rate, 1e-100), sum(c[i] * entry * c[j] for (i, j), entry in a.items()) / square
        peclet = (square / (2 * rate * np.maximum(along, 1e-100))).clip(1e-100, 1e100)
        tau = np.where(peclet > 1e-3, 1 / np.tanh(peclet) - 1 / peclet, peclet / 3) / (2 * rate)
        return {(i,): tau * speed for i, speed in enumerate(c)}

    def _test_terms(self, value: Vector, x: Points, t: float, upwinded: Where = _everywhere) -> Linear:
        """Return the linear form of `value` times the test function, which has SUPG's term where `upwinded` holds."""
        if not self._supg:
            return {(): value}
        upwind, where = self._upwind(self.coefficients.velocity(x, t), self.coefficients.diffusivity(x, t)), upwinded(x)
        return {(): value} | {test: weight * (value * where) for test, weight in upwind.items()}

    def _weighted_mass(
        self, weight: Callable[[Points, float], Vector], t: float, upwinded: Where = _everywhere
    ) -> sp.csr_array:
        """Assemble ∫ `weight` u w, with the test functions of `_test_terms`."""

        def terms(x: Points) -> Bilinear:
            return {(w, ()): part for w, part in self._test_terms(weight(x, t), x, t, upwinded).items()}

        return self.space.matrix(terms)

    def _production(self, t: float) -> sp.csr_array:
        """Assemble the matrix that turns the parent's weights into the load made by its decay."""
        return self._weighted_mass(self.coefficients.production, t)

    def _integral(self, given: Field, terms: Callable[..., Linear], side: int | None = None) -> Vector:
        """Assemble a linear form, or skip the work if the coefficient that the user has `given` is zero."""
        if fields.is_zero(given):
            return np.zeros(self.space.size)
        return self.space.vector(lambda x: terms(x, side), side)

    def _loads_at(self, t: float) -> dict[str, Vector]:
        p = self.problem
        loads = {
            "source": self._integral(p.source, lambda x, _: self._test_terms(self.coefficients.source(x, t), x, t))
        }
        for side in self._sides_with(Flux):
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
        """Return the values of the fixed weights."""
        u = np.zeros(self.space.size)
        for side in self._sides_with(Value):
            u[self.space.on_side(side)] = self.space.interpolate(side, partial(self.coefficients.boundary, side, t=t))
        return u[self.fixed]
