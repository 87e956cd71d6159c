"""Between SciPy's matrices on one rank, and PETSc's over all."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..compiled import Indices, row_indices


def assembled(part: Any, rows: Indices, owned: int, comm: Any, columns: Indices | None = None) -> PETSc.Mat:
    """The sum of all ranks' parts. `rows` numbers a part's rows, and `columns` its columns if the sum is square."""
    sizes = (owned, None), (None, part.shape[1]) if columns is None else (owned, None)
    whole = PETSc.Mat().create(comm)
    whole.setSizes(sizes)
    whole.setType("aij")
    places = rows[row_indices(part.indptr)], part.indices if columns is None else columns[part.indices]
    whole.setPreallocationCOO(*(np.array(numbers, dtype=PETSc.IntType) for numbers in places))
    whole.setValuesCOO(part.data, PETSc.InsertMode.INSERT_VALUES)
    return whole


class Rows:
    """Fetches some rows and columns of a distributed matrix, in the order given. Its structure must stay the same."""

    def __init__(self, rows: Indices, columns: Indices) -> None:
        self._places = [np.argsort(np.argsort(numbers)) for numbers in (rows, columns)]
        self._sets = [
            PETSc.IS().createGeneral(np.sort(numbers).astype(PETSc.IntType), PETSc.COMM_SELF)
            for numbers in (rows, columns)
        ]
        self._fetched: Any = None

    def of(self, A: PETSc.Mat) -> sp.csr_array:
        first, self._fetched = self._fetched is None, A.createSubMatrices(*self._sets, self._fetched)
        indptr, indices, values = self._fetched[0].getValuesCSR()
        if first:
            entries = sp.csr_array((np.arange(len(values)), indices, indptr), shape=self._fetched[0].getSize())
            self._entries = entries[self._places[0]][:, self._places[1]]
            self._entries.sort_indices()
        entries = self._entries
        return sp.csr_array((values[entries.data], entries.indices, entries.indptr), shape=entries.shape)
