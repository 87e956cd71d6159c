"""Carrying a concentration along the fluxes of one step of the flood."""

import numpy as np

from preconditioners.compiled import Unsigned, Vector, kernel, unsigned

from ..core.errors import SimulationError
from .network import Network
from .settling import Traffic, count_traffic
from .state import State

_SWEEPS = 10_000
_SETTLED = 1e-14  # of the highest concentration
_WAITING, _DONE = 1, 2


class Advection:
    """Implicit and upwind: a node's concentration is the mean of all the water that it had, or got in the step.

    Water runs downhill, so one sweep that takes each node after those upstream solves that. A pump's loop needs more.
    """

    def __init__(self, network: Network) -> None:
        self._network, self._graph = network, (unsigned(network.indptr), unsigned(network.indices))
        nodes, entries = len(network.areas), len(network.indices)
        self._traffic = Traffic(
            np.empty(nodes, np.uint32), np.empty(entries, np.uint32), np.empty(entries), np.empty(nodes)
        )

    def follow(self, before: State, after: State) -> None:
        """Take the volumes that a step has moved."""
        assert after._flows
        network, flows, rain = self._network, after._flows, self._network.processes.rain
        self._span, self._dt = (before.time, after.time), after.time - before.time
        self._boundaries, n = len(flows.boundaries), network.forcing.unknowns
        count_traffic(*self._graph, flows.tau, after._surface, flows.conveyance, flows.carried, self._dt, self._traffic)
        self._old, self._new = network.areas * before._depth, network.areas * after._depth
        self._rained = rain.sources(*self._span) * self._dt if rain else 0.0
        poured = self._sources(np.ones(self._boundaries + len(network.processes.inflows) + 1))
        self._water, self._taken = self._old + poured, np.zeros(len(poured) - n)
        if losses := network.processes.losses:  # a fixed node loses only what falls there, and not over the boundary
            self._taken = np.minimum(losses.sink(before._infiltrated, self._dt)[n:] * self._dt, poured[n:])
            self._new[n:] += self._taken
        spill = network.forcing.spill
        self._spilled = spill * self._dt * flows.conveyance[:, 0] if len(spill) else spill

    def carry(self, c: Vector, given: Vector, dissolved: Vector | float) -> dict[str, float]:
        """In place. Returns the kg that have crossed.

        `given` is the concentration of each boundary, each inflow and the rain, and `dissolved` the kg at each node.
        """
        forcing, n, added = self._network.forcing, self._network.forcing.unknowns, self._sources(given)
        outside, kept, spare = given[forcing.condition[forcing.order[n:]]], np.ones(len(c)), np.empty(len(c))
        arrays = self._spilled, self._water, self._old * c + added + dissolved, self._new, outside, c, kept, spare
        if not any(_sweep(self._graph[0], self._traffic, *arrays) <= _SETTLED for _ in range(_SWEEPS)):
            raise SimulationError(f"the tracers do not settle by t = {self._span[1]:g} s; give a shorter time.max_step")
        spilled = (kept * self._spilled * c).sum() if len(self._spilled) else 0.0
        return {
            "inflow": added.sum() - (spare[n:].clip(max=0) * outside).sum(),
            "outflow": spilled + (spare[n:].clip(0) * c[n:]).sum(),
            "losses": (np.append(spare[:n], self._taken) * c).sum() if self._network.processes.losses else 0.0,
        }

    def _sources(self, given: Vector) -> Vector:
        """The m³ that each node is given, times their concentrations."""
        sources = self._network.forcing.sources(*self._span, given * self._dt)
        self._network.processes.pour(sources, *self._span, given[self._boundaries : -1] * self._dt)
        return sources + self._rained * given[-1]


@kernel
def _sweep(
    indptr: Unsigned,
    traffic: Traffic,
    spilled: Vector,
    water: Vector,
    held: Vector,
    new: Vector,
    outside: Vector,
    c: Vector,
    kept: Vector,
    spare: Vector,
) -> float:
    """Set c, and the m³ that are `spare`: lost to the ground, or at a fixed node sent over the boundary or drawn in.

    An overdrawn node gives only the share `kept` of its outflows, as the flood's own step has settled.
    Returns 0 if there was no loop, or else the largest relative change.
    """
    (stops, givers, got, given), unknowns = traffic, len(c) - len(outside)
    marks, stack = np.zeros(len(c), np.uint8), np.empty(len(givers) + 1, np.uint32)
    looped, change, highest, drift = False, 0.0, 1e-300, 0.0
    for root in range(len(c)):
        stack[0], depth = root, np.int64(marks[root] != _DONE)
        while depth:
            i = stack[depth - 1]
            if marks[i] == 0:
                marks[i], below = _WAITING, depth
                for q in range(indptr[i], stops[i]):
                    j = stack[depth] = givers[q]
                    depth, looped = depth + (marks[j] == 0), looped | (marks[j] == _WAITING)
                if depth > below:
                    continue
            depth -= 1
            if marks[i] == _DONE:
                continue
            volume, mass, out = water[i], held[i], given[i] + (spilled[i] if len(spilled) else 0.0)
            for q in range(indptr[i], stops[i]):
                part = got[q] * kept[givers[q]]
                volume, mass = volume + part, mass + part * c[givers[q]]
            share = volume / out if out > volume and i < unknowns else 1.0
            spare[i] = volume - share * out - new[i]
            if i >= unknowns and spare[i] < 0:
                volume, mass = volume - spare[i], mass - spare[i] * outside[i - unknowns]
            mixed = mass / volume if volume > 1e-250 else c[i]
            change, highest = max(change, abs(mixed - c[i])), max(highest, mixed)
            drift, kept[i], marks[i] = max(drift, abs(share - kept[i])), share, _DONE
            c[i] = mixed * (mixed > 1e-100)  # no slow subnormals
    return max(change / highest, drift) if looped else 0.0
