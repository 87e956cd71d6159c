"""The second level: Q = P (Pᵀ A P)⁻¹ Pᵀ for the basis P of a coarse space."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import scipy.sparse as sp
from numba import prange

from ..compiled import Indices, Unsigned, Vector, kernel, n_threads, offsets_of, row_indices, threaded, unsigned
from ..decomposition import Decomposition
from ..direct.batch import BatchLU
from ..errors import SingularError
from ..sparse import Pattern, as_csr, first_nonfinite, product
from ..vectors import norm

_SHIFT = 1e-9
_USUAL_ROW = 96  # entries in a row of the coarse matrix: a longer one costs a second pass


@runtime_checkable
class CoarseSpace(Protocol):
    """Anything with this one method can be the `coarse` of a solver."""

    def basis(self, A: sp.csr_array, decomposition: Decomposition) -> Any:
        """A sparse matrix with one row for each unknown, and one column for each function."""


@dataclass(frozen=True)
class Upwinded:
    """A space whose coarse matrix gets just the diffusion that cancels the positive entries which advection makes.

    Pᵀ A P is a central scheme, and oscillates where a flow crosses a subdomain within one time step.
    """

    space: CoarseSpace

    def basis(self, A: sp.csr_array, decomposition: Decomposition) -> Any:
        return self.space.basis(A, decomposition)


def upwinded(entries: Vector, mirrored: Vector, rows: Indices, diagonal: Any) -> Vector:
    """`mirrored` holds the entry (j, i) for each (i, j), and `diagonal` the place of each (i, i)."""
    diffusion = np.minimum(np.abs(entries - mirrored) / 2, np.maximum(entries, mirrored).clip(0))
    entries = entries - diffusion
    entries[diagonal] += np.bincount(rows, diffusion)
    return entries


def coarse_level(
    space: CoarseSpace, A: sp.csr_array, decomposition: Decomposition, pattern: Pattern
) -> CoarseLevel | None:
    """None if the space is empty."""
    if isinstance(space, type) or not isinstance(space, CoarseSpace):
        raise TypeError(f"coarse must be None or an object with a `basis` method, such as Trefftz(), not {space!r}")
    communicator, upwind = decomposition.communicator, isinstance(space, Upwinded)
    space = space.space if isinstance(space, Upwinded) else space
    P, shared = _checked_basis(space, A, decomposition), bool(communicator.level) and hasattr(space, "_shares_columns")
    if not shared and not (used := np.bincount(P.indices, P.data != 0, P.shape[1]) > 0).all():
        P = as_csr(P[:, used])
    if not communicator.any(P.shape[1]):
        return None
    return (
        communicator.level(P, pattern, upwind, communicator, shared)
        if communicator.level
        else CoarseLevel(P, pattern, upwind)
    )


def _checked_basis(space: CoarseSpace, A: sp.csr_array, decomposition: Decomposition) -> sp.csr_array:
    name = f"the basis from {type(space).__name__}"
    P = as_csr(space.basis(A, decomposition), name)
    if P.shape[0] != A.shape[0]:
        raise ValueError(f"{name} has shape {P.shape}, but needs a row for each of the {A.shape[0]} unknowns")
    if bad := first_nonfinite(P):
        raise ValueError(f"{name} is NaN or infinite at {bad}, in subdomain {decomposition.owner[bad[0]]}")
    return P


class CoarseLevel:
    """The Galerkin matrix Pᵀ A P, with its pattern and ordering found once."""

    def __init__(self, P: sp.csr_array, pattern: Pattern, upwind: bool = False) -> None:
        self.P, self.R, self._upwind = P, P.T.tocsr(), upwind
        self.fine = pattern
        arguments = *_structure(self.R), *_structure(pattern), *_structure(P)
        counts, room = np.zeros(P.shape[1], dtype=np.int32), _USUAL_ROW
        while True:
            columns = np.empty((len(counts), room), dtype=np.int32)
            _trace_product(*arguments, counts, columns, n_threads())
            if counts.max() <= room:
                break
            room = counts.max()
        indptr, indices = offsets_of(counts), columns[np.arange(room) < counts[:, None]]
        self._pattern = Pattern(as_csr(sp.csr_array((np.ones(len(indices)), indices, indptr), shape=(P.shape[1],) * 2)))
        self._lu = BatchLU.whole(self._pattern, "the coarse matrix")

    def on(self, pattern: Pattern) -> CoarseLevel:
        """For matrices with more entries."""
        return CoarseLevel(self.P, pattern, self._upwind)

    def factorise(self, values: Vector) -> None:
        coarse = np.empty(len(self._pattern.indices))
        R, A, P = _structure(self.R), _structure(self.fine), _structure(self.P)
        _triple_product(*R, self.R.data, *A, values, *P, self.P.data, *_structure(self._pattern), coarse, n_threads())
        if self.fine.is_symmetric(values):
            coarse = (coarse + coarse[self._pattern.mirror]) / 2
        elif self._upwind:
            coarse = upwinded(
                coarse, coarse[self._pattern.mirror], row_indices(self._pattern.indptr), self._pattern.diagonal
            )
        try:
            self._lu.factorise(coarse)
        except SingularError:
            # Dependent columns of P span nothing new, and a small shift of the diagonal leaves Q as it should be.
            coarse[self._pattern.diagonal] *= 1 + _SHIFT
            self._lu.factorise(coarse)

    def solve(self, r: Vector, add: Vector | None = None) -> Vector:
        """Q r, plus `add`."""
        return product(self.P, self._lu.solve_disjoint(product(self.R, r)), add)

    def norm(self, r: Vector) -> float:
        """‖Pᵀ r‖"""
        return norm(product(self.R, r))

    def __str__(self) -> str:
        return f"{self.P.shape[1]:,} unknowns, {self.P.nnz / self.P.shape[0]:.1f} basis entries a row, {self._lu}"


def _structure(A: sp.csr_array | Pattern) -> tuple[Unsigned, Unsigned]:
    return unsigned(A.indptr), unsigned(A.indices)


@kernel
def _workspace(size: int) -> tuple[Vector, Unsigned, Unsigned]:
    """A sparse accumulator: values, marks, and the list of places marked."""
    return np.zeros(size), np.zeros(size, np.uint32), np.zeros(size + 1, np.uint32)


@threaded
def _trace_product(
    r_ptr: Unsigned,
    r_index: Unsigned,
    a_ptr: Unsigned,
    a_index: Unsigned,
    p_ptr: Unsigned,
    p_index: Unsigned,
    counts: Indices,
    columns: Indices,
    n_threads: int,
) -> None:
    """Count the entries in each row of R A P, and write down as many as `columns` has room for."""
    for thread in prange(n_threads):
        fine_seen, coarse_seen = _workspace(len(a_ptr))[1], _workspace(len(r_ptr))[1]
        for s in range(thread, len(counts), n_threads):
            mark, counts[s] = s + 1, 0
            for e in range(r_ptr[s], r_ptr[s + 1]):
                for p in range(a_ptr[r_index[e]], a_ptr[r_index[e] + 1]):
                    j = a_index[p]
                    if fine_seen[j] != mark:
                        fine_seen[j] = mark
                        for q in range(p_ptr[j], p_ptr[j + 1]):
                            if coarse_seen[p_index[q]] != mark:
                                coarse_seen[p_index[q]] = mark
                                if counts[s] < columns.shape[1]:
                                    columns[s, counts[s]] = p_index[q]
                                counts[s] += 1


@threaded
def _triple_product(
    r_ptr: Unsigned,
    r_index: Unsigned,
    R: Vector,
    a_ptr: Unsigned,
    a_index: Unsigned,
    A: Vector,
    p_ptr: Unsigned,
    p_index: Unsigned,
    P: Vector,
    c_ptr: Unsigned,
    c_index: Unsigned,
    C: Vector,
    n_threads: int,
) -> None:
    """C = R A P, one row at a time, so that no product of two of them is ever stored."""
    for thread in prange(n_threads):
        fine, seen, touched = _workspace(len(a_ptr))
        coarse = _workspace(len(c_ptr))[0]
        for s in range(thread, len(c_ptr) - 1, n_threads):
            mark, count = s + 1, 0
            for e in range(r_ptr[s], r_ptr[s + 1]):
                for p in range(a_ptr[r_index[e]], a_ptr[r_index[e] + 1]):
                    j = touched[count] = a_index[p]
                    count += seen[j] != mark
                    seen[j] = mark
                    fine[j] += R[e] * A[p]
            for t in range(count):
                j = touched[t]
                weight, fine[j] = fine[j], 0.0
                for q in range(p_ptr[j], p_ptr[j + 1]):
                    coarse[p_index[q]] += weight * P[q]
            for q in range(c_ptr[s], c_ptr[s + 1]):
                C[q], coarse[c_index[q]] = coarse[c_index[q]], 0.0
