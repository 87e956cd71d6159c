"""The nodal discontinuous Galerkin method, with explicit steps."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from preconditioners.compiled import Vector

from ...core import fields
from ...core.fields import cached
from ..elements.function import DiscreteFunction
from ..elements.grid import check_integer
from ..elements.nodal import NodalSpace
from ..model.coefficients import Coefficients
from ..model.domain import SIDES, Value
from ..model.problem import Problem
from ..model.solution import Balance, Solution
from ..schemes.scheme import State, check_shape
from ..schemes.stepper import Clock
from .method import Method, reject_features, require_time

_STABILITY_RADIUS = np.sqrt(3)  # SSP-RK3 is stable for λ Δt in the left half of the disc of this radius
# For each stage: its time as a fraction of the step, the share of uⁿ in its result, and its weight in the step.
_STAGES = (0.0, 0.0, 1 / 6), (1.0, 3 / 4, 1 / 6), (0.5, 1 / 3, 2 / 3)
_FEWEST_STEPS = 100  # in a run. Otherwise one long step could start in a calm and pass over a gust
_MOST_STEPS = 2e6  # between two times of the clock


@dataclass(frozen=True)
class DG(Method):
    """Nodal discontinuous Galerkin at Gauss-Lobatto nodes, for problems in time with little or no diffusion.

    It steps explicitly, by the third-order strong-stability-preserving Runge-Kutta scheme (SSP-RK3). It divides each
    step that it is asked for into as many as stability needs, and into at least a hundred over the whole run. A `Value`
    acts through advection only where the flow enters, and through diffusion everywhere on its side. It does not take
    steady problems or obstacles.

    Parameters
    ----------
    cells : int or sequence of int
        The number of cells along every axis of the box, or along each.
    degree : int
        The polynomial degree p along each axis. The L² error is of order p + 1.
    upwind : float
        The upwinding of the flux between cells, from 0 for the central flux to 1 for the upwind flux.
    cfl : float
        The length of its own steps as a fraction of the stability limit, over 0 and at most 1.

    References
    ----------
    FElib, "Two-dimensional Linear Advection Problem", section 1, which follows Hesthaven and Warburton (2008).
    The diffusive flux is that of Bassi and Rebay (1997).

    Examples
    --------
    >>> from ddflood.transport import DG, Problem, solve
    >>> wave = Problem((0, 1), velocity=1, periodic=True, initial=lambda x: np.sin(2 * np.pi * x))
    >>> solve(wave, DG(8, degree=4), end=1).errors(wave.initial).l2 < 1e-4  # after one lap
    True
    """

    degree: int = 3
    _: KW_ONLY
    upwind: float = 1.0
    cfl: float = 0.8

    def __post_init__(self) -> None:
        check_integer(self.degree, "degree")
        if not (0 <= self.upwind <= 1 and 0 < self.cfl <= 1):
            raise ValueError(f"upwind must be from 0 to 1, and cfl over 0 and at most 1, not {self.upwind}, {self.cfl}")

    def scheme(self, problem: Problem, clock: Clock) -> "_Explicit":
        """Discretise one species, with explicit steps.

        Parameters
        ----------
        problem : Problem
            The species.
        clock : Clock
            The times of the run, which tell whether it is steady and when it ends.

        Returns
        -------
        Scheme
            The object that takes its steps.
        """
        require_time(self, clock)
        reject_features(self, problem, "obstacles")
        return _Explicit(self, problem, NodalSpace(problem.domain.grid(self.cells), self.degree), clock.times[-1])

    def step_count(self, problem: Problem, end: float) -> float:
        """Estimate the number of explicit steps of a run, from the coefficients at its start.

        Parameters
        ----------
        problem : Problem
            The species.
        end : float
            The end of the run, in s.

        Raises
        ------
        ValueError
            If it would need over two million steps.
        """
        return end / self.scheme(problem, Clock([end]))._stable_step(0.0, end)


class _AtNodes(NamedTuple):
    """The coefficients at the nodes, at one time."""

    c: list[Vector]
    a: dict[tuple[int, int], Vector]
    sigma: Vector
    R: Vector
    divergence: Vector | None  # div c, which turns div(c u) into c · ∇u; None if that is not needed
    fastest: float  # a bound on the spectral radius of the operator, in 1/s


class _Explicit:
    """The `Scheme` of `DG`."""

    def __init__(self, method: DG, problem: Problem, space: NodalSpace, end: float) -> None:
        self._method, self._problem, self._space, p = method, problem, space, problem
        self._coefficients = Coefficients(problem)
        self._at_nodes = cached(self._evaluate, p.velocity, p.diffusivity, p.reaction, p.retardation)
        self._source = cached(partial(self._coefficients.source, space.x), p.source)
        self._releases = [space.project_points(*each) for each in self._coefficients.release_points]
        self._radius, self._ones = space.advection_radius(method.upwind), np.ones(space.shape)
        self._time = 0.0  # the time of the latest solution
        self._end = self._first_end = end  # `resume` sets the second to the end of the earlier run
        self._stable_step(0.0, end)  # refuses a hopeless run before it starts

    def steady(self, parents: Sequence[Solution]) -> Solution:
        raise ValueError("DG only steps in time: give an end")

    def start(self) -> Solution:
        return self._solution(self._coefficients.initial(self._space.x) * self._ones, 0.0, {})

    def step(self, last: Solution, time: float, theta: float, parents: Sequence[Solution]) -> Solution:
        u, t, gains = last.discrete.weights, last.time, Counter[str]()
        while t < time:
            dt = self._stable_step(t, time)
            released = sum(
                rate * at for rate, at in zip(self._coefficients.release_rates(t, t + dt), self._releases, strict=True)
            )
            v = u
            for when, share, weight in _STAGES:
                change, rates = self._change(v, t + when * dt, released, parents)
                v = self._space.runge_kutta_stage(u, v, change, share, dt)
                gains.update({name: rate * weight * dt / (time - last.time) for name, rate in rates.items()})
            u, t = v, time if time - t < 1.5 * dt else t + dt
        return self._solution(u, time, dict(gains))

    def l1_norm(self, weights: Vector) -> float:
        return self._space.integral(np.abs(weights))

    def state_dict(self) -> dict[str, Any]:
        return {"end": self._horizon(self._time)}

    def resume(self, weights: Vector, time: float, state: State) -> Solution:
        check_shape(weights, self._space.shape)
        self._first_end = float(state["end"])
        return self._solution(weights, time, {})

    def _horizon(self, t: float) -> float:
        """Return the end of the run. A resumed run keeps the first run's up to that time, to take the same steps."""
        return self._first_end if t < self._first_end * (1 - 1e-9) else self._end

    def _stable_step(self, t: float, end: float) -> float:
        """Return a step that divides the time from `t` to `end` evenly, and is stable at each of its stages."""
        fastest, longest = self._at_nodes(t).fastest, self._horizon(t) / _FEWEST_STEPS * (1 + 1e-9)
        while True:
            count = np.ceil((end - t) * max(fastest / (_STABILITY_RADIUS * self._method.cfl), 1 / longest))
            if count > _MOST_STEPS:
                cause = "the diffusivity or the speed is too high for it, so use another method"
                raise ValueError(f"DG would need {count:.0e} steps from t = {t:g} to {end:g}; {cause}")
            dt = (end - t) / count
            fastest = max(fastest, *(self._at_nodes(t + when * dt).fastest for when, _, _ in _STAGES))
            if fastest * dt <= _STABILITY_RADIUS:
                return dt

    def _evaluate(self, t: float) -> _AtNodes:
        p, space, h = self._problem, self._space, self._space.grid.h
        given = self._coefficients.velocity(space.x, t)
        c = [np.require(speed, requirements=["C", "W"]) if speed.ndim else speed * self._ones for speed in given]
        a = {} if fields.is_zero(p.diffusivity) else self._coefficients.diffusivity(space.x, t)
        sigma, R = self._coefficients.reaction(space.x, t), self._coefficients.retardation(space.x, t)
        fastest = self._radius * sum(max(speed.max(), -speed.min()) / step for speed, step in zip(c, h, strict=True))
        fastest += space.diffusion_radius * sum(np.abs(entry).max() / (h[i] * h[j]) for (i, j), entry in a.items())
        divergence = None
        if not p.conservative and any(speed.ndim for speed in given):
            divergence = np.zeros(space.shape)
            for axis, speed in enumerate(c):
                space.add_derivative(axis, self._ones, speed, None, 0.0, space.ends(axis, speed), 1.0, divergence)
        return _AtNodes(c, a, sigma, R, divergence, float((fastest + np.abs(sigma).max()) / R.min()))

    def _change(
        self, u: Vector, t: float, released: Any, parents: Sequence[Solution]
    ) -> tuple[Vector, dict[str, float]]:
        """Return ∂u/∂t, and the rates of the mass balance. The parent species is interpolated linearly in time."""
        p, space, k = self._problem, self._space, self._at_nodes(t)
        terms = {"source": self._source(t) + released, "reaction": -k.sigma * u if k.sigma.any() else 0.0}
        if p.parent:
            (old, new), rate = parents, self._coefficients.production(space.x, t)
            share = (t - old.time) / (new.time - old.time)
            terms["parent"] = rate * ((1 - share) * old.discrete.weights + share * new.discrete.weights)
        change, rates = np.zeros(space.shape) if k.divergence is None else k.divergence * u, dict.fromkeys(terms, 0.0)
        for name, term in terms.items():
            if np.any(term):
                change += term
                rates[name] = space.integral(term)

        given = {side: self._coefficients.boundary(side, space.on_side(side), t) for side in p.domain.sides}
        for axis, diffusive in enumerate(self._diffusive(u, k, given)):
            fluxes = space.ends(axis, u)
            for side in {2 * axis, 2 * axis + 1} & given.keys():
                outwards, end = 2 * (side % 2) - 1, side % 2
                own, c = fluxes[end].copy(), space.ends(axis, k.c[axis])[end]
                if isinstance(p.domain.sides[side], Value):
                    fluxes[end] = c * np.where(outwards * c < 0, given[side], own)
                    if diffusive is not None:
                        a = space.ends(axis, np.broadcast_to(k.a[axis, axis], u.shape))[end]
                        penalty = space.penalty * a / space.grid.h[axis] * (own - given[side])
                        fluxes[end] += space.ends(axis, diffusive)[end] + outwards * penalty
                else:
                    fluxes[end] = c * own - outwards * given[side]
                rates[SIDES[side]] = -outwards * space.integral(fluxes[end], across=axis)
            space.add_derivative(axis, u, k.c[axis], diffusive, self._method.upwind, fluxes, -1.0, change)
        return change if np.all(k.R == 1) else change / k.R, rates

    def _diffusive(self, u: Vector, k: _AtNodes, given: dict[int, Vector]) -> list[Vector | None]:
        """Return the components of the flux −a ∇u. The gradient uses the mean of u on faces (Bassi and Rebay 1997)."""
        space, axes = self._space, range(u.ndim)
        if not k.a:
            return [None for _ in axes]
        gradient = np.zeros((u.ndim, *u.shape))
        for axis in axes:
            values = space.ends(axis, u)
            for side in {2 * axis, 2 * axis + 1} & given.keys():
                if isinstance(self._problem.domain.sides[side], Value):
                    values[side % 2] = given[side]
            space.add_derivative(axis, u, self._ones, None, 0.0, values, 1.0, gradient[axis])
        fluxes = np.zeros_like(gradient)
        for (i, j), entry in k.a.items():
            fluxes[i] -= entry * gradient[j]
        return list(fluxes)

    def _solution(self, u: Vector, t: float, rates: dict[str, float]) -> Solution:
        p, space, self._time = self._problem, self._space, t

        def balance() -> Balance:
            return Balance(space.integral(self._coefficients.retardation(space.x, t) * u), rates)

        return Solution(p, t, u.size, 0, DiscreteFunction(u, space.grid, self._method.degree, space.function), balance)
