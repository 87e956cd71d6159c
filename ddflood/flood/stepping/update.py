"""From the levels that solve a step to the next state.

The new depths are computed from the discharges, and not from the levels. So volume is conserved to rounding, however
roughly the step was solved.
"""

from dataclasses import replace

import numpy as np

from preconditioners.compiled import Vector

from ..grid.state import State
from ..physics.flux import edge_discharges
from .equations import demand_met
from .limiter import limit_outflow, net_outflow
from .second_order import combine
from .step import Step

_NONE = np.empty(0)


def next_state(step: Step, u: Vector) -> State:
    """The state at the end of a step whose solution is u. Its `depth` is the mean depth, on the dual mesh."""
    parts, e, n, dt = step.parts, step.equations, step.size, step.dt
    dual, (level, k) = parts.dual, step.levels(u)
    discharge = edge_discharges(dual, e.conveyance, e.H, e.tau, level, k)
    discharge[dual.faces :], at_end = parts.structures.discharges(level), None
    if step.G is not None:
        implicit, discharge = discharge, np.empty(len(discharge))
        combine(range(len(discharge)), e.implicit, implicit, 1.0, step.G, discharge)
        at_end = implicit if e.implicit < 1 else None

    # Subtracting F Δt / area from the depths under the levels gives the depths that the discharges imply.
    # The demands are left out of F here, and are met after the limiter.
    depth, F = e.storage.mean_depths(level), step.residual(u)
    normal = e.normal_outflow * k[:, 0] if len(e.normal_outflow) else _NONE
    leaked = e.leakage * depth if len(e.leakage) else _NONE
    depth[:n] -= (F - demand_met(e.demand[:n], depth[:n]) if len(e.demand) else F) * dt / e.area[:n]
    leaving = normal + leaked if len(normal) and len(leaked) else normal if len(normal) else leaked
    share, held = limit_outflow(dual, depth, discharge, leaving, dt)

    withdrawal, taken = np.zeros(len(dual)), _NONE
    if len(leaked):
        leaked *= share
        withdrawal += leaked
    if len(e.demand):
        # A demand takes what water is left, up to its rate. At a fixed node it takes only from the supply there.
        lost = np.minimum(dt * e.demand / e.area, np.append(depth[:n], dt * e.supply[n:] / e.area[n:]))
        depth[:n] -= lost[:n]
        withdrawal += (taken := lost * e.area / dt)

    # A fixed node draws across the boundary whatever keeps its own volume in balance.
    entering = -normal * share if len(normal) else np.zeros(len(dual))
    entering[n:] = e.area[n:] * (depth[n:] - e.old_depth[n:]) / dt - e.supply[n:] + withdrawal[n:]
    entering[n:] += net_outflow(dual.incidence, discharge, n)

    after = replace(
        step.state,
        time=step.end,
        steps=step.state.steps + 1,
        depth=depth,
        mean_depth=depth,
        level=level,
        discharge=discharge,
        end_discharge=at_end,
        boundary_inflow=entering,
        withdrawal=withdrawal,
        momentum=step.prediction.recover(level, k) if step.prediction.recover else None,
    )
    return _with_totals(step, after, taken, leaked, held)


def _with_totals(step: Step, state: State, taken: Vector, leaked: Vector, held: float) -> State:
    """Add up, over all ranks, what has passed each boundary and each source, and add that to the state's totals."""
    assert state.boundary_inflow is not None
    dual, boundaries, sources, dt = step.parts.dual, step.parts.boundaries, step.parts.all_sources, step.dt
    withdrawn, by_source = dict(state.withdrawn), []
    for source, (net, nodes, lost) in zip(sources, step.sources.apportion(taken, leaked), strict=True):
        by_source.append(net)
        if source.records_withdrawal:
            withdrawn[source.name] = withdrawn[source.name].copy()
            withdrawn[source.name][nodes] += lost * dt

    nodes = boundaries.open_nodes if dual.owned is None else boundaries.open_nodes[dual.owned[boundaries.open_nodes]]
    crossing = state.boundary_inflow[nodes]
    by_boundary = np.bincount(boundaries.boundary[nodes], crossing, boundaries.count).astype(float)
    own = np.concatenate([[held, crossing.clip(0).sum(), crossing.clip(max=0).sum()], by_boundary, by_source])
    (held, entered, left), by_boundary, by_each = np.split(dual.communicator.sum(own), [3, 3 + boundaries.count])

    gains = state.gains
    inlets = list(boundaries.inflows)
    names = ["outflow" if n < len(inlets) and by_each[n] < 0 else each.name for n, each in enumerate(sources)]
    for name, rate in [("inflow", entered), ("outflow", left), *zip(names, by_each, strict=True)]:
        gains[name] = gains.get(name, 0.0) + float(rate) * dt
    by_boundary[inlets] = by_each[: len(inlets)]
    return replace(
        state.with_gains(gains),
        boundary_discharge=by_boundary,
        source_discharge=by_each[len(inlets) :],
        withdrawn=withdrawn,
        limited=state.limited + float(held),
    )
