"""The LU factors of many principal submatrices of one matrix."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..compiled import Indices, Vector, n_threads, unsigned
from ..errors import SingularError
from ..sparse import Pattern
from . import numeric
from .analysis import analyse


class BatchLU:
    """Ordered and analysed once, then factorised for any values on the same pattern.

    Solutions come back stacked, block after block, in the order of `self.rows`, which is `rows[self.source]`.
    A block that needs pivoting goes to SuperLU. `name` says what a block is, for the error that a singular one raises.
    """

    def __init__(self, pattern: Pattern, offsets: Indices, rows: Indices, name: Callable[[int], str]) -> None:
        self.pattern, self.offsets, self._name = pattern, offsets, name
        self._structure, self.source = analyse(pattern, offsets, rows)
        self.rows = self._structure.rows.view(np.int32)
        self._all = np.arange(len(offsets) - 1, dtype=np.int32)
        self._tops = unsigned(np.column_stack([self._all, self._structure.tops, np.diff(offsets)]))
        L = np.empty(len(self._structure.fill))
        self._factors = numeric.Factors(L, L, np.empty(len(rows)), np.empty(len(rows), dtype=np.uint32))
        self._sound = np.zeros(len(self._all), dtype=bool)
        self._pivoted: dict[int, Callable[[Vector], Vector]] = {}

    @classmethod
    def whole(cls, pattern: Pattern, name: str) -> BatchLU:
        """One block: the matrix itself."""
        n = pattern.size
        return cls(pattern, np.array([0, n], dtype=np.int32), np.arange(n, dtype=np.int32), lambda _: name)

    @classmethod
    def of(cls, A: sp.csr_array, name: str, last: BatchLU | None = None) -> BatchLU:
        """The factors of a whole matrix. They take the place of the `last` ones, if its pattern holds A's."""
        pattern, values = last.pattern.holding(A) if last and last.pattern.size == A.shape[0] else Pattern.of(A)
        lu = last if last and pattern is last.pattern else cls.whole(pattern, name)
        lu.factorise(values)
        return lu

    def factorise(self, values: Vector, blocks: Indices | None = None) -> None:
        """Factorise all blocks, or only `blocks`; the others keep the factors that they have."""
        if self._symmetric and not self.pattern.is_symmetric(values):
            self._factors = self._factors._replace(U=self._factors.L.copy())
        blocks = self._all if blocks is None else blocks
        s, matrix = (
            self._structure,
            (unsigned(self.pattern.indptr), unsigned(self.pattern.mirror), values, self._symmetric),
        )
        self._sound[blocks] = True
        subtrees = s.subtrees[np.isin(s.subtrees[:, 0], blocks)] if len(s.subtrees) else s.subtrees
        for parts in filter(len, (subtrees, self._tops[blocks])):
            sound = np.empty(len(parts), dtype=bool)
            numeric.factorise(s, self._factors, *matrix, parts, sound, n_threads())
            self._sound[parts[~sound, 0]] = False
        self._pivoted = {b: solve for b, solve in self._pivoted.items() if not self._sound[b]}
        for b in blocks[~self._sound[blocks]].tolist():
            rows = self.rows[self._span(b)]
            self._pivoted[b] = _with_pivoting(self.pattern.matrix(values)[rows][:, rows], self._name(b))

    def solve(self, b: Vector, blocks: Indices | None = None) -> Vector:
        """The stacked solutions for the blocks' rows of b. Those of blocks not asked for are zero."""
        x = np.empty(len(self.rows)) if blocks is None else np.zeros(len(self.rows))
        blocks = self._all if blocks is None else blocks
        numeric.solve(self._structure, self._factors, blocks[self._sound[blocks]], b, x, n_threads())
        for block in self._pivoted.keys() & blocks.tolist() if self._pivoted else ():
            x[self._span(block)] = self._pivoted[block](b[self.rows[self._span(block)]])
        return x

    def solve_disjoint(self, b: Vector) -> Vector:
        """For blocks that do not overlap: each solution in its own rows, and zero elsewhere."""
        x = np.zeros(len(b))
        x[self.rows] = self.solve(b)
        return x

    def solve_panels(self, starts: Indices, X: Vector) -> None:
        """Solve in place for stacked right-hand sides, X[starts[k]:starts[k + 1]] being row k of them.

        The rows of one block are equally long, but blocks may differ.
        """
        numeric.solve_panels(self._structure, self._factors, self._all[self._sound], starts, X, n_threads())
        for b, solve in self._pivoted.items():
            span = self._span(b)
            panel = X[starts[span.start] : starts[span.stop]].reshape(span.stop - span.start, -1)
            if panel.size:
                panel[:] = solve(panel)

    def __str__(self) -> str:
        entries = len(self._factors.L) * (1 if self._symmetric else 2) + len(self.rows)
        pivoted = f", {len(self._pivoted)} by SuperLU for their pivots" if self._pivoted else ""
        return f"{'LDLᵀ' if self._symmetric else 'LU'} with {entries:,} entries{pivoted}"

    @property
    def _symmetric(self) -> bool:
        return self._factors.U is self._factors.L

    def _span(self, b: int) -> slice:
        return slice(self.offsets[b], self.offsets[b + 1])


def _with_pivoting(block: sp.csr_array, name: str) -> Callable[[Vector], Vector]:
    """SuperLU's solve. The block is equilibrated first, so that a small pivot means a singular block."""
    singular = SingularError(
        f"{name} is singular ({block.shape[0]} unknowns). "
        "Look for a zero row or column, or a part of the domain with no fixed node"
    )
    by_row = abs(block).max(axis=1).toarray().ravel()
    if not by_row.all():
        raise singular
    block = sp.diags_array(1 / by_row) @ block
    by_column = abs(block).max(axis=0).toarray().ravel()
    if not by_column.all():
        raise singular
    try:
        lu = splu((block @ sp.diags_array(1 / by_column)).tocsc())
    except RuntimeError:
        raise singular from None
    if np.abs(lu.U.diagonal()).min() < 10 * numeric.SMALLEST_PIVOT:
        raise singular
    return lambda b: (lu.solve((b.T / by_row).T).T / by_column).T
