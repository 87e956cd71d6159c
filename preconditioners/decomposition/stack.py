"""The subdomain blocks of a matrix, side by side as one block-diagonal matrix."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..compiled import Indices, Vector, offsets_of, row_indices
from ..direct.batch import BatchLU
from ..sparse import Pattern
from .subdomains import Decomposition, block_namer


class Stack:
    """The subdomain blocks R_j A R_jᵀ of a matrix, arranged as one block-diagonal matrix.

    A *stacked* vector lists the unknowns of each subdomain in turn, so an unknown in an overlap appears more than once.
    The stacked form of a vector x is ``x[rows]``. The entries in a subdomain's rows of A are of two kinds: *inner* ones
    lie in its block, and *outer* ones couple it to the unknowns around it.

    Parameters
    ----------
    decomposition : Decomposition
        The subdomains.
    whole : Pattern
        The pattern of A.

    Attributes
    ----------
    whole : Pattern
        As given.
    rows : ndarray of int32
        The unknown of each stacked row.
    offsets : ndarray of int32
        Subdomain j has the stacked rows from ``offsets[j]`` up to ``offsets[j + 1]``.
    block : ndarray of int32
        The subdomain of each stacked row.
    pattern : Pattern
        The pattern of the block-diagonal matrix.
    inner : ndarray of int32
        For each entry of `pattern`, its position in `whole`.
    outer : ndarray of int32
        For each outer entry, row by row, its position in `whole`.
    outer_indptr : ndarray of int32
        Where each stacked row starts in `outer`.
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
        """Assemble the matrix that couples the subdomains to the unknowns around them.

        Parameters
        ----------
        values : ndarray
            The values of the outer entries, in the order of `outer`.

        Returns
        -------
        scipy.sparse.csr_array
            A matrix with a row for each stacked row, and a column for each unknown.
        """
        shape = len(self.rows), self.whole.size
        return sp.csr_array((values, self.whole.indices[self.outer], self.outer_indptr), shape=shape)

    @cached_property
    def colours(self) -> list[Indices]:
        """The subdomains of each colour, as `Decomposition.colours` gives them for the pattern `whole`."""
        return self._decomposition.colours(self.whole)

    def lu(self) -> BatchLU:
        """Return a `BatchLU` of the block-diagonal matrix, analysed but not yet factorised."""
        return BatchLU(
            self.pattern, self.offsets, np.arange(len(self.rows), dtype=np.int32), block_namer(self._decomposition)
        )
