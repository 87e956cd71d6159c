"""The step controller: how long each time step is, and whether it is good enough to keep."""

from dataclasses import dataclass, field

import numpy as np

from preconditioners.compiled import Vector, kernel

from ..grid.dual import DualMesh
from ..grid.state import State, StepHistory
from ..physics.discretisation import Discretisation
from ..physics.momentum import Inertia

_RECOVERY = 1.1  # the factor by which steps may grow, once one has failed

# A step's error may be this share of the water that it moves. It is less in rain, which moves water with no error.
_ERROR_SHARE, _ERROR_SHARE_IN_RAIN = 0.08, 0.03
_ERROR_DEPTH, _ERROR_OF_DEPTH = 4e-4, 1e-3  # besides, it may be this many metres, or this share of the depth if less
_SECOND_ORDER = 2.5  # the estimate is of a first-order error, so a second-order step may have this many times as much


@dataclass(frozen=True)
class StepLimits:
    """What the steps must respect, beyond the model's own breakpoints."""

    fixed: float | None = None  # s: the length of every step, in place of error control
    longest: float = np.inf  # s
    breakpoints: Vector = field(default_factory=lambda: np.empty(0))  # the times that no step may cross
    order: int | None = None  # in time. By default it is 2 under error control, and 1 with a fixed step


class StepController:
    """Chooses the steps from a state to the time `end`, going on from the state's history if it has one."""

    def __init__(self, parts: Discretisation, state: State, end: float, limits: StepLimits) -> None:
        self._parts, self._longest, self._residual = parts, limits.longest, residual_volume(parts, state)
        breakpoints = np.union1d(parts.breakpoints, limits.breakpoints)
        self._stops = np.append(breakpoints[breakpoints < end], end)
        fixed, shortest = limits.fixed or 0.0, min(2.0, 1e-3 * (end - state.time))
        if state.history and state.history.fixed_step == fixed:
            self.history = state.history._replace(order=limits.order or state.history.order)
        else:
            lengths, order = (fixed, shortest, fixed or shortest, np.inf), limits.order or (1 if fixed else 2)
            self.history = StepHistory(*lengths, state.time, state.mean_depth, state.level, order)

    def next_time(self, now: float) -> float:
        """The end of the next step. It lands on the next breakpoint, and leaves no sliver of a step before that."""
        dt, stop = (
            min(self.history.next_step, self._longest),
            float(self._stops[self._stops.searchsorted(now, "right")]),
        )
        if stop - now <= dt * (1 + 1e-6):
            return stop
        return now + (dt if stop - now > 1.2 * dt else (stop - now) / 2)

    def first_guess(self, state: State, time: float) -> Vector:
        """The levels at a later time, extrapolated from the last two states."""
        then, now = self.history.time, state.time
        return state.level + (state.level - self.history.level) * ((time - now) / (now - then) if then < now else 0.0)

    def halve(self, dt: float) -> None:
        """Note that a step of this length has not converged."""
        self.history = self.history._replace(next_step=dt / 2, longest=dt / 2)

    def accepts(self, state: State, after: State, residual: float) -> bool:
        """Whether the step between two states is accurate enough. This also sets the length of the next attempt.

        `residual` is the `residual_volume` of the later state.
        """
        history, taken = self.history, after.time - state.time
        if history.fixed_step:
            dt = min(history.fixed_step, np.sqrt(2) * history.next_step)
        else:
            excess, twice = self._excess_error(state, after, residual), 2 * history.next_step
            dt = max(min(twice, taken * max(0.2, 0.9 / max(excess, 1e-9) ** 0.7)), min(history.shortest, twice))
            dt = min(dt, _RECOVERY * history.longest)
            if excess > 2 and taken > 1.5 * history.shortest:
                self.history = history._replace(next_step=dt)
                return False
        lengths = history.fixed_step, history.shortest, dt, _RECOVERY * history.longest
        self.history = StepHistory(*lengths, state.time, state.mean_depth, state.level, history.order)
        self._residual = residual
        return True

    def _excess_error(self, state: State, after: State, residual: float) -> float:
        """The local error of backward Euler divided by what is allowed.

        The error is estimated from the distance between the new depths and the extrapolated ones.
        """
        then, dual = self.history.time, self._parts.dual
        reach = (after.time - state.time) / (state.time - then) if then < state.time else 0.0
        share = _ERROR_SHARE_IN_RAIN if self._parts.wet_everywhere else _ERROR_SHARE
        looser = 1.0
        if isinstance(momentum := self._parts.momentum, Inertia):
            share = min(share, _ERROR_SHARE / momentum.strictness(after, after.time - state.time))
        elif self.history.order == 2:
            looser = _SECOND_ORDER
        depths = self.history.mean_depth, state.mean_depth, after.mean_depth
        distance, allowed = dual.communicator.sum(_error_sums(dual.own_areas, *depths, reach, share))
        # After a breakpoint the previous step predicts poorly, so the factor is then at least 1/2.
        factor = max((after.time - state.time) / (after.time - then), (state.time in self._stops) / 2)
        # What the solver's tolerance has left is no error of the step, and a shorter step would not lessen it.
        return float(distance * factor / max(looser * allowed + self._residual + residual, 1e-300))


def residual_volume(parts: Discretisation, state: State) -> float:
    """The m³ by which a state's levels disagree with its mean depths, because the solver has a tolerance."""
    return volume_between(parts.dual, parts.storage.mean_depths(state.level), state.mean_depth)


def volume_between(dual: DualMesh, a: Vector, b: Vector) -> float:
    """The m³ between two fields of mean depth, on all ranks."""
    return float(dual.communicator.sum(_distance(dual.own_areas, a, b)))


@kernel
def _distance(areas: Vector, a: Vector, b: Vector) -> float:
    total = 0.0
    for i in range(len(areas)):
        total += areas[i] * abs(a[i] - b[i])
    return total


@kernel
def _error_sums(areas: Vector, older: Vector, old: Vector, new: Vector, reach: float, share: float) -> Vector:
    """The m³ between the new depths and those extrapolated by `reach` steps, and the m³ of error that are allowed."""
    sums = np.empty(2)
    distance = allowed = 0.0
    for i in range(len(areas)):
        distance += areas[i] * abs(new[i] - max(old[i] + (old[i] - older[i]) * reach, 0.0))
        allowed += areas[i] * (share * abs(new[i] - old[i]) + min(_ERROR_DEPTH, _ERROR_OF_DEPTH * new[i]))
    sums[0], sums[1] = distance, allowed
    return sums
