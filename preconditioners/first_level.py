"""The first level of a Schwarz method: the ways to combine the solutions on the subdomains."""

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from .compiled import Indices, Vector, row_indices
from .decomposition import Decomposition
from .direct.band import BandLU
from .direct.batch import BatchLU
from .local import SOLVERS, LocalSolver, prolongation
from .sparse import Pattern, product, residual_on

# Bands are used while their mean width is at most this many entries, plus three times the matrix's entries in a row.
_WIDEST_BAND = 60


class FirstLevel(Protocol):
    """A one-level method M₁, for matrices on one pattern. *Reversed*, it is the transpose of the method for Aᵀ."""

    @property
    def local(self) -> LocalSolver | BandLU:
        """The solver of the blocks."""

    def factorise(self, A: sp.csr_array, blocks: Indices | None) -> None:
        """Take a matrix on the pattern, and factorise the given blocks, or all."""

    def correct(self, b: Vector, x: Vector | None, reverse: bool) -> Vector:
        """Return x + M₁ (b − A x), where None stands for x = 0. x may be overwritten."""


class Additive:
    """Σ R_jᵀ A_j⁻¹ R_j; or, if `restricted`, Σ R_jᵀ D_j A_j⁻¹ R_j (Cai and Sarkis 1999)."""

    def __init__(self, pattern: Pattern, decomposition: Decomposition, local: str, restricted: bool) -> None:
        self.local, self._communicator = SOLVERS[local](pattern, decomposition), decomposition.communicator
        rows, self._restricted = self.local.rows, restricted
        weights = decomposition.weights.data[self.local.source] if restricted else np.ones(len(rows))
        self._prolongation = prolongation(rows, weights, decomposition.size)

    def factorise(self, A: sp.csr_array, blocks: Indices | None) -> None:
        """Factorise the given blocks of A, or all."""
        self._A = A
        self.local.factorise(A.data, blocks)

    def correct(self, b: Vector, x: Vector | None, reverse: bool) -> Vector:
        """Return x + M₁ (b − A x). Reversed, the restricted method applies D_j before it solves."""
        r, G = b if x is None else product(self._A, x, b, -1.0), self._prolongation
        if not (reverse and self._restricted):
            return self._communicator.prolong(G, self.local.solve(r), x)
        assert isinstance(self.local, BatchLU)
        self.local.solve_panels(np.arange(G.shape[1] + 1, dtype=np.int32), stacked := G.T @ r)
        return self._communicator.prolong(sp.csr_array((np.ones(G.nnz), G.indices, G.indptr), G.shape), stacked, x)


class Multiplicative:
    """I − M₁ A = Π (I − R_jᵀ A_j⁻¹ R_j A), one colour of subdomains after another.

    Small blocks are factorised as bands. Large ones, and any that need pivoting, are left to the `local` solver.
    """

    def __init__(self, pattern: Pattern, decomposition: Decomposition, local: str) -> None:
        self._pattern, self._decomposition, self._local = pattern, decomposition, local
        self._colours, weights = decomposition.colours(pattern), decomposition.weights
        bands = BandLU(pattern, weights.indptr, weights.indices, self._colours) if local == "lu" else None
        widest = _WIDEST_BAND + 3 * len(pattern.indices) / pattern.size
        self.local: LocalSolver | BandLU = bands if bands and bands.entries <= widest * weights.nnz else self._general()

    def factorise(self, A: sp.csr_array, blocks: Indices | None) -> None:
        """Factorise the given blocks of A, or all. Bands are always factorised together."""
        self._A = A
        if isinstance(self.local, BandLU) and not self.local.factorise(A.data):
            self.local, blocks = self._general(), None
        if not isinstance(self.local, BandLU):
            self.local.factorise(A.data, blocks)

    def correct(self, b: Vector, x: Vector | None, reverse: bool) -> Vector:
        """Sweep over the colours, or over them in reverse, and return x."""
        x, communicator = np.zeros_like(b) if x is None else x, self._decomposition.communicator
        colours = np.arange(len(self._colours), dtype=np.int32)[:: -1 if reverse else 1]
        relax = self.local.relax if isinstance(self.local, BandLU) else self._relax
        for some in colours[:, None] if communicator.distributed_level else [colours]:
            with communicator.sharing_changes(x):
                relax(some, b, x)
        return x

    def _relax(self, colours: Indices, b: Vector, x: Vector) -> None:
        assert not isinstance(self.local, BandLU)
        r = np.empty_like(b)
        for c in colours:
            residual_on(rows := self.local.rows[self._stacked[c]], self._A, x, b, r)
            x[rows] += self.local.solve(r, self._colours[c])[self._stacked[c]]

    def _general(self) -> LocalSolver:
        block = row_indices(self._decomposition.weights.indptr)
        self._stacked = [np.flatnonzero(np.isin(block, blocks)).astype(np.int32) for blocks in self._colours]
        return SOLVERS[self._local](self._pattern, self._decomposition)


def first_level(method: str, pattern: Pattern, decomposition: Decomposition, local: str) -> FirstLevel:
    """Analyse the blocks for a `method` and a `local` solver, as `Schwarz` names them."""
    if method == "multiplicative":
        return Multiplicative(pattern, decomposition, local)
    return Additive(pattern, decomposition, local, restricted=method == "ras")
