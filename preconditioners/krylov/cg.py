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
    """Solve A x = b until ‖b − A x‖ ≤ max(rtol ‖b‖, atol), or raise ConvergenceError.

    A and M must be symmetric and positive definite, as `Schwarz(A, method="additive")` is. The result's
    `condition` estimates that of M A from below, by the Lanczos matrix (Saad 2003, section 6.7.3).
    """
    if getattr(M, "symmetric", True) is False:
        raise ValueError('CG needs a symmetric preconditioner: use method="additive", or solve with gmres')
    system = System(A, b, M, x0, rtol, atol)
    x, r, p, rho = system.x0, system.r0, np.zeros(len(system.b)), np.inf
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
        if system.residuals[-1] <= system.tolerance:  # the recurrence can drift from the truth: if so, start afresh
            r, rho = system.residual(x), np.inf
            system.residuals[-1] = norm(r)
    return LinearResult(x, system.residuals, _condition(np.array(alphas), np.array(betas[1:])))


def _condition(alphas: np.ndarray, betas: np.ndarray) -> float | None:
    if not len(alphas):
        return None
    ritz = eigvalsh_tridiagonal(1 / alphas + np.append(0, betas / alphas[:-1]), np.sqrt(betas) / alphas[:-1])
    return float(ritz[-1] / ritz[0])
