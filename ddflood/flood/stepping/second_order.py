"""Second order in time for a model without inertia: BDF2 with variable steps, written for the discharges.

The mean discharge over a step is θ times that at its end, plus 1 − θ times the mean over the step before. In this form
the sources are still integrated exactly, and water is conserved edge by edge. The known part is the G of the equations.
"""

import numpy as np

from preconditioners.compiled import Vector, threaded

from ..grid.dual import DualMesh, Incidence
from ..grid.state import State
from .limiter import limit_outflow, outflow_of


def explicit_share(state: State, dt: float) -> float:
    """1 − θ, for a step of `dt` from a state. It is 0 if no step has led to that state."""
    history = state.history
    if not (history and history.time < state.time and state.discharge is not None):
        return 0.0
    return dt / (2 * dt + state.time - history.time)


def halfway(state: State, level: Vector, bed: Vector, unknowns: int, dt: float) -> Vector:
    """A copy of the levels at the start of a step, in which the unknowns are extrapolated to its middle.

    τ is taken there. At the start it would lag, and at the end it would make still water ring.
    """
    assert state.history
    reach, level = dt / (2 * (state.time - state.history.time)), level.copy()
    combine(range(unknowns), 1 + reach, state.level, -reach, state.history.level, level)
    return np.maximum(level, bed, out=level)


def carried_over(state: State, share: float) -> Vector:
    """G for every edge, which is that `share` of the last step's discharge."""
    assert state.discharge is not None
    combine(range(len(G := np.empty(len(state.discharge)))), share, state.discharge, 0.0, state.discharge, G)
    return G


def take_known(dual: DualMesh, state: State, G: Vector, dt: float, supply: Vector, cut: bool) -> Vector:
    """The supply, less what G takes at each unknown.

    No second-order method keeps depths positive by itself. So a G that comes from the last step is `cut`, in place,
    where it would take more than a node has. Otherwise the step would have no solution.
    """
    (left, depth), n = np.empty((2, len(dual))), dual.unknowns
    _take(range(n), dual.incidence, G, supply, dual.areas, state.mean_depth, dt, left, depth)
    if cut and dual.communicator.any(depth[:n][dual.communicator.owned].min() < 0):
        limit_outflow(dual, depth, G, np.empty(0), dt)
        _take(range(n), dual.incidence, G, supply, dual.areas, state.mean_depth, dt, left, depth)
    left[n:] = supply[n:]
    return left


@threaded(grain=8192)
def combine(span: range, a: float, x: Vector, b: float, y: Vector, result: Vector) -> None:
    """Set `result` to a x + b y."""
    for i in span:
        result[i] = a * x[i] + b * y[i]


@threaded(grain=1024)
def _take(
    span: range,
    incidence: Incidence,
    G: Vector,
    supply: Vector,
    area: Vector,
    old_depth: Vector,
    dt: float,
    left: Vector,
    depth: Vector,
) -> None:
    for i in span:
        left[i] = supply[i] - outflow_of(incidence, G, i)
        depth[i] = old_depth[i] + dt * left[i] / area[i]
