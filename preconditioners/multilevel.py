"""Schwarz on as many levels as a matrix needs: the coarse problem of `LowEnergy` is solved by Schwarz again."""

from __future__ import annotations

from copy import copy
from functools import partial
from textwrap import indent

from .coarse.level import CoarseLevel, DirectSolver
from .coarse.low_energy import LowEnergy, low_energy_basis
from .compiled import Indices, Vector
from .decomposition import Decomposition
from .decomposition.algebraic import decompose
from .sparse import Pattern
from .two_level import TwoLevel

# A coarse problem with more unknowns than this gets a further level. The factors of a planar one are smaller.
_DIRECT_UP_TO, _PLANAR_DIRECT_UP_TO = 3500, 8000
_CYCLES = 2  # an even number keeps the preconditioner definite, and two keep its quality over any number of levels


def from_matrix(
    pattern: Pattern, values: Vector, near_null: Vector | None, nodes: Indices | None, finest: bool = True
) -> TwoLevel:
    """Build the symmetric multiplicative method on small subdomains."""
    decomposition, planar = decompose(pattern, values, near_null, nodes, finest)
    return with_low_energy(pattern, values, decomposition, _PLANAR_DIRECT_UP_TO if planar else _DIRECT_UP_TO)


def with_low_energy(
    pattern: Pattern,
    values: Vector,
    decomposition: Decomposition,
    direct_up_to: int = _DIRECT_UP_TO,
    correction: str = "symmetric",
) -> TwoLevel:
    """Build the multiplicative method, and then the coarse space `LowEnergy` from its factors."""
    M, communicator = (
        TwoLevel(pattern, values, decomposition, None, "multiplicative", correction),
        decomposition.communicator,
    )
    P, near_null, nodes = low_energy_basis(values[pattern.diagonal], decomposition, M.first)
    if communicator.distributed_level:
        M.coarse_level = communicator.distributed_level(P, pattern, False, communicator, False, (near_null, nodes))
    elif direct_up_to < P.shape[1] < pattern.size / 3:
        M.coarse_level = CoarseLevel(P, pattern, solver=partial(Cycles, near_null=near_null, nodes=nodes))
    elif P.shape[1]:
        M.coarse_level = CoarseLevel(P, pattern, solver=DirectSolver)
    if M.coarse_level:
        M.coarse_level.factorise(values)
    return M


class Cycles:
    """The `CoarseSolver` that makes a fixed number of stationary iterations with a Schwarz method of its own."""

    def __init__(self, pattern: Pattern, near_null: Vector, nodes: Indices | None) -> None:
        self._pattern, self._near_null, self._nodes = pattern, near_null, nodes
        self.M: TwoLevel | None = None

    def factorise(self, values: Vector) -> None:
        """Factorise a coarse matrix. The first one also sets the subdomains and the basis."""
        if self.M:
            self.M.factorise(values)
        else:
            self.M = from_matrix(self._pattern, values, self._near_null, self._nodes, finest=False)

    def solve(self, b: Vector) -> Vector:
        """Iterate from zero."""
        assert self.M
        x = self.M(b)
        for _ in range(_CYCLES - 1):
            x = self.M(b, x)
        return x

    def transposed(self) -> Cycles:
        """Return the same iteration with the transposed method."""
        other = copy(self)
        other.M = self.M and self.M.transposed()
        return other

    def __str__(self) -> str:
        return f"by {_CYCLES} cycles of\n{indent(self.M.describe(LowEnergy()), '    ')}" if self.M else "not factorised"


def count_levels(M: TwoLevel) -> int:
    """Return the number of levels, the finest and the coarsest included."""
    solver = getattr(M.coarse_level, "solver", None)
    return 1 + count_levels(solver.M) if isinstance(solver, Cycles) and solver.M else 2 if M.coarse_level else 1
