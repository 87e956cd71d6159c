"""A coarse space of low energy from the matrix alone, after Xu and Zikatanov (2004)."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..compiled import Vector, row_indices
from ..decomposition import Decomposition
from ..first_level import FirstLevel, Multiplicative
from ..sparse import Pattern, as_csr
from .modes import Basis, with_modes


@dataclass(frozen=True)
class LowEnergy:
    """A coarse space with one smooth function on each subdomain, times each vector of the near null space.

    Among all partitions of unity on given subdomains, the one of least energy has the functions R_jᵀ A_j⁻¹ R_j g, for
    some g. Here g is the diagonal of A, and the functions are then scaled to add up to 1. So they follow jumps and
    anisotropy in the coefficients, and cost one solve with the factors that the first level has anyway.

    The near null space is the decomposition's, or else the constant. One sweep of multiplicative Schwarz on A x = 0
    first adapts it to the boundary conditions. The space suits small subdomains, such as `Schwarz` makes by default.

    References
    ----------
    Xu and Zikatanov (2004).

    Examples
    --------
    >>> A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(100, 100), format="csr")
    >>> LowEnergy().basis(A, Decomposition.from_matrix(A, 10)).shape
    (100, 10)
    """

    def basis(self, A: sp.csr_array, decomposition: Decomposition) -> sp.csr_array:
        """Build the basis.

        Parameters
        ----------
        A : scipy.sparse.csr_array, shape (n, n)
            The matrix.
        decomposition : Decomposition
            The subdomains.

        Returns
        -------
        scipy.sparse.csr_array, shape (n, functions)
            The functions of each subdomain in turn.

        Raises
        ------
        SingularError
            If the block of a subdomain is singular.
        """
        pattern, values = Pattern.of(as_csr(A, allow_complex=True))
        first = Multiplicative(pattern, decomposition, "lu")
        with decomposition.communicator.collective_errors():
            first.factorise(pattern.matrix(values), None)
        return low_energy_basis(values[pattern.diagonal], decomposition, first).P


def low_energy_basis(diagonal: Vector, decomposition: Decomposition, first: FirstLevel) -> Basis:
    """Build the basis of `LowEnergy`, from the diagonal of A and a first level that has been factorised."""
    B = np.ones((decomposition.size, 1)) if decomposition.near_null is None else decomposition.near_null
    rows, offsets = first.local.rows, decomposition.weights.indptr
    weights = np.abs(first.local.solve(diagonal * np.linalg.norm(B, axis=1))) + np.finfo(float).tiny
    if decomposition.nodes is not None:  # the unknowns of a node share one weight
        keys = row_indices(offsets).astype(np.int64) * decomposition.size + decomposition.nodes[rows]
        _, node = np.unique(keys, return_inverse=True)
        weights = np.bincount(node, weights).astype(float, copy=False)[node]
    totals = np.bincount(rows, weights, decomposition.size).astype(float, copy=False)
    weights /= decomposition.communicator.sum_ghosts(totals)[rows]
    zero = np.zeros_like(diagonal)
    modes = np.column_stack([first.correct(zero, mode.astype(zero.dtype), False) for mode in B.T])
    return with_modes(sp.csr_array((weights, rows, offsets), shape=decomposition.weights.shape), modes)
