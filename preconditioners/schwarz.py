"""The Schwarz preconditioner, as a SciPy LinearOperator."""

from __future__ import annotations

from typing import Any, Literal, get_args

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .coarse.level import CoarseSpace, Level
from .coarse.trefftz import TREFFTZ
from .compiled import Vector
from .decomposition import Decomposition
from .decomposition.subdomains import as_decomposition
from .sparse import as_square, as_vector, first_nonfinite
from .two_level import TwoLevel

Method = Literal["ras", "additive", "multiplicative"]
Correction = Literal["additive", "hybrid", "deflated", "balanced"]
Local = Literal["lu", "amg"]


class Schwarz(LinearOperator):
    """A one- or two-level overlapping Schwarz preconditioner: ``M @ r`` approximates A⁻¹ r.

    Below, R_j restricts a vector to subdomain j, A_j = R_j A R_jᵀ, and the diagonal matrices D_j are a partition of
    unity. P is the basis of the coarse space, and Q = P (Pᵀ A P)⁻¹ Pᵀ is the coarse solve.

    Parameters
    ----------
    A : sparse matrix or ndarray, shape (n, n)
        A real matrix, symmetric or not. It is never changed.
    decomposition : Decomposition, optional
        The subdomains. The default is ``Decomposition.from_matrix(A)``.
    coarse : CoarseSpace or None, optional
        The coarse space, by default ``Trefftz()``. None gives a one-level method.
    method : {"ras", "additive", "multiplicative"}, optional
        The first level M₁.

        - "ras", restricted additive Schwarz, is Σ R_jᵀ D_j A_j⁻¹ R_j.
        - "additive" is Σ R_jᵀ A_j⁻¹ R_j. It is symmetric, as `cg` needs.
        - "multiplicative" has I − M₁ A = Π (I − R_jᵀ A_j⁻¹ R_j A). Subdomains that do not touch are solved at the same
          time. It runs on one process only.
    correction : {"additive", "hybrid", "deflated", "balanced"}, optional
        How the two levels combine. The default is "balanced" for the additive method, and otherwise "deflated".

        - "additive" is Q + M₁.
        - "hybrid" is Q + (I − Q A) M₁.
        - "deflated" is Q + M₁ (I − A Q).
        - "balanced" is Q + (I − Q A) M₁ (I − A Q).
    local : {"lu", "amg"}, optional
        How A_j⁻¹ is applied: exactly, by a sparse LU, or by one V-cycle of PyAMG's smoothed aggregation.

    Attributes
    ----------
    decomposition : Decomposition
        The subdomains in use.
    coarse : CoarseSpace or None
        The coarse space, as given.
    method, correction : str
        The choices in use.

    Raises
    ------
    SingularError
        If the block of a subdomain is singular. The message names the subdomain.
    ValueError
        If A is not square, does not match the decomposition, or has a NaN or an infinity; or if a choice is unknown.
    TypeError
        If A is complex, or an argument has the wrong type.

    References
    ----------
    Boutilier (2024), sections 2.1.2 and 2.3.2. Restricted additive Schwarz, equation 2.12 there, is due to Cai and
    Sarkis (1999).

    Examples
    --------
    >>> from preconditioners import gmres
    >>> A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(5000, 5000))
    >>> gmres(A, np.ones(5000), Schwarz(A), rtol=1e-6).iterations < 10
    True
    """

    is_linear = True  # tells `gmres` that it need not store the preconditioned vectors

    def __init__(
        self,
        A: Any,
        decomposition: Decomposition | None = None,
        coarse: CoarseSpace | None = TREFFTZ,
        *,
        method: Method = "ras",
        correction: Correction | None = None,
        local: Local = "lu",
    ) -> None:
        self.method = _one_of(Method, method, "method")
        self.correction = _one_of(
            Correction, correction or ("balanced" if method == "additive" else "deflated"), "correction"
        )
        _one_of(Local, local, "local")
        if decomposition is None:
            decomposition = Decomposition.from_matrix(A)
        self.decomposition, self.coarse = as_decomposition(decomposition), coarse
        if method == "multiplicative" and decomposition.communicator.distributed_level:
            raise ValueError("the multiplicative method runs on one process only")
        super().__init__(np.float64, (decomposition.size, decomposition.size))
        self._levels = TwoLevel(self._check_matrix(A), decomposition, coarse, self.method, self.correction, local)

    @property
    def coarse_level(self) -> Level | None:
        """The solver that applies Q, or None if there is one level. On one process it is a `coarse.CoarseLevel`."""
        return self._levels.coarse_level

    @property
    def basis(self) -> sp.csr_array:
        """The coarse basis P: a sparse matrix with one function in each column, and no columns for one level."""
        return self.coarse_level.P if self.coarse_level else sp.csr_array((self.shape[0], 0))

    @property
    def symmetric(self) -> bool:
        """Whether the preconditioner is symmetric when A is, as `cg` needs."""
        return self.method == "additive" and (not self.coarse_level or self.correction in ("additive", "balanced"))

    def plot(self, function: int | None = None) -> Any:
        """Draw the subdomains and the coarse nodes, and beside them one coarse basis function.

        Parameters
        ----------
        function : int, optional
            The column of `basis` to draw. The default is a large one near the middle of the mesh.

        Returns
        -------
        matplotlib.figure.Figure
            The picture. Call its ``savefig`` to write it to a file.

        Raises
        ------
        ValueError
            If the decomposition was not made from a mesh, or there is no such function.
        """
        from .plot import plot

        if self.decomposition.geometry is None:
            raise ValueError("there is no mesh to draw: make the decomposition with Decomposition.from_mesh")
        colours = self.decomposition.colours(self._levels.pattern)
        return plot(self.decomposition.geometry, colours, self.coarse, self.basis, function)

    def update(self, A: Any) -> None:
        """Refactorise the preconditioner for a new matrix, keeping the subdomains and the coarse basis.

        Parameters
        ----------
        A : sparse matrix or ndarray, shape (n, n)
            The new matrix. The orderings are kept too, unless it has nonzero entries in new places.

        Raises
        ------
        SingularError
            If a block is singular. The preconditioner cannot then be applied until an update succeeds.
        ValueError
            If A has another shape, or has a NaN or an infinity.
        """
        self._levels.factorise(self._levels.values_of(self._check_matrix(A)))

    def _check_matrix(self, A: Any) -> sp.csr_array:
        A = as_square(A, self.decomposition.size)
        with self.decomposition.communicator.collective_errors():
            if bad := first_nonfinite(A):
                subdomain = self.decomposition.owner[bad[0]]
                raise ValueError(f"the matrix is NaN or infinite at {bad}, in subdomain {subdomain}")
        return A

    def _matvec(self, r: Any) -> Vector:
        if np.iscomplexobj(r):
            return self._matvec(r.real) + 1j * self._matvec(r.imag)
        return self._levels(as_vector(np.ravel(r), self.shape[0], "the vector"))

    def _matmat(self, R: Any) -> Vector:
        R = R.toarray() if sp.issparse(R) else np.asarray(R)
        return np.stack([self._matvec(r) for r in R.T], axis=1) if R.shape[1] else np.zeros(R.shape)

    def _rmatvec(self, r: Any) -> Vector:
        """Return Mᵀ r, which SciPy's BiCG and QMR need. It is available only if M is symmetric."""
        if self.symmetric and self._levels.pattern.is_symmetric(self._levels.A.data):
            return self._matvec(r)
        raise NotImplementedError("this preconditioner has no transpose; use a solver that needs none, such as GMRES")

    def __str__(self) -> str:
        second = f"{self.correction}, {self.coarse!r}: {self.coarse_level}" if self.coarse_level else "none"
        return (
            f"Schwarz preconditioner for a matrix with {self._levels.A.nnz:,} entries\n"
            f"  subdomains:   {self.decomposition}\n"
            f"  first level:  {self.method}, {self._levels.local}\n"
            f"  second level: {second}"
        )


def _one_of(choices: Any, value: Any, name: str) -> str:
    if value not in get_args(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, get_args(choices)))}, not {value!r}")
    return str(value)
