"""The subdomain blocks of a matrix, side by side as one block-diagonal matrix."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..compiled import Indices, Vector, offsets_of, row_indices
from ..direct.batch import BatchLU
from ..sparse import Pattern
from .subdomains import Decomposition


class Stack:
    """A stacked vector lists the unknowns of each subdomain in turn: it is x[rows].

    The rows of a matrix are split in two. `inner` holds the positions of the entries within a block, in the order
    of `pattern`. `outer` holds those of the entries that couple a block to the unknowns around it.
    """

    def __init__(self, decomposition: Decomposition, whole: Pattern) -> None:
        self.offsets, self.rows, self.whole = decomposition.weights.indptr, decomposition.weights.indices, whole
        self._decomposition = decomposition
        self.block = row_indices(self.offsets)
        size = len(self.rows)

        entries = whole.matrix(np.arange(len(whole.indices), dtype=float))[self.rows]
        row = row_indices(entries.indptr)
        first_key = self.block.astype(np.int64) * whole.size
        keys, wanted = first_key + self.rows, first_key[row] + entries.indices
        column = np.minimum(np.searchsorted(keys, wanted), size - 1).astype(np.int32)
        inside = keys[column] == wanted

        self.inner, self.outer = entries.data[inside].astype(np.int32), entries.data[~inside].astype(np.int32)
        indptr = offsets_of(np.bincount(row[inside], minlength=size))
        self.pattern = Pattern(sp.csr_array((np.ones(indptr[-1]), column[inside], indptr), shape=(size, size)))
        self.outer_indptr = entries.indptr - indptr

    def coupling(self, values: Vector) -> sp.csr_array:
        """The matrix, from whole vectors to stacked ones, with these values for the `outer` entries."""
        shape = len(self.rows), self.whole.size
        return sp.csr_array((values, self.whole.indices[self.outer], self.outer_indptr), shape=shape)

    @cached_property
    def colours(self) -> list[Indices]:
        return self._decomposition.colours(self.whole)

    def lu(self) -> BatchLU:
        return BatchLU(
            self.pattern, self.offsets, np.arange(len(self.rows), dtype=np.int32), self._decomposition._block_name
        )
