"""Conversions between SciPy matrices on each rank and PETSc matrices over all ranks."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..compiled import Indices, row_indices


def assemble(part: sp.csr_array, rows: Indices, owned: int, comm: Any) -> PETSc.Mat:
    """Add up the sparse `part` of every rank into a distributed matrix, of which this rank owns `owned` rows.

    `rows` gives the global number of each row of the part. Its columns are global already.
    """
    whole = PETSc.Mat().create(comm)
    whole.setSizes(((owned, None), (None, part.shape[1])))
    whole.setType("aij")
    whole.setPreallocationCOO(*_integers(rows[row_indices(part.indptr)], part.indices.copy()))
    whole.setValuesCOO(part.data, PETSc.InsertMode.INSERT_VALUES)
    return whole


def from_rows(own: sp.csr_array, comm: Any, owned_columns: int | None = None) -> PETSc.Mat:
    """Stack the rows of all ranks, whose columns are global. This rank owns `owned_columns`, or an even share."""
    sizes = (own.shape[0], None), (owned_columns, own.shape[1])
    return PETSc.Mat().createAIJ(sizes, csr=(*_integers(own.indptr, own.indices), own.data), comm=comm)


def with_ghost_rows(A: PETSc.Mat, ghosts: Indices) -> sp.csr_array:
    """Return this rank's rows of a distributed matrix and then the rows `ghosts`, with their global columns."""
    order = np.argsort(ghosts)
    rows = PETSc.IS().createGeneral(*_integers(ghosts[order]), PETSc.COMM_SELF)
    fetched = A.createSubMatrices(rows, PETSc.IS().createStride(A.size[1], 0, 1, PETSc.COMM_SELF))[0]
    return sp.vstack([_own_rows(A), _own_rows(fetched)[np.argsort(order)]], format="csr")


def local_block(A: PETSc.Mat) -> sp.csr_array:
    """Return the entries of a square AIJ matrix whose row and column both belong to this rank."""
    return _own_rows(A.getDiagonalBlock())


def _own_rows(A: PETSc.Mat) -> sp.csr_array:
    return sp.csr_array(A.getValuesCSR()[::-1], shape=(A.getLocalSize()[0], A.size[1]))


def _integers(*arrays: Indices) -> list[Indices]:
    return [array.astype(PETSc.IntType, copy=False) for array in arrays]
