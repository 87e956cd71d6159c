"""Solvers for all the subdomain blocks of a matrix. Their solutions are stacked, in the order of `rows`."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from .compiled import Indices, Vector
from .decomposition import Decomposition
from .direct.batch import BatchLU
from .errors import SingularError
from .sparse import Pattern


class LocalSolver(Protocol):
    rows: Indices  # the unknown of each stacked row
    source: Indices  # its place in the decomposition's own stacking

    def factorise(self, values: Vector, blocks: Indices | None = None) -> None: ...

    def solve(self, b: Vector, blocks: Indices | None = None) -> Vector: ...


def exact(pattern: Pattern, decomposition: Decomposition) -> BatchLU:
    return BatchLU(pattern, decomposition.weights.indptr, decomposition.weights.indices, decomposition._block_name)


class Multigrid:
    """One V-cycle of PyAMG's smoothed aggregation on each block, for blocks too large to factorise."""

    def __init__(self, pattern: Pattern, decomposition: Decomposition) -> None:
        self._pattern, self.offsets, self.rows = (pattern, decomposition.weights.indptr, decomposition.weights.indices)
        self.source = np.arange(len(self.rows), dtype=np.int32)
        self._name = decomposition._block_name
        self._cycles: dict[int, Any] = {}

    def factorise(self, values: Vector, blocks: Indices | None = None) -> None:
        import pyamg

        A = self._pattern.matrix(values)
        symmetry = "symmetric" if self._pattern.is_symmetric(values) else "nonsymmetric"
        for j in self._filled(blocks):
            rows = self.rows[self.offsets[j] : self.offsets[j + 1]]
            block = A[rows][:, rows]
            block.eliminate_zeros()
            if not block.diagonal().all():
                raise SingularError(f"{self._name(j)} has a zero on its diagonal, which multigrid cannot smooth")
            # Local weights, because the default estimates a spectral radius from a random vector.
            smooth = "jacobi", {"weighting": "local"}
            self._cycles[j] = pyamg.smoothed_aggregation_solver(
                block, symmetry=symmetry, smooth=smooth
            ).aspreconditioner()

    def solve(self, b: Vector, blocks: Indices | None = None) -> Vector:
        x = np.zeros(len(self.rows))
        for j in self._filled(blocks):
            span = slice(self.offsets[j], self.offsets[j + 1])
            x[span] = self._cycles[j] @ b[self.rows[span]]
        return x

    def __str__(self) -> str:
        return "one multigrid cycle each"

    def _filled(self, blocks: Indices | None) -> list[int]:
        filled = np.flatnonzero(np.diff(self.offsets))
        return (filled if blocks is None else np.intersect1d(filled, blocks)).tolist()


SOLVERS: dict[str, Callable[[Pattern, Decomposition], LocalSolver]] = {"lu": exact, "amg": Multigrid}


def glue(rows: Indices, weights: Vector, size: int) -> sp.csr_array:
    """Σ R_jᵀ D_j as one matrix, from stacked vectors to whole ones."""
    return sp.csc_array((weights, rows, np.arange(len(rows) + 1, dtype=np.int32)), shape=(size, len(rows))).tocsr()
