"""The spectral coarse space GenEO (Spillane et al. 2014), in the form of Boutilier (2024, equation 2.19)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..compiled import Indices, Vector
from ..decomposition import Decomposition
from ..decomposition.stack import Stack
from ..sparse import Pattern, as_csr, as_square, first_nonfinite
from .eigen import lowest_modes

_THRESHOLD = 0.3


@dataclass(frozen=True)
class GenEO:
    """The spectral coarse space GenEO, which adapts itself to coefficients of high contrast.

    On each subdomain it solves N_j p = λ D_j A_j D_j p, and takes the function R_jᵀ D_j p for each of the lowest modes.
    Here A_j is the subdomain's block of the matrix, N_j is its Neumann matrix, and D_j is its part of the partition of
    unity. Only the symmetric parts of the matrices are used.

    Parameters
    ----------
    count : int, optional
        The most modes to take from each subdomain.
    threshold : float, optional
        Take only the modes with λ below this number, which is between 0 and 1. The default is 0.3 if there is no
        `count`, and otherwise no limit.
    neumann : sequence of matrices, or callable, optional
        The matrices N_j, as a list or as a function of j. N_j is assembled on subdomain j alone, for the unknowns
        ``decomposition[j]`` in that order. By default it is A_j, with each coupling to the outside added to the
        diagonal. That keeps the row sums of A, as suits a diffusion problem.

    Raises
    ------
    ValueError
        If `count` or `threshold` is out of range.

    References
    ----------
    Spillane et al. (2014), in the form of Boutilier (2024), equation 2.19.

    Examples
    --------
    >>> A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(100, 100), format="csr")
    >>> GenEO(count=2).basis(A, Decomposition.from_matrix(A, 4)).shape
    (100, 8)
    """

    count: int | None = None
    threshold: float | None = None
    neumann: Sequence[Any] | Callable[[int], Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.count is not None and not (isinstance(self.count, Integral) and self.count > 0):
            raise ValueError(f"count must be a positive whole number, not {self.count}")
        if self.threshold is not None and not 0 < self.threshold < 1:
            raise ValueError(f"threshold must be between 0 and 1, where most eigenvalues lie, not {self.threshold}")

    def basis(self, A: sp.csr_array, decomposition: Decomposition) -> sp.csr_array:
        """Solve the eigenproblems, and build the basis.

        Parameters
        ----------
        A : scipy.sparse.csr_array, shape (n, n)
            The matrix, whose symmetric part must be definite.
        decomposition : Decomposition
            The subdomains.

        Returns
        -------
        scipy.sparse.csr_array, shape (n, functions)
            The functions of each subdomain in turn, by ascending λ.

        Raises
        ------
        ValueError
            If a Neumann matrix has the wrong shape or is not finite, or if some 250 modes of one subdomain are below
            the threshold.
        ConvergenceError
            If the eigenvalues do not converge.
        """
        whole, values = Pattern.of(as_csr(A, "the matrix of GenEO"))
        values = (values + values[whole.mirror]) / 2
        stack = Stack(decomposition, whole)
        blocks = stack.pattern.matrix(values[stack.inner])
        if self.neumann is None:
            N = blocks + sp.diags_array(stack.coupling(values[stack.outer]).sum(axis=1))
        else:
            N = self._neumann_blocks(stack.offsets)
        D = decomposition.weights.data
        sign = sp.diags_array(np.where(blocks.diagonal() < 0, -1.0, 1.0))  # A may be negative definite
        B = sign @ sp.diags_array(D) @ blocks @ sp.diags_array(D)
        threshold = self.threshold or (np.inf if self.count else _THRESHOLD)
        with decomposition.communicator.collective_errors():
            modes, selected = lowest_modes(as_csr(sign @ N), as_csr(B), stack.offsets, self.count, threshold)
        return _columns(modes * D[:, None], selected, stack)

    def _neumann_blocks(self, offsets: Indices) -> sp.csr_array:
        """Check the user's Neumann matrices, and return their symmetric parts as one block-diagonal matrix."""
        assert self.neumann is not None
        if not callable(self.neumann) and len(self.neumann) != len(offsets) - 1:
            raise ValueError(f"there are {len(self.neumann)} Neumann matrices for {len(offsets) - 1} subdomains")
        blocks = []
        for j in np.flatnonzero(np.diff(offsets)).tolist():
            name = f"the Neumann matrix of subdomain {j}"
            N = self.neumann(j) if callable(self.neumann) else self.neumann[j]
            blocks.append(as_square(N, offsets[j + 1] - offsets[j], name))
            if bad := first_nonfinite(blocks[-1]):
                raise ValueError(f"{name} is NaN or infinite at {bad}")
        N = sp.block_diag(blocks, format="csr")
        return (N + N.T) / 2


def _columns(modes: Vector, selected: np.ndarray, stack: Stack) -> sp.csr_array:
    """Return a matrix with one column for each selected mode of each block."""
    number = np.cumsum(selected).reshape(selected.shape) - 1
    row, mode = np.nonzero(selected[stack.block])
    entries = modes[row, mode], (stack.rows[row], number[stack.block[row], mode])
    return sp.csr_array(entries, shape=(stack.whole.size, np.count_nonzero(selected)))
