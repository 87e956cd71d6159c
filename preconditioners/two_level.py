"""The algorithm of the one- and two-level Schwarz preconditioners (Boutilier 2024, sections 2.1.2 and 2.3.2)."""

import numpy as np
import scipy.sparse as sp

from .coarse.level import CoarseSpace, Level, coarse_level
from .compiled import Indices, Vector
from .decomposition import Decomposition
from .decomposition.subdomains import covering_pattern
from .local import SOLVERS, prolongation
from .sparse import Pattern, product


class TwoLevel:
    """A Schwarz preconditioner that trusts its arguments, and can refactorise only some of its blocks.

    `Schwarz` adds the checks and SciPy's interface to it, and describes the parameters. Newton's method uses it
    directly.

    Attributes
    ----------
    A : scipy.sparse.csr_array
        The latest matrix.
    pattern : Pattern
        The pattern that the blocks were analysed for.
    local : LocalSolver
        The solver of the blocks.
    coarse_level : Level or None
        The coarse solver, or None if the coarse space is absent or empty.
    """

    def __init__(
        self,
        A: sp.csr_array,
        decomposition: Decomposition,
        coarse: CoarseSpace | None,
        method: str = "ras",
        correction: str = "deflated",
        local: str = "lu",
    ) -> None:
        self._decomposition, self._communicator = decomposition, decomposition.communicator
        self._method, self._correction, self._make_local = method, correction, SOLVERS[local]
        self.coarse_level: Level | None = None
        pattern, values = Pattern.of(A)
        self._analyse(pattern)
        # The blocks come first: a singular one makes the coarse space fail too, but with a less helpful message.
        self.factorise(values)
        self.coarse_level = None if coarse is None else coarse_level(coarse, self.A, decomposition, self.pattern)
        if self.coarse_level:
            self.coarse_level.factorise(self.A.data)

    def __call__(self, r: Vector) -> Vector:
        """Apply the preconditioner to a contiguous float64 vector."""
        if not self._ready:
            raise RuntimeError("the last update failed, so there are no factors: update with a sound matrix first")
        if not self.coarse_level:
            return self._first_level(r)
        Q = self.coarse_level.solve
        if self._correction == "additive":
            return Q(r, self._first_level(r))
        if self._correction == "hybrid":
            x = self._first_level(r)
        else:
            x = Q(r)
            x = self._first_level(self._residual(r, x), x)
        return x if self._correction == "deflated" else Q(self._residual(r, x), x)

    def values_of(self, A: sp.csr_array) -> Vector:
        """Return the values of A on `pattern`. If A does not fit in it, widen it first and repeat the analysis."""
        pattern, values = self.pattern.holding(A)
        if pattern is not self.pattern:
            pattern, values = covering_pattern(self._decomposition, pattern).holding(A)
            self._analyse(pattern)
        return values

    def factorise(self, values: Vector, blocks: Indices | None = None, coarse: bool = True) -> None:
        """Take new values, and refactorise the given blocks, or all; and the coarse matrix too, if `coarse`."""
        self._ready = False
        self.A = self.pattern.matrix(values)
        with self._communicator.collective_errors():
            self.local.factorise(values, blocks)
        if self.coarse_level and coarse:
            self.coarse_level.factorise(values)
        self._ready = True

    def _analyse(self, pattern: Pattern) -> None:
        self.pattern, decomposition = pattern, self._decomposition
        self.local = local = self._make_local(pattern, decomposition)
        weights = decomposition.weights.data[local.source] if self._method == "ras" else np.ones(len(local.rows))
        self._prolongation = prolongation(local.rows, weights, decomposition.size)
        self._colours = decomposition.colours(pattern) if self._method == "multiplicative" else []
        self.coarse_level = self.coarse_level and self.coarse_level.with_pattern(pattern)

    def _first_level(self, r: Vector, add: Vector | None = None) -> Vector:
        """Return M₁ r, plus `add` if that is given."""
        if self._method != "multiplicative":
            return self._communicator.prolong(self._prolongation, self.local.solve(r), add)
        x = np.zeros(len(r))
        for blocks in self._colours:
            x = product(self._prolongation, self.local.solve(self._residual(r, x), blocks), x)
        return x if add is None else x + add

    def _residual(self, r: Vector, x: Vector) -> Vector:
        return product(self.A, x, r, -1.0)
