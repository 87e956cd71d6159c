"""Conversions between SciPy matrices on each rank and PETSc matrices over all ranks."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..compiled import Indices, row_indices


def assemble(part: Any, rows: Indices, owned: int, comm: Any, columns: Indices | None = None) -> PETSc.Mat:
    """Add up the sparse `part` of every rank into a distributed matrix, of which this rank owns `owned` rows.

    `rows` gives the global number of each row of the part. For a square matrix, `columns` does the same for its
    columns. Without it, the part's columns are global already.
    """
    sizes = (owned, None), (None, part.shape[1]) if columns is None else (owned, None)
    whole = PETSc.Mat().create(comm)
    whole.setSizes(sizes)
    whole.setType("aij")
    places = rows[row_indices(part.indptr)], part.indices if columns is None else columns[part.indices]
    whole.setPreallocationCOO(*(np.array(numbers, dtype=PETSc.IntType) for numbers in places))
    whole.setValuesCOO(part.data, PETSc.InsertMode.INSERT_VALUES)
    return whole


class Submatrix:
    """Fetches given rows and columns of a distributed matrix to this rank, in the order given."""

    def __init__(self, rows: Indices, columns: Indices) -> None:
        self._places = [np.argsort(np.argsort(numbers)) for numbers in (rows, columns)]
        self._sets = [
            PETSc.IS().createGeneral(np.sort(numbers).astype(PETSc.IntType), PETSc.COMM_SELF)
            for numbers in (rows, columns)
        ]
        self._fetched: Any = None

    def of(self, A: PETSc.Mat) -> sp.csr_array:
        """Return the submatrix of A. Every call must be given a matrix with the same pattern."""
        first, self._fetched = self._fetched is None, A.createSubMatrices(*self._sets, self._fetched)
        indptr, indices, values = self._fetched[0].getValuesCSR()
        if first:
            entries = sp.csr_array((np.arange(len(values)), indices, indptr), shape=self._fetched[0].getSize())
            self._entries = entries[self._places[0]][:, self._places[1]]
            self._entries.sort_indices()
        entries = self._entries
        return sp.csr_array((values[entries.data], entries.indices, entries.indptr), shape=entries.shape)
