"""The time loop: step sizes, first guesses, and what to do when a step fails."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from preconditioners import ConvergenceError, Newton, NonlinearSolver
from preconditioners.compiled import Vector

from ..core.errors import SimulationError
from .model import DiffusiveWave
from .state import Pace, State
from .step import Step

COUNTS = "outer_iterations", "linear_iterations", "local_iterations", "coarse_iterations"
TOLERANCE = 1e-3  # m
_MAX_ITERATIONS = 60
_MAX_CUTS = 20  # halvings of one step, after which it is a millionth of its length
_RECOVERY = 1.1  # by which steps may grow, once one has failed
_UNSETTLED, _REFINEMENTS = 0.03, 2  # see _solved

# Every so many steps, a solver drops the factors that it has kept. A run that starts anew there has the same bits.
RENEWAL = 10

# A step's error may be this share of the water that it moves: less in rain, which moves water with no error at all.
_ERROR_SHARE, _ERROR_SHARE_IN_RAIN = 0.08, 0.03
_ERROR_DEPTH, _ERROR_OF_DEPTH = 4e-4, 1e-3  # and besides: this many metres, or this share of the depth if that is less


def evolve(
    model: DiffusiveWave,
    state: State,
    end: float,
    *,
    max_step: float | None = None,
    solver: NonlinearSolver | None = None,
    tolerance: float = TOLERANCE,
    relax: bool = True,
) -> Iterator[State]:
    """Yield the state after each step, up to the time `end`.

    Steps are `max_step` long, or else follow an estimate of their error. One that does not converge is halved,
    and SimulationError is raised if that does not help. `solver` defaults to Newton's method with a direct
    solve; `relax` adds pointwise solves at wetting fronts to each of its iterations.

    A step has converged when no node's imbalance is worth more than `tolerance` metres of water; in water under
    10 cm deep, proportionally less. What remains is carried into the next step, so it does not add up.
    """
    if not (np.isfinite(end) and (max_step is None or 0 < max_step < np.inf) and 0 < tolerance < np.inf):
        raise ValueError(f"end must be finite and max_step and tolerance positive, not {end}, {max_step}, {tolerance}")
    if state._depth.shape != model._network.areas.shape or not np.allclose(model._public(state._depth), state.depth):
        raise ValueError("the state must come from this model's `start` or from `evolve`, unchanged")
    solver = solver or Newton(backtrack=False)
    turns = model._network.turns
    stops = np.append(turns[turns < end], end)
    if state._pace and state._pace.max_step == (max_step or 0):
        pace = state._pace
    else:
        shortest = min(2.0, 1e-3 * (end - state.time))
        pace = Pace(max_step or 0, shortest, max_step or shortest, np.inf, state.time, state._depth, state._surface)
    dt, cuts = pace.dt, 0
    while state.time < end:
        time = _next_time(state.time, min(dt, model._network.processes.cadence.longest), stops)
        step = model._step(state, time, tolerance, relax)
        guess = _extrapolated(pace, state, time, pace.surface, state._surface)[: step.size]
        if state.steps % RENEWAL == 0:
            solver.discard_factors()
        try:
            after = _solved(model, state, time, step, guess, solver)
        except ConvergenceError as error:
            counts = {"outer_iterations": len(error.residuals) - 1, "linear_iterations": error.linear_iterations}
            state = _charged(state, failed_steps=1, **counts)
            dt, cuts = (time - state.time) / 2, cuts + 1
            pace = pace._replace(longest=dt)
            if cuts > _MAX_CUTS:
                _, x, y = max(step.communicator.gathered((step.worst[0], *model._network.points[step.worst[1]])))
                raise SimulationError(
                    f"no step from t = {state.time:g} s converges, even one of {2 * dt:.2g} s; the water is least in "
                    f"balance near ({x:.1f}, {y:.1f}). Check the terrain, boundaries and structures there, or try "
                    f'solver.method = "newton" or a larger solver.tolerance. The last attempt: {error}'
                ) from error
            continue

        taken, cuts = time - state.time, 0
        if max_step:
            dt = min(max_step, np.sqrt(2) * dt)
        else:
            excess = _excess(model, pace, state, after, turned=state.time in stops)
            dt = max(min(2 * dt, taken * max(0.2, 0.9 / max(excess, 1e-9) ** 0.7)), min(pace.shortest, 2 * dt))
            dt = min(dt, _RECOVERY * pace.longest)
            if excess > 2 and taken > 1.5 * pace.shortest:
                state = replace(state, **{name: getattr(after, name) for name in COUNTS})
                continue
        pace = pace._replace(
            dt=dt, longest=_RECOVERY * pace.longest, time=state.time, depth=state._depth, surface=state._surface
        )
        state = replace(after, _pace=pace)
        yield state


def _solved(model: DiffusiveWave, state: State, time: float, step: Step, u: Vector, solver: NonlinearSolver) -> State:
    """The state after a step.

    Over a wide, calm water, imbalances that are each within the tolerance can add up to more than the whole flow,
    and would show in its discharges. So the step is solved further while they are a noticeable share of that.
    """
    network, atol = model._network, 1.0
    for _ in range(1 + _REFINEMENTS):
        result = solver.solve(step, u, rtol=0.0, atol=atol, max_iterations=_MAX_ITERATIONS)
        state = _charged(state, **{name: getattr(result, name) for name in COUNTS})
        after = model._after(state, time, step, result.u)
        changes = after._depth - state._depth, after._surface - network.bed - after._depth
        moved, unsettled = network.total(*(network.areas * np.abs(change) for change in changes))
        moved += sum(getattr(after, term) - getattr(state, term) for term in ("inflow", "outflow", "rain"))
        if unsettled <= _UNSETTLED * moved or result.residuals[-1] < 1e-3:
            break
        u, atol = result.u, 0.2 * result.residuals[-1]
    return after


def _next_time(now: float, dt: float, stops: Vector) -> float:
    """Lands on the next stop, and leaves no sliver of a step before it."""
    stop = float(stops[np.searchsorted(stops, now, "right")])
    return stop if stop - now <= dt * (1 + 1e-6) else now + (dt if stop - now > 1.2 * dt else (stop - now) / 2)


def _extrapolated(before: Pace, state: State, time: float, old: Vector, new: Vector) -> Vector:
    return new + (new - old) * ((time - state.time) / (state.time - before.time)) if before.time < state.time else new


def _excess(model: DiffusiveWave, before: Pace, state: State, after: State, turned: bool) -> float:
    """Backward Euler's local error, from the distance to the extrapolated depths, over what is allowed.

    Where a series has just `turned`, a long calm before it says nothing of the step.
    """
    areas = model._network.areas
    predicted = np.maximum(_extrapolated(before, state, after.time, before.depth, state._depth), 0)
    error = np.abs(after._depth - predicted) * max((after.time - state.time) / (after.time - before.time), turned / 2)
    share = _ERROR_SHARE_IN_RAIN if model._network.processes.rain else _ERROR_SHARE
    allowed = share * np.abs(after._depth - state._depth) + np.minimum(_ERROR_DEPTH, _ERROR_OF_DEPTH * after._depth)
    # What the solver's tolerance has left is no error of the step, and a shorter one would not lessen it.
    allowed += np.abs(state._surface - model._network.bed - state._depth)
    allowed += np.abs(after._surface - model._network.bed - after._depth)
    made, room = model._network.total(areas * error, areas * allowed)
    return made / max(room, 1e-300)


def _charged(state: State, **counts: Any) -> State:
    return replace(state, **{name: getattr(state, name) + count for name, count in counts.items()})
