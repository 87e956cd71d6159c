"""The Schwarz preconditioner, as a SciPy LinearOperator."""

from __future__ import annotations

from textwrap import indent
from typing import Any, Literal, get_args

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .blas import single_threaded_blas
from .coarse.level import CoarseSpace, Level
from .coarse.low_energy import LowEnergy
from .coarse.trefftz import TREFFTZ
from .compiled import Indices, Vector
from .decomposition import Decomposition
from .decomposition.subdomains import as_decomposition, for_system
from .defaults import choose
from .errors import SingularError
from .memory import bytes_held
from .multilevel import count_levels, with_low_energy
from .sparse import Pattern, as_square, as_vector, first_nonfinite
from .two_level import TwoLevel

Method = Literal["ras", "additive", "multiplicative"]
Correction = Literal["additive", "hybrid", "deflated", "balanced", "symmetric"]
Local = Literal["lu", "amg"]


class Schwarz(LinearOperator):
    """An overlapping Schwarz preconditioner: ``M @ r`` approximates A⁻¹ r. It also has ``M.T`` and ``M.H``.

    Below, R_j restricts a vector to subdomain j, A_j = R_j A R_jᵀ, and the diagonal matrices D_j are a partition of
    unity. P is the basis of the coarse space, and Q = P (Pᵀ A P)⁻¹ Pᵀ is the coarse solve.

    Given no decomposition, coarse space, method, correction or local solver, it makes small subdomains along the strong
    couplings of A, and uses the symmetric multiplicative method with `LowEnergy`, on as many levels as A needs. Unless
    A seems definite, it tries that on a random error first, and takes larger subdomains if the error grows.
    ``print(M)`` tells what was chosen.

    Parameters
    ----------
    A : sparse matrix or ndarray, shape (n, n)
        A real or complex matrix, symmetric or not. It is never changed.
    decomposition : Decomposition, optional
        The subdomains. If another choice is given without them, they are ``Decomposition.from_matrix(A)``.
    coarse : CoarseSpace or None, optional
        The coarse space. None gives a one-level method. If another choice is given without it, it is ``Trefftz()``.
    method : {"ras", "additive", "multiplicative"}, optional
        The first level M₁. The default is "multiplicative" with the symmetric correction if A is symmetric or
        Hermitian, so that `cg` can use it. It is "ras" if A is not, or if another correction is given.

        - "ras", restricted additive Schwarz, is Σ R_jᵀ D_j A_j⁻¹ R_j.
        - "additive" is Σ R_jᵀ A_j⁻¹ R_j, which is symmetric.
        - "multiplicative" has I − M₁ A = Π (I − R_jᵀ A_j⁻¹ R_j A). Subdomains that do not touch are solved at the same
          time.
    correction : {"additive", "hybrid", "deflated", "balanced", "symmetric"}, optional
        How the two levels combine. If a method is given, the default is "balanced" for the additive one, and
        otherwise "deflated".

        - "additive" is Q + M₁.
        - "hybrid" is Q + (I − Q A) M₁.
        - "deflated" is Q + M₁ (I − A Q).
        - "balanced" is Q + (I − Q A) M₁ (I − A Q).
        - "symmetric" is a multiplicative sweep, then Q, and then the sweep in reverse.
    local : {"lu", "amg"}, optional
        How A_j⁻¹ is applied: exactly, by an LU, or by one V-cycle of PyAMG's smoothed aggregation.
    near_null : array_like, shape (n, modes), optional
        Vectors that A nearly annihilates away from the boundary, such as the rigid motions in elasticity. `LowEnergy`,
        `Trefftz` and `Nicolaides` multiply their functions by each. The default is a constant for each component.
    block_size : int, optional
        The number of consecutive unknowns that belong to one node. The default is that of a BSR matrix, and otherwise
        1. The decomposition may then be one of the nodes.

    Attributes
    ----------
    decomposition : Decomposition
        The subdomains in use.
    coarse : CoarseSpace or None
        The coarse space in use.
    method, correction : str
        The choices in use.

    Raises
    ------
    SingularError
        If the block of a subdomain is singular. The message names the subdomain.
    ValueError
        If A is not square, does not match the decomposition, or has a NaN or an infinity; or if another argument is out
        of range.
    TypeError
        If an argument has the wrong type.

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
        coarse: CoarseSpace | Literal["default"] | None = "default",
        *,
        method: Method | None = None,
        correction: Correction | None = None,
        local: Local = "lu",
        near_null: Any = None,
        block_size: int | None = None,
    ) -> None:
        _check_choices(method, correction, local)
        given, A = A, as_square(A, allow_complex=True)
        super().__init__(A.dtype, A.shape)
        decomposition = None if decomposition is None else as_decomposition(decomposition)
        modes, nodes = _system(given, A, decomposition, near_null, block_size)
        pattern, values = Pattern.of(A)
        A = pattern.matrix(values)  # frees the converted matrix
        levels, self._reason, self._local = None, "", local
        self._transposed: TwoLevel | None = None
        unnamed = isinstance(coarse, str) and coarse == "default"
        alone = decomposition is None and unnamed and (method, correction, local) == (None, None, "lu")
        if alone and not first_nonfinite(A):
            with single_threaded_blas(self.shape[0]):  # the first norm of a solve comes before any application
                levels, self.coarse, self._reason = choose(pattern, values, modes, nodes)
        if levels is None:
            self.coarse = TREFFTZ if unnamed else coarse  # type: ignore[assignment]
            self.decomposition = Decomposition.from_matrix(A) if decomposition is None else decomposition
            if modes is not None:
                self.decomposition = for_system(self.decomposition, A.shape[0], modes, nodes)
            self._check_matrix(A)
            try:
                levels = self._on_given_subdomains(pattern, values, method, correction)
            except SingularError:
                if not alone:
                    raise
                self.coarse, self._reason = None, f"{self._reason}; the problems that define Trefftz were singular"
                levels = self._on_given_subdomains(pattern, values, method, correction)
        self._levels, self.decomposition = levels, levels.decomposition
        self.method, self.correction = levels.method, levels.correction

    def _on_given_subdomains(
        self, pattern: Pattern, values: Vector, method: str | None, correction: str | None
    ) -> TwoLevel:
        if (method, correction) == (None, None) and self._is_hermitian(pattern, values):
            correction = "symmetric"
        method = method or ("multiplicative" if correction == "symmetric" else "ras")
        correction = correction or ("balanced" if method == "additive" else "deflated")
        if isinstance(self.coarse, LowEnergy) and (method, self._local) == ("multiplicative", "lu"):
            return with_low_energy(pattern, values, self.decomposition, correction=correction)
        return TwoLevel(pattern, values, self.decomposition, self.coarse, method, correction, self._local)

    def _is_hermitian(self, pattern: Pattern, values: Vector) -> bool:
        return not self.decomposition.communicator.any(not pattern.is_symmetric(values, conjugate=True))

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
        balanced = not self.coarse_level or self.correction in ("additive", "balanced")
        return self.correction == "symmetric" or (self.method == "additive" and balanced)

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
        TypeError
            If A is complex, and the first matrix was real.
        """
        self._transposed = None
        self._levels.factorise(self._levels.values_of(self._check_matrix(A).astype(self.dtype, copy=False)))

    def _check_matrix(self, A: Any) -> sp.csr_array:
        A = as_square(A, self.decomposition.size, allow_complex=self.dtype.kind == "c")
        with self.decomposition.communicator.collective_errors():
            if bad := first_nonfinite(A):
                subdomain = self.decomposition.owner[bad[0]]
                raise ValueError(f"the matrix is NaN or infinite at {bad}, in subdomain {subdomain}")
        return A

    def _matvec(self, r: Any) -> Vector:
        return self._apply(self._levels, r)

    def _matmat(self, R: Any) -> Vector:
        R = R.toarray() if sp.issparse(R) else np.asarray(R)
        return np.stack([self._matvec(r) for r in R.T], axis=1) if R.shape[1] else np.zeros(R.shape)

    def _rmatvec(self, r: Any) -> Vector:
        """Return Mᴴ r. Unless M is Hermitian, the first call factorises the transposed blocks."""
        if self._transposed is None:
            pattern, values = self._levels.pattern, self._levels.A.data
            if self.symmetric and self._is_hermitian(pattern, values):
                self._transposed = self._levels
            elif self._local == "amg":
                raise NotImplementedError('with local="amg", only a symmetric preconditioner has a transpose')
            else:
                transposed = self._levels.transposed()
                transposed.factorise(values[pattern.mirror])
                self._transposed = transposed
        return self._matvec(r) if self._transposed is self._levels else self._apply(self._transposed, r.conj()).conj()

    def _apply(self, levels: TwoLevel, r: Any) -> Vector:
        if np.iscomplexobj(r) and self.dtype.kind == "f":
            return self._apply(levels, r.real) + 1j * self._apply(levels, r.imag)
        with single_threaded_blas(self.shape[0]):
            return levels(as_vector(np.ravel(r), self.shape[0], "the vector", self.dtype))

    def __str__(self) -> str:
        levels, megabytes = count_levels(self._levels), bytes_held(self) / 1e6
        return (
            f"Schwarz preconditioner for a matrix with {self._levels.A.nnz:,} entries: "
            f"{levels} level{'s' * (levels > 1)}, {megabytes:,.1f} MB of memory\n"
            + indent(self._levels.describe(self.coarse) + f"\nchosen since: {self._reason}" * bool(self._reason), "  ")
        )


