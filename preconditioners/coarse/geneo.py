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
    """D_j p, for the lowest modes of N_j p = λ D_j A_j D_j p on each subdomain.

    It takes the `count` lowest, or all with λ under `threshold` (by default 0.3); given both, at most `count` of those.
    `neumann` gives the matrices N_j of the subdomains' own problems, on the unknowns `decomposition[j]` in order:
    a list, or a function of j. Without it, each coupling to the outside is added to the diagonal of A_j, which
    keeps constants in the kernel, as suits diffusion. Only the symmetric parts of the matrices are used.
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
        whole, values = Pattern.of(A)
        values = (values + values[whole.mirror]) / 2
        stack = Stack(decomposition, whole)
        blocks = stack.pattern.matrix(values[stack.inner])
        if self.neumann is None:
            N = blocks + sp.diags_array(stack.coupling(values[stack.outer]).sum(axis=1))
        else:
            N = self._given(stack.offsets)
        D = decomposition.weights.data
        sign = sp.diags_array(np.where(blocks.diagonal() < 0, -1.0, 1.0))  # for those who assemble +Δ
        B = sign @ sp.diags_array(D) @ blocks @ sp.diags_array(D)
        threshold = self.threshold or (np.inf if self.count else _THRESHOLD)
        with decomposition.communicator.collective_errors():
            modes, kept = lowest_modes(as_csr(sign @ N), as_csr(B), stack.offsets, self.count, threshold)
        return _columns(modes * D[:, None], kept, stack)

    def _given(self, offsets: Indices) -> sp.csr_array:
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


def _columns(modes: Vector, kept: np.ndarray, stack: Stack) -> sp.csr_array:
    """One column for each mode that each block keeps."""
    number = np.cumsum(kept).reshape(kept.shape) - 1
    row, mode = np.nonzero(kept[stack.block])
    entries = modes[row, mode], (stack.rows[row], number[stack.block[row], mode])
    return sp.csr_array(entries, shape=(stack.whole.size, np.count_nonzero(kept)))
