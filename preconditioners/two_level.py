"""The algorithm of the one- and two-level Schwarz preconditioners (Boutilier 2024, sections 2.1.2 and 2.3.2)."""

from __future__ import annotations

from copy import copy

import scipy.sparse as sp

from .coarse.level import CoarseSpace, Level, coarse_level
from .compiled import Indices, Vector
from .decomposition import Decomposition
from .decomposition.subdomains import covering_pattern
from .first_level import first_level
from .sparse import Pattern, product

# For each correction, the steps that improve x = 0 in turn: by the first level, by that reversed, or by the coarse one.
_STEPS = {
    "additive": ("first",),
    "hybrid": ("first", "coarse"),
    "deflated": ("coarse", "first"),
    "balanced": ("coarse", "first", "coarse"),
    "symmetric": ("first", "coarse", "reversed"),
}
_TRANSPOSED = {"first": "reversed", "reversed": "first", "coarse": "coarse"}


class TwoLevel:
    """A Schwarz preconditioner that trusts its arguments, and can refactorise only some of its blocks.

    `Schwarz` adds the checks and SciPy's interface to it, and describes the parameters. Newton's method uses it
    directly. The matrix is given by its `values` on a `pattern`.

    Attributes
    ----------
    A : scipy.sparse.csr_array
        The latest matrix.
    pattern : Pattern
        The pattern that the blocks were analysed for.
    decomposition, method, correction
        As given.
    first : FirstLevel
        The one-level method.
    coarse_level : Level or None
        The coarse solver, or None if the coarse space is absent or empty. One may be set later, ready to solve.
    """

    def __init__(
        self,
        pattern: Pattern,
        values: Vector,
        decomposition: Decomposition,
        coarse: CoarseSpace | None,
        method: str = "ras",
        correction: str = "deflated",
        local: str = "lu",
    ) -> None:
        self.decomposition, self._communicator = decomposition, decomposition.communicator
        self.method, self.correction, self._local, self._steps = method, correction, local, _STEPS[correction]
        self.coarse_level: Level | None = None
        self._analyse(pattern)
        # The blocks come first: a singular one makes the coarse space fail too, but with a less helpful message.
        self.factorise(values)
        self.coarse_level = None if coarse is None else coarse_level(coarse, self.A, decomposition, pattern)
        if self.coarse_level:
            self.coarse_level.factorise(values)

    def __call__(self, b: Vector, x: Vector | None = None) -> Vector:
        """Return M b for a contiguous vector of the matrix's dtype; or, overwriting x, x + M (b − A x)."""
        if not self._ready:
            raise RuntimeError("the last update failed, so there are no factors: update with a sound matrix first")
        if self.correction == "additive" and self.coarse_level:
            r = self._residual(b, x)
            return self.coarse_level.solve(r, self.first.correct(b, x, self._steps[0] == "reversed"))
        for step in self._steps:
            if step != "coarse":
                x = self.first.correct(b, x, step == "reversed")
            elif self.coarse_level:
                x = self.coarse_level.solve(self._residual(b, x), x)
        assert x is not None
        return x

    def values_of(self, A: sp.csr_array) -> Vector:
        """Return the values of A on `pattern`. If A does not fit in it, widen it first and repeat the analysis."""
        pattern, values = self.pattern.holding(A)
        if pattern is not self.pattern:
            pattern, values = covering_pattern(self.decomposition, pattern).holding(A)
            self._analyse(pattern)
            self.coarse_level = self.coarse_level and self.coarse_level.with_pattern(pattern)
        return values

    def factorise(self, values: Vector, blocks: Indices | None = None, coarse: bool = True) -> None:
        """Take new values, and refactorise the given blocks, or all; and the coarse matrix too, if `coarse`."""
        self._ready = False
        self.A = self.pattern.matrix(values)
        with self._communicator.collective_errors():
            self.first.factorise(self.A, blocks)
        if self.coarse_level and coarse:
            self.coarse_level.factorise(values)
        self._ready = True

    def transposed(self) -> TwoLevel:
        """Return Mᵀ, not yet factorised: it must be given the values of Aᵀ."""
        other = copy(self)
        other._analyse(self.pattern)
        other._steps = tuple(_TRANSPOSED[step] for step in reversed(self._steps))
        other.coarse_level = self.coarse_level and self.coarse_level.transposed()
        return other

    def describe(self, coarse: CoarseSpace | None) -> str:
        """Return a line on the subdomains, and one on each level. `coarse` is the space that gave the basis."""
        second = f"{self.correction}, {coarse!r}: {self.coarse_level}" if self.coarse_level else "none"
        return (
            f"subdomains:   {self.decomposition}\n"
            f"first level:  {self.method}, {self.first.local}\n"
            f"second level: {second}"
        )

    def _analyse(self, pattern: Pattern) -> None:
        self.pattern, self.first = pattern, first_level(self.method, pattern, self.decomposition, self._local)

    def _residual(self, b: Vector, x: Vector | None) -> Vector:
        return b if x is None else product(self.A, x, b, -1.0)
