"""Control volumes that exchange water along edges: all that a time step needs to know of a model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from preconditioners.compiled import Indices, Vector, offsets_of, piece_of, unsigned

from .equations import Equations
from .forcing import Forcing
from .passages import PassageTable
from .processes import Processes
from .state import Flows, State
from .step import PIECE, Step

_NONE = np.empty(0)


@dataclass(frozen=True, eq=False)
class Network:
    """Every array is in the numbering of `forcing`, with the unknowns first."""

    points: Vector
    indptr: Indices
    indices: Indices  # the neighbours of each node, itself and the far ends of its passages included, ascending
    areas: Vector
    bed: Vector
    tau: Callable[[Vector], Vector]  # from the levels, for each neighbour
    alpha: float
    forcing: Forcing
    processes: Processes

    def __post_init__(self) -> None:
        if not self.forcing.unknowns:
            raise ValueError("every node is on a boundary with a given level: the mesh or the partition is too coarse")

    @property
    def turns(self) -> Vector:
        """The times that no step may cross."""
        return np.union1d(self.forcing.turns, self.processes.turns)

    def step(self, state: State, end: float, tolerance: float, relax: bool) -> Step:
        """The equations that lead from a state to a later time."""
        level, rain, losses = state._surface.copy(), self.processes.rain, self.processes.losses
        self.forcing.impose(level, self.bed, end)
        sources = self.forcing.sources(state.time, end)
        self.processes.pour(sources, state.time, end)
        offsets = np.append(np.arange(0, self.forcing.unknowns, PIECE), self.forcing.unknowns)
        jacobian_indptr, jacobian_indices = self._among_unknowns
        equations = Equations(
            indptr=unsigned(self.indptr),
            indices=unsigned(self.indices),
            tau=self.tau(level),
            jacobian_indptr=unsigned(jacobian_indptr),
            bed=self.bed,
            area=self.areas,
            old_depth=state._depth,
            source=sources + rain.sources(state.time, end) if rain else sources,
            sink=losses.soil(state._infiltrated, end - state.time) + losses.drains if losses else _NONE,
            spill=self.forcing.spill,
            passage=self._passages.first,
            passages=self._passages.rows,
            alpha=float(self.alpha),
            tolerance=float(tolerance),
            offsets=unsigned(offsets),
            dt=np.full(len(offsets) - 1, end - state.time),
        )
        return Step(equations, level, jacobian_indices, relax)

    def after(self, state: State, end: float, step: Step, u: Vector) -> State:
        """The state that the solution u of a step stands for, but for the `depth` on the mesh."""
        dt, rain, losses = end - state.time, self.processes.rain, self.processes.losses
        level, k = step.levels(u)
        passed, carried = self._passages.flows(level)
        depth, crossed, lost = step.finish(carried)
        entered = self.forcing.discharges(state.time, end)
        poured = entered.sum() + sum(inflow.discharge.mean(state.time, end) for inflow in self.processes.inflows)
        open_ = self.forcing.open
        crossed = crossed[open_]
        entered += np.bincount(self.forcing.condition[self.forcing.order[open_]], crossed / dt, len(entered))
        soaked = np.minimum(lost, (step.equations.sink - losses.drains) * dt) if losses else _NONE
        return replace(
            state,
            time=end,
            inflow=state.inflow + float(crossed[crossed > 0].sum() + poured * dt),
            outflow=state.outflow - float(crossed[crossed < 0].sum()),
            rain=state.rain + (float(rain.sources(state.time, end).sum()) * dt if rain else 0.0),
            infiltration=state.infiltration + float(soaked.sum()),
            drains=state.drains + (float((lost - soaked).sum()) if losses and losses.drains.any() else 0.0),
            steps=state.steps + 1,
            _depth=depth,
            _surface=level,
            _infiltrated=state._infiltrated + soaked,
            _flows=Flows(step.equations.tau, k, carried, entered, passed),
        )

    @cached_property
    def _passages(self) -> PassageTable:
        return PassageTable(self.processes.passages, self.indptr, self.indices, self.bed)

    @cached_property
    def _among_unknowns(self) -> tuple[Indices, Indices]:
        """The Jacobian's pattern. Its rows are the beginnings of the whole rows."""
        size, rows = self.forcing.unknowns, piece_of(self.indptr)
        kept = (rows < size) & (self.indices < size)
        return offsets_of(np.bincount(rows[kept], minlength=size)), self.indices[kept]
