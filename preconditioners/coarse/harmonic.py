"""Discrete harmonic extension, from a skeleton into the regions that it separates."""

import numpy as np
import scipy.sparse as sp

from ..compiled import Indices, Mask, Vector, kernel, offsets_of, row_indices, threaded
from ..direct.batch import BatchLU
from ..sparse import Pattern, as_csr


class HarmonicExtension:
    """Extends values from a skeleton to the other unknowns, by solving the rows of A x = 0 that are off it.

    Removing the skeleton splits the graph of A into connected regions, which the constructor factorises. A region that
    does not touch the skeleton is left out, and every result is zero on it.

    Parameters
    ----------
    A : scipy.sparse.csr_array, shape (n, n)
        The matrix, as `sparse.as_csr` returns it.
    skeleton : ndarray of bool, shape (n,)
        The unknowns whose values will be given.
    owner : ndarray of int, shape (n,)
        The subdomain of each unknown. It serves only to name a singular region.

    Raises
    ------
    SingularError
        If the block of A on a region is singular.

    References
    ----------
    Boutilier (2024), section 2.3.1.
    """

    def __init__(self, A: sp.csr_array, skeleton: Mask, owner: Indices) -> None:
        pattern, values = Pattern.of(A)
        self._A, self._on = pattern.matrix(values), np.flatnonzero(skeleton).astype(np.int32)
        offsets, rows = _pieces(pattern.indptr, pattern.indices, self._on)
        self._lu = BatchLU(pattern, offsets, rows, lambda b: f"the interior of subdomain {owner[rows[offsets[b]]]}")
        self._lu.factorise(values)

    def bubbles(self, b: Vector) -> Vector:
        """Solve the rows of A x = b that are off the skeleton, with x = 0 on it.

        Parameters
        ----------
        b : ndarray of float64, shape (n,)
            The right-hand side. Its entries on the skeleton are ignored.

        Returns
        -------
        ndarray, shape (n,)
            The solution x.
        """
        return self._lu.solve_disjoint(b)

    def __call__(self, traces: sp.csr_array) -> sp.csr_array:
        """Extend functions from the skeleton.

        Parameters
        ----------
        traces : scipy.sparse.csr_array, shape (n, functions)
            One function in each column, with no entries off the skeleton.

        Returns
        -------
        scipy.sparse.csr_array, shape (n, functions)
            Functions that equal `traces` on the skeleton, and solve A x = 0 off it.
        """
        lu, (size, count) = self._lu, traces.shape
        stacked = np.full(size, -1, dtype=np.int32)
        stacked[lu.rows] = np.arange(len(lu.rows))
        load = (self._A @ traces).tocoo()
        inner = stacked[load.row] >= 0
        row, column, block = stacked[load.row[inner]], load.col[inner], row_indices(lu.offsets)

        # Each block has one right-hand side for each column of `traces` that is nonzero beside it.
        touching = as_csr(sp.csr_array((np.ones(len(row)), (block[row], column)), shape=(len(lu.offsets) - 1, count)))
        widths = np.diff(touching.indptr)[block]
        starts = offsets_of(widths)
        keys = row_indices(touching.indptr).astype(np.int64) * count + touching.indices
        place = np.searchsorted(keys, block[row].astype(np.int64) * count + column) - touching.indptr[block[row]]
        panels = np.zeros(starts[-1], dtype=load.dtype)
        panels[starts[row] + place] = -load.data[inner]
        lu.solve_panels(starts, panels)

        lengths = np.diff(traces.indptr)
        lengths[lu.rows] = widths
        indptr = offsets_of(lengths)
        columns, values = np.empty(indptr[-1], dtype=np.int32), np.empty(indptr[-1], dtype=load.dtype)
        _copy_rows(
            range(len(lu.rows)),
            lu.rows,
            touching.indptr[block],
            touching.indices,
            starts,
            panels,
            indptr,
            columns,
            values,
        )
        first = traces.indptr[self._on]
        _copy_rows(
            range(len(self._on)),
            self._on,
            first,
            traces.indices,
            first,
            traces.data.astype(load.dtype),
            indptr,
            columns,
            values,
        )
        return sp.csr_array((values, columns, indptr), shape=traces.shape)


@kernel
def _pieces(indptr: Indices, indices: Indices, skeleton: Indices) -> tuple[Indices, Indices]:
    """Find the connected regions that touch the skeleton. Return their offsets, and their vertices in turn."""
    size = len(indptr) - 1
    seen, rows, offsets = np.zeros(size, np.int32), np.empty(size, np.int32), np.zeros(size + 1, np.int32)
    for v in skeleton:
        seen[v] = 1
    head = end = pieces = 0
    for v in skeleton:
        for seed in indices[indptr[v] : indptr[v + 1]]:
            if not seen[seed]:
                rows[end], seen[seed] = seed, 1
                end += 1
                while head < end:
                    for p in range(indptr[rows[head]], indptr[rows[head] + 1]):
                        rows[end] = indices[p]
                        end += 1 - seen[indices[p]]
                        seen[indices[p]] = 1
                    head += 1
                pieces += 1
                offsets[pieces] = end
    return offsets[: pieces + 1], rows[:end]


@threaded(grain=1024)
def _copy_rows(
    span: range,
    rows: Indices,
    column_starts: Indices,
    from_columns: Indices,
    value_starts: Indices,
    from_values: Vector,
    indptr: Indices,
    columns: Indices,
    values: Vector,
) -> None:
    """Fill some `rows` of a CSR matrix, whose columns and values start at the given places in two other arrays."""
    for k in span:
        start = indptr[rows[k]]
        for t in range(indptr[rows[k] + 1] - start):
            columns[start + t], values[start + t] = from_columns[column_starts[k] + t], from_values[value_starts[k] + t]
