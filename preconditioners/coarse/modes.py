"""Coarse functions for systems: a partition of unity, times each vector of a near null space."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..compiled import Indices, Mask, Vector, kernel, offsets_of, threaded
from ..sparse import as_csr

_DEPENDENT = 1e-10  # a product is dropped if orthogonalisation leaves less than this fraction of it


class Basis(NamedTuple):
    """A coarse basis P, with what a further level needs to know about the coarse matrix."""

    P: sp.csr_array
    near_null: Vector  # P @ near_null is the fine near null space, wherever the functions add up to 1
    nodes: Indices | None  # the function that each column came from, if there are several modes


def with_modes(functions: sp.csr_array, modes: Vector) -> Basis:
    """Multiply each row of `functions` by each column of `modes`, and keep the products that are independent.

    The products of one function are made orthogonal, and as long as the first of them.
    """
    (count, size), k, lengths = functions.shape, modes.shape[1], np.diff(functions.indptr)
    dtype = np.promote_types(functions.dtype, modes.dtype)
    values, coefficients = np.empty(k * functions.nnz, dtype), np.zeros((count, k, k), dtype)
    columns, kept = np.empty(len(values), np.int32), np.zeros((count, k), dtype=bool)
    starts = offsets_of(np.repeat(lengths, k))
    arrays = functions.indptr, functions.indices, functions.data
    _multiply(range(len(kept)), *arrays, modes, columns, values, coefficients, kept)
    R = sp.csr_array((values, columns, starts), shape=(count * k, size))
    P = as_csr((R if kept.all() else R[kept.ravel()]).T, allow_complex=True)
    nodes = (np.cumsum(kept.any(axis=1)) - 1)[np.nonzero(kept)[0]].astype(np.int32) if k > 1 else None
    return Basis(P, coefficients[kept], nodes)


@threaded(grain=16)
def _multiply(
    span: range,
    indptr: Indices,
    indices: Indices,
    data: Vector,
    modes: Vector,
    columns: Indices,
    values: Vector,
    coefficients: Vector,
    kept: Mask,
) -> None:
    k = modes.shape[1]
    for j in span:
        start, length = indptr[j], indptr[j + 1] - indptr[j]
        for m in range(k):
            for t in range(length):
                at, i = k * start + m * length + t, indices[start + t]
                columns[at], values[at] = i, data[start + t] * modes[i, m]
        _orthogonalise(values[k * start : k * (start + length)], length, coefficients[j], kept[j])


@kernel
def _orthogonalise(V: Vector, length: int, C: Vector, kept: Mask) -> None:
    """Run modified Gram-Schmidt on the vectors that lie one after another in V. They were Σ_i C[i, m] V_i."""
    square = 0.0  # of the common length
    for m in range(len(kept)):
        v, before, after = V[m * length : (m + 1) * length], 0.0, 0.0
        for t in range(length):
            before += (v[t].conjugate() * v[t]).real
        for i in range(m):
            if kept[i]:
                q, total = V[i * length : (i + 1) * length], C[i, m]
                for t in range(length):
                    total += q[t].conjugate() * v[t]
                C[i, m] = total = total / square
                for t in range(length):
                    v[t] -= total * q[t]
        for t in range(length):
            after += (v[t].conjugate() * v[t]).real
        if after > _DEPENDENT**2 * before:
            kept[m], square = True, square or after
            C[m, m], scale = np.sqrt(after / square), np.sqrt(square / after)
            for t in range(length):
                v[t] *= scale
