"""The stationary iteration: a Schwarz method as a solver of its own (Boutilier 2024, equation 2.36)."""

from typing import Any

import numpy as np

from ..vectors import norm
from .system import LinearResult, System


def stationary(
    A: Any, b: Any, M: Any, *, x0: Any = None, rtol: float = 1e-8, atol: float = 0.0, max_iterations: int = 1000
) -> LinearResult:
    """Repeat x ← x + M (b − A x) until ‖b − A x‖ ≤ max(rtol ‖b‖, atol), or raise ConvergenceError.

    It diverges for an additive method or correction, which counts the overlap twice.
    """
    system = System(A, b, M, x0, rtol, atol)
    x, r = system.x0, system.r0
    with np.errstate(over="ignore", invalid="ignore"):
        while system.unsolved("The stationary iteration", max_iterations):
            x += system.M(r)
            r = system.residual(x)
            system.residuals.append(norm(r))
    return LinearResult(x, system.residuals)
