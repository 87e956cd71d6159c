"""Control volumes that exchange water along edges: all that a time step needs to know of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from preconditioners.compiled import Indices, Vector, offsets_of, piece_of, unsigned

from .equations import Equations
from .forcing import Forcing
from .step import PIECE, Step


@dataclass(frozen=True, eq=False)
class Network:
    """Every array is in the numbering of `forcing`, with the unknowns first."""

    points: Vector
    indptr: Indices
    indices: Indices  # the neighbours of each node, itself included, ascending
    areas: Vector
    bed: Vector
    tau: Callable[[Vector], Vector]  # from the levels, for each neighbour
    alpha: float
    forcing: Forcing

    def __post_init__(self) -> None:
        if not self.forcing.unknowns:
            raise ValueError("every node is on a boundary with a given level: the mesh or the partition is too coarse")

    def step(self, surface: Vector, depth: Vector, start: float, end: float, tolerance: float, relax: bool) -> Step:
        """The equations that lead from a level and a depth to a later time."""
        level = surface.copy()
        self.forcing.impose(level, self.bed, end)
        offsets = np.append(np.arange(0, self.forcing.unknowns, PIECE), self.forcing.unknowns)
        jacobian_indptr, jacobian_indices = self._among_unknowns
        equations = Equations(
            indptr=unsigned(self.indptr),
            indices=unsigned(self.indices),
            tau=self.tau(level),
            jacobian_indptr=unsigned(jacobian_indptr),
            bed=self.bed,
            area=self.areas,
            old_depth=depth,
            source=self.forcing.sources(start, end),
            alpha=float(self.alpha),
            tolerance=float(tolerance),
            offsets=unsigned(offsets),
            dt=np.full(len(offsets) - 1, end - start),
        )
        return Step(equations, level, jacobian_indices, relax)

    @cached_property
    def _among_unknowns(self) -> tuple[Indices, Indices]:
        """The Jacobian's pattern. Its rows are the beginnings of the whole rows."""
        size, rows = self.forcing.unknowns, piece_of(self.indptr)
        kept = (rows < size) & (self.indices < size)
        return offsets_of(np.bincount(rows[kept], minlength=size)), self.indices[kept]
