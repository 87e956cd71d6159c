"""One- and two-level Schwarz preconditioners (Boutilier 2024, sections 2.1.2 and 2.3.2)."""

from __future__ import annotations

from typing import Any, Literal, get_args

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from . import local as local_solvers
from .coarse.level import CoarseLevel, CoarseSpace, coarse_level
from .coarse.trefftz import Trefftz
from .compiled import Indices, Vector
from .decomposition import Decomposition
from .sparse import Pattern, as_square, as_vector, first_nonfinite, product

Method = Literal["ras", "additive", "multiplicative"]
Correction = Literal["additive", "hybrid", "deflated", "balanced"]
Local = Literal["lu", "amg"]

TREFFTZ = Trefftz()


class Schwarz(LinearOperator):
    """An overlapping Schwarz preconditioner for a square sparse matrix: `M @ r` approximates A⁻¹ r.

    With no `decomposition`, the graph of A is partitioned. `coarse=None` gives one level.

    `method` is the first level M₁, with A_j = R_j A R_jᵀ:

    - "ras": Σ R_jᵀ D_j A_j⁻¹ R_j (Cai and Sarkis 1999);
    - "additive": Σ R_jᵀ A_j⁻¹ R_j, which is symmetric, for CG;
    - "multiplicative": I − M₁ A = Π (I − R_jᵀ A_j⁻¹ R_j A), with subdomains that do not touch taken together.

    `correction` is how it combines with the coarse solve Q = P (Pᵀ A P)⁻¹ Pᵀ:

    - "additive": Q + M₁;
    - "hybrid": Q + (I − Q A) M₁;
    - "deflated": Q + M₁ (I − A Q), the default;
    - "balanced": Q + (I − Q A) M₁ (I − A Q), which is symmetric, and the default for the additive method.

    `local` is "lu" for exact subdomain solves, or "amg" for one multigrid cycle.

    >>> from preconditioners import gmres
    >>> A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(5000, 5000))
    >>> gmres(A, np.ones(5000), Schwarz(A), rtol=1e-6).iterations < 10
    True
    """

    is_linear = True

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
        self._local_solver = local_solvers.SOLVERS[_one_of(Local, local, "local")]
        if decomposition is None:
            decomposition = Decomposition.from_matrix(A)
        self.decomposition, self.coarse = Decomposition._checked(decomposition), coarse
        self.communicator = decomposition.communicator
        if method == "multiplicative" and self.communicator.level:
            raise ValueError("the multiplicative method runs on one process only")
        super().__init__(np.float64, (decomposition.size, decomposition.size))

        A = self._checked(A)
        self._coarse: CoarseLevel | None = None
        pattern, values = Pattern.of(A)
        self._analyse(pattern)
        self._factorise(values)  # first, so that a singular block is blamed before the coarse space
        self._coarse = None if coarse is None else coarse_level(coarse, self._A, decomposition, self._pattern)
        if self._coarse:
            self._coarse.factorise(self._A.data)

    @property
    def basis(self) -> sp.csr_array:
        """The coarse basis P, one function a column."""
        return self._coarse.P if self._coarse else sp.csr_array((self.shape[0], 0))

    @property
    def symmetric(self) -> bool:
        """Whether M is symmetric when A is, as CG needs."""
        return self.method == "additive" and (not self._coarse or self.correction in ("additive", "balanced"))

    def plot(self, function: int | None = None) -> Any:
        """A matplotlib Figure of the partition, the coarse nodes and one basis function. Call its `savefig`."""
        from .plot import plot

        if self.decomposition.geometry is None:
            raise ValueError("there is no mesh to draw: make the decomposition with Decomposition.from_mesh")
        return plot(
            self.decomposition.geometry, self.decomposition.colours(self._pattern), self.coarse, self.basis, function
        )

    def update(self, A: Any) -> None:
        """Take new values. Orderings and the coarse basis are kept; entries in new places cost a new analysis."""
        self._factorise(self._values(self._checked(A)))

    def _checked(self, A: Any) -> sp.csr_array:
        A = as_square(A, self.decomposition.size)
        with self.communicator.collective_errors():
            if bad := first_nonfinite(A):
                subdomain = self.decomposition.owner[bad[0]]
                raise ValueError(f"the matrix is NaN or infinite at {bad}, in subdomain {subdomain}")
        return A

    def _values(self, A: sp.csr_array) -> Vector:
        pattern, values = self._pattern.holding(A)
        if pattern is not self._pattern:
            pattern, values = self.decomposition._covering(pattern).holding(A)
            self._analyse(pattern)
        return values

    def _analyse(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._local = local = self._local_solver(pattern, self.decomposition)
        weights = self.decomposition.weights.data[local.source] if self.method == "ras" else np.ones(len(local.rows))
        self._glue = local_solvers.glue(local.rows, weights, self.shape[0])
        self._colours = self.decomposition.colours(pattern) if self.method == "multiplicative" else []
        self._coarse = self._coarse and self._coarse.on(pattern)

    def _factorise(self, values: Vector, blocks: Indices | None = None, coarse: bool = True) -> None:
        self._ready = False
        self._A = self._pattern.matrix(values)
        with self.communicator.collective_errors():
            self._local.factorise(values, blocks)
        if self._coarse and coarse:
            self._coarse.factorise(values)
        self._ready = True

    def _matvec(self, r: Any) -> Vector:
        if np.iscomplexobj(r):
            return self._matvec(r.real) + 1j * self._matvec(r.imag)
        if not self._ready:
            raise RuntimeError("the last update failed, so there are no factors: update with a sound matrix first")
        r = as_vector(np.ravel(r), self.shape[0], "the vector")
        if not self._coarse:
            return self._first_level(r)
        Q = self._coarse.solve
        if self.correction == "additive":
            return Q(r, self._first_level(r))
        if self.correction == "hybrid":
            x = self._first_level(r)
        else:
            x = Q(r)
            x = self._first_level(self._residual(r, x), x)
        return x if self.correction == "deflated" else Q(self._residual(r, x), x)

    def _matmat(self, R: Any) -> Vector:
        R = R.toarray() if sp.issparse(R) else np.asarray(R)
        return np.stack([self._matvec(r) for r in R.T], axis=1) if R.shape[1] else np.zeros(R.shape)

    def _rmatvec(self, r: Any) -> Vector:
        """Mᵀ r, for BiCG and QMR."""
        if self.symmetric and self._pattern.is_symmetric(self._A.data):
            return self._matvec(r)
        raise NotImplementedError("this preconditioner has no transpose; use a solver that needs none, such as GMRES")

    def _first_level(self, r: Vector, add: Vector | None = None) -> Vector:
        """M₁ r, plus `add`."""
        if self.method != "multiplicative":
            return self.communicator.glued(self._glue, self._local.solve(r), add)
        x = np.zeros(len(r))
        for blocks in self._colours:
            x = product(self._glue, self._local.solve(self._residual(r, x), blocks), x)
        return x if add is None else x + add

    def _residual(self, r: Vector, x: Vector) -> Vector:
        return product(self._A, x, r, -1.0)

    def __str__(self) -> str:
        second = f"{self.correction}, {self.coarse!r}: {self._coarse}" if self._coarse else "none"
        return (
            f"Schwarz preconditioner for a matrix with {self._A.nnz:,} entries\n"
            f"  subdomains:   {self.decomposition}\n"
            f"  first level:  {self.method}, {self._local}\n"
            f"  second level: {second}"
        )


def _one_of(choices: Any, value: Any, name: str) -> str:
    if value not in get_args(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, get_args(choices)))}, not {value!r}")
    return str(value)
