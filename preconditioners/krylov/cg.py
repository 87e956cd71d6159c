"""Preconditioned conjugate gradients (Hestenes and Stiefel 1952), with an estimate of the condition number."""

from typing import Any

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ..errors import ConvergenceError
from ..vectors import dot, norm
from .system import LinearResult, System


def cg(
    A: Any, b: Any, M: Any = None, *, x0: Any = None, rtol: float = 1e-8, atol: float = 0.0, max_iterations: int = 1000
) -> LinearResult:
    """Solve a symmetric or Hermitian positive definite system A x = b by preconditioned conjugate gradients.

    The iteration stops when ‖b − A x‖₂ ≤ max(rtol ‖b‖₂, atol). That is the true residual, computed from x.

    Parameters
    ----------
    A : sparse matrix, ndarray, LinearOperator or callable
        The n × n matrix, real or complex, or a function that multiplies a vector by it.
    b : array_like, shape (n,)
        The right-hand side.
    M : sparse matrix, ndarray, LinearOperator or callable, optional
        The preconditioner, which approximates the inverse of A. It must be symmetric and positive definite, as
        ``Schwarz(A)`` is if A is.
    x0 : array_like, shape (n,), optional
        The first guess, by default zero.
    rtol, atol : float, optional
        The relative and the absolute tolerance.
    max_iterations : int, optional
        The most iterations.

    Returns
    -------
    LinearResult
        The solution `x`, the history of the residuals, and `condition`: an estimate from below of the condition number
        of M A.

    Raises
    ------
    ConvergenceError
        If the tolerance is not reached, or A or M proves to be indefinite.
    ValueError
        If M is a `Schwarz` that is not symmetric, the shapes do not match, or the first residual is not finite.

    References
    ----------
    Hestenes and Stiefel (1952); Saad (2003), section 6.7.3, for the estimate.

    Examples
    --------
    >>> result = cg(np.diag([1.0, 2.0, 10.0]), [1.0, 2.0, 10.0])
    >>> result.x.round(8), round(result.condition, 6)
    (array([1., 1., 1.]), 10.0)
    """
    if getattr(M, "symmetric", True) is False:
        raise ValueError(
            'CG needs a symmetric preconditioner: give Schwarz no method and no correction, or method="additive"; '
            "or solve with gmres"
        )
    system = System(A, b, M, x0, rtol, atol)
    x, r, p, rho = system.x0, system.r0, np.zeros_like(system.b), np.inf
    alphas, betas = [], []
    while system.unsolved("CG", max_iterations):
        z = system.M(r)
        rho, before = dot(r, z), rho
        p = z + rho / before * p
        q = system.A(p)
        if not rho * (curvature := dot(p, q)) > 0:
            raise ConvergenceError("CG broke down: the matrix or the preconditioner is not definite", system.residuals)
        x += rho / curvature * p
        r = r - rho / curvature * q
        alphas.append(rho / curvature)
        betas.append(rho / before)
        system.residuals.append(norm(r))
        if system.residuals[-1] <= system.tolerance:
            # Rounding makes the recurrence drift. Check the true residual, and restart from it if it is too large.
            r, rho = system.residual(x), np.inf
            system.residuals[-1] = norm(r)
    return LinearResult(x, system.residuals, _condition(np.array(alphas), np.array(betas[1:])))


def _condition(alphas: np.ndarray, betas: np.ndarray) -> float | None:
    """Return the ratio of the extreme eigenvalues of the Lanczos matrix that CG's coefficients define."""
    if not len(alphas):
        return None
    ritz = eigvalsh_tridiagonal(1 / alphas + np.append(0, betas / alphas[:-1]), np.sqrt(betas) / alphas[:-1])
    return float(ritz[-1] / ritz[0])
