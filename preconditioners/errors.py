"""The errors of a solve. Bad arguments raise the built-in ValueError and TypeError instead."""

from collections.abc import Sequence

import numpy as np


class SingularError(np.linalg.LinAlgError):
    """A matrix that had to be factorised is singular. The message names the matrix, or the subdomain."""


class ConvergenceError(RuntimeError):
    """An iteration did not reach its tolerance.

    Parameters
    ----------
    message : str
        Which method stopped, and why.
    residuals : sequence of float, optional
        The residual norms, from that of the first guess to that of the last iterate.
    linear_iterations : int, optional
        The number of Krylov iterations that were made in all.

    Attributes
    ----------
    residuals : list of float
        As given.
    linear_iterations : int
        As given.
    """

    def __init__(self, message: str, residuals: Sequence[float] = (), linear_iterations: int = 0) -> None:
        super().__init__(message)
        self.residuals = list(residuals)
        self.linear_iterations = linear_iterations
