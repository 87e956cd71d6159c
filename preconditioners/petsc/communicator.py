"""The communicator of an MPI communicator. Vectors travel through a ghosted Vec, and Krylov's method is a KSP."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from .. import vectors
from ..communicator import Communicator, T
from ..compiled import Indices, Vector
from ..errors import ConvergenceError
from ..krylov.system import KrylovSolver, LinearResult
from ..sparse import as_csr, product
from .level import DistributedLevel
from .matrices import Rows, assembled

_INSERT, _ADD = PETSc.InsertMode.INSERT_VALUES, PETSc.InsertMode.ADD_VALUES
_FORWARD, _REVERSE = PETSc.ScatterMode.FORWARD, PETSc.ScatterMode.REVERSE


class MPICommunicator(Communicator):
    """`tally` counts the exchanges and the reductions, and the seconds "waiting" in them."""

    level = DistributedLevel

    def __init__(self, comm: MPI.Comm, owned: int, ghosts: Indices, prefix: str = "") -> None:
        self.comm, self.prefix, self.count, self.owned = comm, prefix, owned, slice(owned)
        self._buffer = np.zeros(owned + len(ghosts))
        ghosts = ghosts.astype(PETSc.IntType)
        self.vector = PETSc.Vec().createGhostWithArray(ghosts, self._buffer, size=(owned, None), comm=comm)
        self.numbers = np.append(np.arange(*self.vector.getOwnershipRange()), ghosts).astype(PETSc.IntType)
        self.tally: dict[str, float] = defaultdict(float)

    def update_ghosts(self, v: Vector) -> Vector:
        self._buffer[: self.count] = v[: self.count]
        with self.counted("exchanges"):
            self.vector.ghostUpdate(_INSERT, _FORWARD)
        v[self.count :] = self._buffer[self.count :]
        return v

    def spread(self, own: Vector) -> Vector:
        """The consistent vector with these values on the owned unknowns."""
        return self.update_ghosts(np.append(own, self._buffer[self.count :]))

    def sum_ghosts(self, v: Vector) -> Vector:
        self._buffer[:] = v
        with self.counted("exchanges"):
            self.vector.ghostUpdate(_ADD, _REVERSE)
        v[:] = self._buffer
        return self.update_ghosts(v)

    def glued(self, G: sp.csr_array, v: Vector, add: Vector | None = None) -> Vector:
        total = self.sum_ghosts(product(G, v))
        return total if add is None else total + add

    def sum(self, value: Any) -> Any:
        total = self._reduced(value, MPI.SUM)
        return total if np.ndim(value) else float(total)

    def max(self, value: float) -> float:
        return float(self._reduced(np.inf if np.isnan(value) else value, MPI.MAX))

    def any(self, flag: object) -> bool:
        return bool(self._reduced(bool(flag), MPI.MAX))

    def gathered(self, value: T) -> list[T]:
        return self.comm.allgather(value)

    def dots(self, V: Vector, x: Vector) -> Vector:
        return self.sum(vectors.dots(np.ascontiguousarray(V[:, : self.count]), x[: self.count]))

    def norm(self, x: Vector) -> float:
        return float(np.sqrt(self.dots(x[None], x)[0]))

    @contextmanager
    def collective_errors(self) -> Iterator[None]:
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        if self.any(failure):
            raise next(filter(None, self.gathered(failure))) from failure

    def gmres(self, restart: int = 60, flexible: bool = True) -> KrylovSolver:
        return _Krylov(self, restart)

    def numbered(self, labels: Indices) -> tuple[Indices, int]:
        counts = self.gathered(int(labels[self.owned].max(initial=-1)) + 1)
        shifted = np.where(labels < 0, -1.0, labels + sum(counts[: self.comm.rank]))
        return self.update_ghosts(shifted).astype(np.int32), sum(counts)

    def own_rows(self, A: sp.csr_array) -> sp.csr_array:
        end = A.indptr[self.count]
        return sp.csr_array((A.data[:end], A.indices[:end], np.minimum(A.indptr, end)), shape=A.shape)

    def rows(self, part: sp.csr_array) -> sp.csr_array:
        whole = assembled(part, self.numbers, self.count, self.comm)
        return as_csr(Rows(self.numbers, np.arange(part.shape[1])).of(whole))

    @contextmanager
    def counted(self, kind: str) -> Iterator[None]:
        start = perf_counter()
        yield
        self.tally[kind] += 1
        self.tally["waiting"] += perf_counter() - start

    def _reduced(self, value: Any, operation: MPI.Op) -> Vector:
        total = np.array(value, dtype=float)
        with self.counted("reductions"):
            self.comm.Allreduce(MPI.IN_PLACE, total, operation)
        return total


class _Shell:
    """A function of the owned entries, as a Python Mat or PC."""

    function: Callable[[Vector], Vector] | None = None

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self.function(x.array_r)[: y.local_size] if self.function else x.array_r

    apply = mult


class _Krylov:
    """Flexible GMRES on the true residual, as in the serial solver."""

    def __init__(self, communicator: MPICommunicator, restart: int) -> None:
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
        spread, multiply = self._communicator.spread, (lambda x: product(A, x)) if sp.issparse(A) else A
        self._A.function, self._M.function = lambda x: multiply(spread(x)), M and (lambda r: M @ spread(r))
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
        return LinearResult(spread(self._x.array_r), residuals)
