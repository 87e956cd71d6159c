"""GMRES over many ranks, by PETSc's KSP."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..compiled import Vector
from ..errors import ConvergenceError
from ..krylov.system import LinearResult
from ..sparse import product
from .exchange import MPIExchange


class _Shell:
    """The context of a Python Mat or PC. It applies `function` to the owned entries; None is the identity."""

    function: Callable[[Vector], Vector] | None = None

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y to the function of x. PETSc calls this."""
        y.array[:] = self.function(x.array_r)[: y.local_size] if self.function else x.array_r

    apply = mult


class DistributedGmres:
    """PETSc's flexible GMRES. It is preconditioned on the right, so it measures ‖b − A x‖₂ as `gmres` does."""

    def __init__(self, communicator: MPIExchange, restart: int) -> None:
        self._communicator, like, prefix = communicator, communicator.vector, communicator.prefix
        self._A, self._M, sizes = _Shell(), _Shell(), like.getSizes()
        operator = PETSc.Mat().createPython((sizes, sizes), self._A, comm=like.comm)
        operator.setUp()
        self._x, self._b = operator.createVecs()
        self._ksp = ksp = PETSc.KSP().create(like.comm)
        ksp.setOptionsPrefix(f"{prefix}dd_")
        ksp.setOperators(operator)
        ksp.setType("fgmres")
        ksp.setGMRESRestart(restart)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(self._M)
        ksp.setFromOptions()

    def solve(self, A: Any, b: Vector, M: Any, rtol: float, max_iterations: int) -> LinearResult:
        """Solve A x = b from x = 0 until ‖b − A x‖₂ ≤ rtol ‖b‖₂, or raise ConvergenceError. M may be None."""
        with_ghosts, multiply = self._communicator.with_ghosts, (lambda x: product(A, x)) if sp.issparse(A) else A
        self._A.function, self._M.function = lambda x: multiply(with_ghosts(x)), M and (lambda r: M(with_ghosts(r)))
        self._b.array[:] = b[: self._b.local_size]
        self._ksp.setTolerances(rtol=rtol, atol=0.0, max_it=max_iterations)
        self._ksp.setConvergenceHistory(max_iterations + 50, reset=True)
        try:
            self._ksp.solve(self._b, self._x)
        finally:
            self._A.function = self._M.function = None
        history = self._ksp.getConvergenceHistory().tolist() or [np.nan]
        residuals = history[: self._ksp.its] + history[-1:]
        self._communicator.tally["reductions"] += 2 * len(residuals)
        if not self._ksp.is_converged:
            raise ConvergenceError(
                f"GMRES did not converge: the residual went from {residuals[0]:.3g} to {residuals[-1]:.3g} "
                f"in {len(residuals) - 1} iterations",
                residuals,
                len(residuals) - 1,
            )
        return LinearResult(with_ghosts(self._x.array_r), residuals)
