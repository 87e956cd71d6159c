"""How a Newton step solves with the Jacobian."""

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ..coarse.level import CoarseSpace
from ..compiled import Indices, Vector
from ..decomposition import Decomposition
from ..direct.batch import BatchLU
from ..krylov.gmres import Gmres
from ..krylov.system import System
from ..schwarz import Schwarz
from ..sparse import Pattern, as_square

_COARSE_DRIFT = 0.25  # the coarse matrix is renewed once this share of the diagonal has drifted


class LinearSolver(Protocol):
    def solve(self, J: sp.csr_array, F: Vector, rtol: float) -> tuple[Vector, int]:
        """J⁻¹ F, with a residual of at most `rtol` ‖F‖, and the iterations that it took."""


class Direct:
    """Sparse LU, ordered once."""

    def __init__(self) -> None:
        self._lu: BatchLU | None = None

    def solve(self, J: sp.csr_array, F: Vector, rtol: float) -> tuple[Vector, int]:
        known = self._lu is not None and self._lu.pattern.size == len(F)
        pattern, values = self._lu.pattern.holding(J) if self._lu and known else Pattern.of(J)
        if self._lu is None or pattern is not self._lu.pattern:
            self._lu = BatchLU.whole(pattern, "the Jacobian")
        self._lu.factorise(values)
        return self._lu.solve_disjoint(F), 0


class KrylovSchwarz:
    """GMRES with RAS, refactorised only where the Jacobian's diagonal has changed by the fraction `drift`."""

    def __init__(self, decomposition: Decomposition, coarse: CoarseSpace | None, drift: float) -> None:
        self._decomposition, self._coarse, self._drift = Decomposition._checked(decomposition), coarse, drift
        self._M: Schwarz | None = None
        self._gmres = Gmres()

    def solve(self, J: sp.csr_array, F: Vector, rtol: float) -> tuple[Vector, int]:
        result = self._gmres.solve(System(J, F, self._preconditioner(J), None, rtol, 0.0), max_iterations=1000)
        return result.x, result.iterations

    def _preconditioner(self, J: sp.csr_array) -> Schwarz:
        M, self._M = self._M, None  # stays None if a factorisation fails
        if M is None:
            M = Schwarz(J, self._decomposition, self._coarse)
            self._diagonal, self._drifted = J.diagonal(), 0
        else:
            pattern, values = M._pattern, M._values(as_square(J, M.shape[0]))
            M._factorise(
                values, *(self._stale(values[pattern.diagonal]) if self._drift and M._pattern is pattern else ())
            )
        self._M = M
        return M

    def _stale(self, diagonal: Vector) -> tuple[Indices, bool]:
        """The blocks to refactorise, and whether to do the coarse matrix too."""
        moved = np.abs(diagonal - self._diagonal) > self._drift * np.minimum(np.abs(diagonal), np.abs(self._diagonal))
        self._diagonal[moved] = diagonal[moved]
        self._drifted += int(np.count_nonzero(moved))
        coarse = self._drifted > _COARSE_DRIFT * len(moved)
        self._drifted *= not coarse
        return np.flatnonzero(self._decomposition.weights @ moved).astype(np.int32), coarse
