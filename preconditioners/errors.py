"""What can go wrong in a solve. Bad arguments raise the built-in ValueError and TypeError."""

from collections.abc import Sequence

import numpy as np


class SingularError(np.linalg.LinAlgError):
    """A matrix that had to be factorised is singular. The message says which one."""


class ConvergenceError(RuntimeError):
    """An iteration did not reach its tolerance. `residuals` holds the norms that it went through."""

    def __init__(self, message: str, residuals: Sequence[float] = (), linear_iterations: int = 0) -> None:
        super().__init__(message)
        self.residuals = list(residuals)
        self.linear_iterations = linear_iterations
