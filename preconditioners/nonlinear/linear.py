"""How a Newton step solves with the Jacobian."""

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ..coarse.level import CoarseSpace
from ..compiled import Indices, Vector
from ..decomposition import Decomposition
from ..direct.batch import BatchLU
from ..errors import ConvergenceError
from ..schwarz import Schwarz
from ..sparse import as_square

_COARSE_DRIFT = 0.25  # the coarse matrix is renewed once this share of the diagonal has drifted,
_SLOW = 6  # or once GMRES has needed this many iterations
_STUCK = 40  # iterations, after which all is renewed and GMRES starts again


class LinearSolver(Protocol):
    def solve(self, J: sp.csr_array, F: Vector, rtol: float) -> tuple[Vector, int]:
        """J⁻¹ F, with a residual of at most `rtol` ‖F‖, and the iterations that it took."""

    def renew(self) -> None:
        """Factorise all of the next Jacobian."""


class Direct:
    """Sparse LU, ordered once."""

    def __init__(self) -> None:
        self._lu: BatchLU | None = None

    def solve(self, J: sp.csr_array, F: Vector, rtol: float) -> tuple[Vector, int]:
        self._lu = BatchLU.of(J, "the Jacobian", self._lu)
        return self._lu.solve_disjoint(F), 0

    def renew(self) -> None:
        pass


class KrylovSchwarz:
    """GMRES with RAS, refactorised only where the Jacobian's diagonal has changed by the fraction `drift`."""

    def __init__(self, decomposition: Decomposition, coarse: CoarseSpace | None, drift: float) -> None:
        self._decomposition, self._coarse, self._drift = Decomposition._checked(decomposition), coarse, drift
        self._M: Schwarz | None = None
        self._gmres = decomposition.communicator.gmres()
        self._diagonal: Vector | None = None  # as it was last factorised
        self._drifted = self._iterations = 0

    def solve(self, J: sp.csr_array, F: Vector, rtol: float) -> tuple[Vector, int]:
        lagged = self._diagonal is not None
        M = self._preconditioner(J)
        try:
            result = self._gmres.solve(J, F, M, rtol, _STUCK if lagged else 1000)
        except ConvergenceError as error:
            if not lagged:
                raise
            self.renew()
            x, iterations = self.solve(J, F, rtol)
            return x, iterations + error.linear_iterations
        self._iterations = result.iterations
        return result.x, result.iterations

    def renew(self) -> None:
        self._diagonal = None

    def _preconditioner(self, J: sp.csr_array) -> Schwarz:
        M, self._M = self._M, None  # stays None if a factorisation fails
        known, self._diagonal = self._diagonal, None
        if M is None:
            M = Schwarz(J, self._decomposition, self._coarse)
        else:
            pattern, values = M._pattern, M._values(as_square(J, M.shape[0]))
            if self._drift and known is not None and M._pattern is pattern:
                M._factorise(values, *self._stale(known, values[pattern.diagonal]))
            else:
                M._factorise(values)
        if self._drift and self._diagonal is None:
            self._diagonal, self._drifted = J.diagonal(), 0
        self._M = M
        return M

    def _stale(self, known: Vector, diagonal: Vector) -> tuple[Indices, bool]:
        """The blocks to refactorise, and whether to do the coarse matrix too."""
        moved = np.abs(diagonal - known) > self._drift * np.minimum(np.abs(diagonal), np.abs(known))
        self._diagonal = np.where(moved, diagonal, known)
        communicator = self._decomposition.communicator
        drifted, size = communicator.sum(
            np.array([np.count_nonzero(moved[communicator.owned]), len(moved[communicator.owned])])
        )
        self._drifted += int(drifted)
        coarse = self._drifted > _COARSE_DRIFT * size or self._iterations > _SLOW
        self._drifted *= not coarse
        return np.flatnonzero(self._decomposition.weights @ moved).astype(np.int32), coarse
