"""The stationary iteration, which uses a preconditioner as a solver."""

from typing import Any

import numpy as np

from ..vectors import norm
from .system import LinearResult, System


def stationary(
    A: Any, b: Any, M: Any, *, x0: Any = None, rtol: float = 1e-8, atol: float = 0.0, max_iterations: int = 1000
) -> LinearResult:
    """Solve A x = b by repeating x ← x + M (b − A x).

    The iteration stops when ‖b − A x‖₂ ≤ max(rtol ‖b‖₂, atol). It converges only if the spectral radius of I − M A is
    below 1. A `Schwarz` with the additive method or the additive correction does not meet that, because it corrects
    some errors twice.

    Parameters
    ----------
    A : sparse matrix, ndarray, LinearOperator or callable
        The n × n matrix, real or complex, or a function that multiplies a vector by it.
    b : array_like, shape (n,)
        The right-hand side.
    M : sparse matrix, ndarray, LinearOperator or callable
        The preconditioner, which approximates the inverse of A.
    x0 : array_like, shape (n,), optional
        The first guess, by default zero.
    rtol, atol : float, optional
        The relative and the absolute tolerance.
    max_iterations : int, optional
        The most iterations.

    Returns
    -------
    LinearResult
        The solution `x`, and the history of the residuals.

    Raises
    ------
    ConvergenceError
        If the tolerance is not reached, or the residual becomes NaN or infinite.
    ValueError
        If the shapes do not match, or the first residual is not finite.

    References
    ----------
    Boutilier (2024), equation 2.36, which is this iteration with ``Schwarz(A, correction="hybrid")``.

    Examples
    --------
    Jacobi's method:

    >>> A = np.array([[2.0, 1.0], [1.0, 4.0]])
    >>> stationary(A, [3.0, 5.0], lambda r: r / A.diagonal()).x.round(6)
    array([1., 1.])
    """
    system = System(A, b, M, x0, rtol, atol)
    x, r = system.x0, system.r0
    with np.errstate(over="ignore", invalid="ignore"):
        while system.unsolved("The stationary iteration", max_iterations):
            x += system.M(r)
            r = system.residual(x)
            system.residuals.append(norm(r))
    return LinearResult(x, system.residuals)
