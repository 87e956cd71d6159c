"""The second level: Q = P (Pᵀ A P)⁻¹ Pᵀ for the basis P of a coarse space."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import scipy.sparse as sp

from ..compiled import Indices, Unsigned, Vector, kernel, offsets_of, row_indices, threaded, unsigned
from ..decomposition import Decomposition
from ..direct.batch import BatchLU
from ..errors import SingularError
from ..sparse import Pattern, as_csr, first_nonfinite, product
from ..vectors import norm

_SHIFT = 1e-9  # the relative change to the diagonal of a singular coarse matrix
_USUAL_ROW = 96  # the entries allowed at first for a row of the coarse matrix; a longer row costs a second pass


@runtime_checkable
class CoarseSpace(Protocol):
    """What a solver needs of its argument `coarse`. Any object with the method `basis` will do.

    In a parallel run, `basis` is called on each rank, and each rank's columns are taken to be functions of its own. A
    space whose columns are numbered alike on all ranks says so with an attribute ``global_columns = True``.

    Examples
    --------
    One function for each subdomain, which is 1 on the unknowns that it owns:

    >>> from preconditioners import Decomposition, Schwarz
    >>> class Aggregates:
    ...     def basis(self, A, decomposition):
    ...         n = decomposition.size
    ...         return sp.csr_array((np.ones(n), (np.arange(n), decomposition.owner)))
    >>> A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(100, 100))
    >>> Schwarz(A, Decomposition.from_matrix(A, 5), Aggregates()).basis.shape
    (100, 5)
    """

    def basis(self, A: sp.csr_array, decomposition: Decomposition) -> Any:
        """Build the basis of the space. A preconditioner calls this once, and keeps the result through updates.

        Parameters
        ----------
        A : scipy.sparse.csr_array, shape (n, n)
            The matrix of the problem, or its first Jacobian. It must not be changed.
        decomposition : Decomposition
            The subdomains.

        Returns
        -------
        sparse matrix, shape (n, functions)
            The basis P, with one function in each column. Columns may be empty or linearly dependent.
        """


@dataclass(frozen=True)
class Upwinded:
    """A coarse space whose coarse matrix is stabilised by artificial diffusion, for problems with strong advection.

    The Galerkin matrix C = Pᵀ A P is a central scheme, so it oscillates where a flow crosses a whole subdomain in one
    time step. Here, d_ij = min(|c_ij − c_ji| / 2, max(c_ij, c_ji, 0)) is taken from c_ij and added to c_ii. That
    cancels the positive entries which advection causes, keeps the row sums, and leaves a symmetric matrix as it is.

    Parameters
    ----------
    space : CoarseSpace
        The space that gives the basis.
    """

    space: CoarseSpace

    def basis(self, A: sp.csr_array, decomposition: Decomposition) -> Any:
        """Return the basis of `space`.

        Parameters
        ----------
        A : scipy.sparse.csr_array, shape (n, n)
            The matrix.
        decomposition : Decomposition
            The subdomains.

        Returns
        -------
        scipy.sparse.csr_array, shape (n, functions)
            The basis, unchanged.
        """
        return self.space.basis(A, decomposition)


def add_upwind_diffusion(entries: Vector, mirrored: Vector, rows: Indices, diagonal: Any) -> Vector:
    """Return the entries of a coarse matrix, with the artificial diffusion that `Upwinded` describes.

    For each entry (i, j), `mirrored` holds the entry (j, i) and `rows` holds i. `diagonal` has the position of each (i,
    i).
    """
    diffusion = np.minimum(np.abs(entries - mirrored) / 2, np.maximum(entries, mirrored).clip(0))
    entries = entries - diffusion
    entries[diagonal] += np.bincount(rows, diffusion)
    return entries


class Level(Protocol):
    """A coarse solver for the basis `P` and for matrices on the pattern `fine`, on one process or on many."""

    P: sp.csr_array
    fine: Pattern

    def with_pattern(self, pattern: Pattern) -> Level:
        """Return the level with the same basis, for matrices with a wider pattern."""

    def transposed(self) -> Level:
        """Return the level that applies Qᵀ, once it has been factorised with the values of Aᵀ."""

    def factorise(self, values: Vector) -> None:
        """Form and factorise Pᵀ A P, from the values of A on the pattern `fine`."""

    def solve(self, r: Vector, add: Vector | None = None) -> Vector:
        """Return Q r, plus `add` if that is given."""

    def norm(self, r: Vector) -> float:
        """Return ‖Pᵀ r‖₂."""


class CoarseSolver(Protocol):
    """A solver for the coarse matrices on one pattern, which need not be exact, but must be linear."""

    def factorise(self, values: Vector) -> None:
        """Set up for the values of a matrix. Raise SingularError if that fails."""

    def solve(self, b: Vector) -> Vector:
        """Return the solution for the right-hand side b."""

    def transposed(self) -> CoarseSolver:
        """Return the transpose of this solver, which must first be given the values of the transposed matrix."""


class DirectSolver:
    """The exact `CoarseSolver`."""

    def __init__(self, pattern: Pattern) -> None:
        self._lu = BatchLU.whole(pattern, "the coarse matrix")
        self.factorise, self.solve = self._lu.factorise, self._lu.solve_disjoint

    def transposed(self) -> DirectSolver:
        """Return a new solver for the same pattern."""
        return DirectSolver(self._lu.pattern)

    def __str__(self) -> str:
        return str(self._lu)


def coarse_level(space: CoarseSpace, A: sp.csr_array, decomposition: Decomposition, pattern: Pattern) -> Level | None:
    """Build the basis of a space and return its coarse solver, not yet factorised; or None if it is empty."""
    if isinstance(space, type) or not isinstance(space, CoarseSpace):
        raise TypeError(f"coarse must be None or an object with a `basis` method, such as Trefftz(), not {space!r}")
    communicator, upwind = decomposition.communicator, isinstance(space, Upwinded)
    space = space.space if isinstance(space, Upwinded) else space
    P, distributed = _build_basis(space, A, decomposition), communicator.distributed_level
    global_columns = bool(distributed) and getattr(space, "global_columns", False)
    # A global column that is empty on this rank may have entries on another, so it has to stay.
    if not global_columns and not (used := np.bincount(P.indices, P.data != 0, P.shape[1]) > 0).all():
        P = as_csr(P[:, used], allow_complex=True)
    if not communicator.any(P.shape[1]):
        return None
    if distributed:
        return distributed(P, pattern, upwind, communicator, global_columns)
    return CoarseLevel(P, pattern, upwind)


def _build_basis(space: CoarseSpace, A: sp.csr_array, decomposition: Decomposition) -> sp.csr_array:
    """Ask a space for its basis, and check the answer."""
    name = f"the basis from {type(space).__name__}"
    P = as_csr(space.basis(A, decomposition), name, allow_complex=A.dtype.kind == "c")
    if P.shape[0] != A.shape[0]:
        raise ValueError(f"{name} has shape {P.shape}, but needs a row for each of the {A.shape[0]} unknowns")
    if bad := first_nonfinite(P):
        raise ValueError(f"{name} is NaN or infinite at {bad}, in subdomain {decomposition.owner[bad[0]]}")
    return P


class CoarseLevel:
    """The Galerkin solver Q = P (Pᵀ A P)⁻¹ Pᵀ in the span of a basis P, on one process.

    The constructor finds the pattern and the ordering of Pᵀ A P. Call `factorise` with the values of A before `solve`.

    Parameters
    ----------
    P : scipy.sparse.csr_array, shape (n, functions)
        The basis, as `sparse.as_csr` returns it, with no empty column. If it is complex, Pᵀ stands for its conjugate
        transpose.
    pattern : Pattern
        The pattern of A.
    upwind : bool, optional
        Whether to add the artificial diffusion that `Upwinded` describes.
    solver : callable, optional
        Takes the pattern of Pᵀ A P, and returns the solver for it. The default is a sparse LU.

    Attributes
    ----------
    P : scipy.sparse.csr_array
        The basis.
    fine : Pattern
        The pattern of A.
    solver : CoarseSolver
        The solver for Pᵀ A P.

    References
    ----------
    Boutilier (2024), section 2.3.2.
    """

    def __init__(
        self,
        P: sp.csr_array,
        pattern: Pattern,
        upwind: bool = False,
        solver: Callable[[Pattern], CoarseSolver] = DirectSolver,
    ) -> None:
        self.P, self._R, self._upwind, self._new_solver = P, P.T.tocsr().conj(copy=False), upwind, solver
        self.fine = pattern
        arguments = *_structure(self._R), *_structure(pattern), *_structure(P)
        counts, room = np.zeros(P.shape[1], dtype=np.int32), _USUAL_ROW
        while True:
            columns = np.empty((len(counts), room), dtype=np.int32)
            _trace_product(range(len(counts)), *arguments, counts, columns)
            if counts.max() <= room:
                break
            room = counts.max()
        indptr, indices = offsets_of(counts), columns[np.arange(room) < counts[:, None]]
        self._pattern = Pattern(as_csr(sp.csr_array((np.ones(len(indices)), indices, indptr), shape=(P.shape[1],) * 2)))
        self.solver = solver(self._pattern)

    def with_pattern(self, pattern: Pattern) -> CoarseLevel:
        """Make a level with the same basis, for matrices with other entries.

        Parameters
        ----------
        pattern : Pattern
            The new pattern of A.

        Returns
        -------
        CoarseLevel
            The new level, which is not yet factorised.
        """
        return CoarseLevel(self.P, pattern, self._upwind, self._new_solver)

    def transposed(self) -> CoarseLevel:
        """Make the level that applies Qᵀ. It must first be factorised with the values of Aᵀ."""
        other = copy(self)
        other.P, other._R, other.solver = self.P.conj(), self._R.conj(), self.solver.transposed()
        return other

    def factorise(self, values: Vector) -> None:
        """Form and factorise Pᵀ A P.

        Parameters
        ----------
        values : ndarray
            The entries of A, in the order of the pattern `fine`.

        Raises
        ------
        SingularError
            If Pᵀ A P is singular, even after its diagonal is raised by one part in 10⁹.
        """
        coarse = np.empty(len(self._pattern.indices), dtype=values.dtype)
        R, A, P = _structure(self._R), _structure(self.fine), _structure(self.P)
        rows = range(self._pattern.size)
        _triple_product(rows, *R, self._R.data, *A, values, *P, self.P.data, *_structure(self._pattern), coarse)
        if self.P.dtype.kind == "f" and self.fine.is_symmetric(values):
            coarse = (coarse + coarse[self._pattern.mirror]) / 2
        elif self._upwind:
            coarse = add_upwind_diffusion(
                coarse, coarse[self._pattern.mirror], row_indices(self._pattern.indptr), self._pattern.diagonal
            )
        try:
            self.solver.factorise(coarse)
        except SingularError:
            # Dependent columns of P make Pᵀ A P singular. They add nothing to the space, so after a small shift of
            # the diagonal, Q is still the solve in that space.
            coarse[self._pattern.diagonal] *= 1 + _SHIFT
            self.solver.factorise(coarse)

    def solve(self, r: Vector, add: Vector | None = None) -> Vector:
        """Apply the coarse solve.

        Parameters
        ----------
        r : ndarray of float64, shape (n,)
            A residual.
        add : ndarray of float64, shape (n,), optional
            A vector to add to the result.

        Returns
        -------
        ndarray, shape (n,)
            Q r, plus `add`.
        """
        return product(self.P, self.solver.solve(product(self._R, r)), add)

    def norm(self, r: Vector) -> float:
        """Measure a residual in the coarse space.

        Parameters
        ----------
        r : ndarray of float64, shape (n,)
            The residual.

        Returns
        -------
        float
            ‖Pᵀ r‖₂.
        """
        return norm(product(self._R, r))

    def __str__(self) -> str:
        return f"{self.P.shape[1]:,} unknowns, {self.P.nnz / self.P.shape[0]:.1f} basis entries a row, {self.solver}"


def _structure(A: sp.csr_array | Pattern) -> tuple[Unsigned, Unsigned]:
    return unsigned(A.indptr), unsigned(A.indices)


@kernel
def _workspace(size: int, like: Vector) -> tuple[Vector, Unsigned, Unsigned]:
    """Allocate a sparse accumulator: its values, a mark for each place, and a list of the marked places."""
    return np.zeros(size, like.dtype), np.zeros(size, np.uint32), np.zeros(size + 1, np.uint32)


@threaded(grain=16, pieces=2)
def _trace_product(
    span: range,
    r_ptr: Unsigned,
    r_index: Unsigned,
    a_ptr: Unsigned,
    a_index: Unsigned,
    p_ptr: Unsigned,
    p_index: Unsigned,
    counts: Indices,
    columns: Indices,
) -> None:
    """Count the entries in each row of R A P, and list as many of their columns as `columns` has room for."""
    fine_seen, coarse_seen = _workspace(len(a_ptr), counts)[1], _workspace(len(r_ptr), counts)[1]
    for s in span:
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


@threaded(grain=16, pieces=2)
def _triple_product(
    span: range,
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
) -> None:
    """Compute C = R A P one row at a time, so that neither R A nor A P is ever stored."""
    fine, seen, touched = _workspace(len(a_ptr), C)
    coarse = _workspace(len(c_ptr), C)[0]
    for s in span:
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