def _check_choices(method: str | None, correction: str | None, local: str) -> None:
    for name, choices, value in (
        ("method", Method, method),
        ("correction", Correction, correction),
        ("local", Local, local),
    ):
        if value not in get_args(choices) and (value is not None or name == "local"):
            raise ValueError(f"{name} must be one of {', '.join(map(repr, get_args(choices)))}, not {value!r}")
    if correction == "symmetric" and method not in (None, "multiplicative"):
        raise ValueError(f'the symmetric correction needs the multiplicative method, not "{method}"')


def _system(
    given: Any, A: sp.csr_array, decomposition: Decomposition | None, near_null: Any, block_size: int | None
) -> tuple[Vector | None, Indices | None]:
    """Check the description of a system. Return its near null space and the node of each unknown, if it has any."""
    n, known = A.shape[0], None if decomposition is None else decomposition.near_null
    if block_size is None:
        rows, columns = getattr(given, "blocksize", (1, 1))
        scalar_mesh = decomposition is not None and decomposition.geometry and decomposition.size == n
        block_size = rows if rows == columns and not scalar_mesh else 1
    if not isinstance(block_size, int | np.integer) or block_size < 1 or n % block_size:
        raise ValueError(f"block_size must be a whole number that divides the {n} unknowns, not {block_size}")
    nodes = np.arange(n, dtype=np.int32) // int(block_size) if block_size > 1 else None
    if near_null is None:
        return known if known is not None or nodes is None else np.tile(np.eye(block_size), (n // block_size, 1)), nodes
    if np.iscomplexobj(near_null) and A.dtype.kind == "f":
        raise TypeError("near_null is complex, but the matrix is real")
    modes = np.asarray(near_null.toarray() if sp.issparse(near_null) else near_null)
    if modes.ndim not in (1, 2) or len(modes) != n or not modes.size:
        raise ValueError(f"near_null must have shape ({n}, modes), with a vector in each column, not {modes.shape}")
    modes = modes.reshape(n, -1).astype(A.dtype if np.iscomplexobj(modes) else float, order="C")
    if not (np.isfinite(modes).all() and modes.any(axis=0).all()):
        raise ValueError("near_null holds a NaN, an infinity, or a vector that is all zero")
    return modes, nodes
