"""Control volumes that exchange water along edges: all that a time step needs to know of a model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from preconditioners import Decomposition
from preconditioners.compiled import Indices, Mask, Vector, offsets_of, row_indices, unsigned
from preconditioners.sparse import Pattern

from .equations import Equations, conveyance
from .forcing import Forcing
from .passages import PassageTable
from .processes import Processes
from .state import Flows, State
from .step import PIECE, Part, Step

_NONE, _WHOLE = np.empty(0), Part()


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
    part: Part = _WHOLE

    def __post_init__(self) -> None:
        if not self.forcing.unknowns:
            raise ValueError("every node is on a boundary with a given level: the mesh or the partition is too coarse")

    @property
    def turns(self) -> Vector:
        """The times that no step may cross."""
        return np.union1d(self.forcing.turns, self.processes.turns)

    def colours(self, subdomains: Decomposition) -> tuple[Mask, ...]:
        """The unknowns of each colour of subdomain."""
        indptr, indices = self._among_unknowns
        pattern = Pattern(sp.csr_array((np.ones(len(indices)), indices, indptr)))
        return tuple(np.isin(subdomains.owner, colour) for colour in subdomains.colours(pattern))

    def total(self, *fields: Vector) -> list[float]:
        """The sum of each over the nodes, on all ranks."""
        counted = self.part.counted
        sums = [(each if np.isscalar(counted) or not len(each) else each * counted).sum() for each in fields]
        return self.part.communicator.sum(np.array(sums)).tolist()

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
            sink=losses.sink(state._infiltrated, end - state.time) if losses else _NONE,
            spill=self.forcing.spill,
            passage=self._passages.first,
            passages=self._passages.rows,
            alpha=float(self.alpha),
            tolerance=float(tolerance),
            offsets=unsigned(offsets),
            dt=np.full(len(offsets) - 1, end - state.time),
        )
        return Step(equations, level, jacobian_indices, relax, self.part)

    def after(self, state: State, end: float, step: Step, u: Vector) -> State:
        """The state that the solution u of a step stands for, but for the `depth` on the mesh."""
        dt, rain, losses = end - state.time, self.processes.rain, self.processes.losses
        level, k = step.levels(u)
        passed, carried = self._passages.flows(level)
        depth, crossed, lost = step.finish(carried)
        given = self.forcing.discharges(state.time, end)
        poured = given.sum() + sum(inflow.discharge.mean(state.time, end) for inflow in self.processes.inflows)
        crossed, boundary = crossed[self.forcing.open], self.forcing.condition[self.forcing.order[self.forcing.open]]
        ways = [crossed[crossed > 0].sum(), crossed[crossed < 0].sum()]
        entered, left, *net = self.part.communicator.sum(
            np.append(ways, np.bincount(boundary, crossed, len(given)))
        ).tolist()
        soaked = np.minimum(lost, (step.equations.sink - losses.drains) * dt) if losses else _NONE
        drained = (lost - soaked) * (losses.drains > 0) if losses else _NONE
        rained, infiltration, drains = self.total(rain.sources(state.time, end) if rain else _NONE, soaked, drained)
        return replace(
            state,
            time=end,
            inflow=state.inflow + entered + float(poured) * dt,
            outflow=state.outflow - left,
            rain=state.rain + rained * dt,
            infiltration=state.infiltration + infiltration,
            drains=state.drains + drains,
            steps=state.steps + 1,
            _depth=depth,
            _surface=level,
            _infiltrated=state._infiltrated + soaked,
            _flows=Flows(step.equations.tau, k, carried, given + np.array(net) / dt, passed),
        )

    def flows(self, before: Vector, level: Vector, end: float, boundaries: Vector) -> Flows:
        """Those of a step from one level to another, which was taken elsewhere."""
        before, k = before.copy(), np.empty((len(level), 2))
        self.forcing.impose(before, self.bed, end)
        conveyance(level, self.bed, float(self.alpha), unsigned(np.array([0, len(level)])), np.zeros(1, np.int32), k)
        passed, carried = self._passages.flows(level)
        return Flows(self.tau(before), k, carried, boundaries, passed)

    @cached_property
    def _passages(self) -> PassageTable:
        return PassageTable(self.processes.passages, self.indptr, self.indices, self.bed)

    @cached_property
    def _among_unknowns(self) -> tuple[Indices, Indices]:
        """The Jacobian's pattern. Its rows are the beginnings of the whole rows."""
        size, rows = self.forcing.unknowns, row_indices(self.indptr)
        kept = (rows < size) & (self.indices < size)
        return offsets_of(np.bincount(rows[kept], minlength=size)), self.indices[kept]
