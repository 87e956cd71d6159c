"""What `Schwarz` chooses when it is given a matrix alone."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from . import multilevel
from .coarse.level import CoarseSpace
from .coarse.low_energy import LowEnergy
from .communicator import SERIAL, Communicator
from .compiled import Indices, Vector
from .decomposition import Decomposition
from .decomposition.algebraic import overlapping
from .decomposition.matching import aggregates, couplings
from .errors import SingularError
from .krylov.system import Operator
from .sparse import Pattern, product
from .two_level import TwoLevel

_SMALLEST = 900  # a matrix with fewer unknowns is one subdomain
_DIRECT_UP_TO = 2_000_000  # the unknowns of a planar matrix that may be one subdomain, if nothing else works
_WIDE, _WIDE_LAYERS = 256, 4  # the nodes and the overlap of the subdomains of the one-level method
# The most that a trial cycle may multiply an error by. A Krylov method makes up for a few modes that grow slowly. With
# one level, it cannot make up for the many that decay slowly.
_MULTILEVEL_FACTOR, _ONE_LEVEL_FACTOR = 1.5, 0.6


class Choice(NamedTuple):
    """A preconditioner that is ready, its coarse space, and why it was chosen."""

    M: TwoLevel | None  # None stands for large subdomains and `Trefftz`
    coarse: CoarseSpace | None
    reason: str


def choose(pattern: Pattern, values: Vector, near_null: Vector | None, nodes: Indices | None) -> Choice:
    """Try the multilevel method, one level with a wide overlap, and one LU. Keep the first that reduces errors."""
    if pattern.size < _SMALLEST:
        return Choice(None, None, "the matrix is small")
    if len(pattern.indices) <= 3 * pattern.size:
        return Choice(None, None, "the graph is as sparse as a chain, so large blocks are cheap")
    if has_mixed_diagonal(values[pattern.diagonal]):
        return Choice(None, None, "the diagonal has zeros or both signs, so small blocks may be singular")
    with suppress(SingularError):
        M = multilevel.from_matrix(pattern, values, near_null, nodes)
        if M.coarse_level and (reason := why_sound(pattern, values, M, M.coarse_level.P, SERIAL)):
            return Choice(M, LowEnergy(), reason)
        del M
        graph = couplings(pattern, values, nodes)
        owner = next(aggregates(graph, (_WIDE,)))
        weights = overlapping(graph, owner, _WIDE_LAYERS, nodes)
        if weights.nnz < 4 * pattern.size:
            wide = Decomposition(owner if nodes is None else owner[nodes], weights, pattern.matrix(values))
            M = TwoLevel(pattern, values, wide, None, "multiplicative", "symmetric")
            if _reduction(M.A, M, SERIAL) < _ONE_LEVEL_FACTOR:
                return Choice(M, None, "a coarse level made errors grow in a trial, and one level sufficed")
            if pattern.size <= _DIRECT_UP_TO:
                whole = Decomposition.from_matrix(M.A, np.zeros(pattern.size, dtype=np.int32), layers=0)
                M = TwoLevel(pattern, values, whole, None, "additive", "additive")
                return Choice(M, None, "subdomains failed in a trial, and the graph is planar enough for one LU")
    return Choice(None, None, "small subdomains failed in a trial")


def has_mixed_diagonal(diagonal: Vector) -> bool:
    """Tell whether a diagonal has a zero, or is real and has both signs, as that of a saddle point problem does."""
    return bool(not diagonal.all() or (diagonal.dtype.kind == "f" and diagonal.min() < 0 < diagonal.max()))


def why_sound(pattern: Pattern, values: Vector, M: Operator, P: sp.csr_array, communicator: Communicator) -> str:
    """Return why a multilevel method M with the basis P can be trusted for a matrix, or "" if it cannot."""
    A = pattern.matrix(values)
    if not communicator.any(not pattern.is_symmetric(values, conjugate=True)):
        # If A is indefinite because of a shift, the energy of a smooth vector has the wrong sign.
        smooth = communicator.sum_ghosts(product(P, np.ones(P.shape[1], dtype=A.dtype)))
        energy, scale = communicator.dots(
            np.array([product(A, smooth), values[pattern.diagonal] * smooth]), smooth
        ).real
        if energy * np.sign(scale) > -1e-12 * abs(scale):
            return "the matrix is symmetric, and seems definite"
    factor = _reduction(A, M, communicator)
    return f"a trial cycle multiplied an error by {factor:.2g}" if factor < _MULTILEVEL_FACTOR else ""


def _reduction(A: sp.csr_array, M: Operator, communicator: Communicator) -> float:
    """Return the factor by which the second cycle on A x = 0 multiplies a random x. It is NaN after an overflow."""
    x = communicator.update_ghosts(np.random.default_rng(0).uniform(-1, 1, A.shape[0]).astype(A.dtype))
    with np.errstate(over="ignore", invalid="ignore"):
        before = communicator.norm(x := x - M(product(A, x)))
        return communicator.norm(x - M(product(A, x))) / before if before > 1e-8 or np.isnan(before) else 0.0
