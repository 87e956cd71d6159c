"""Ghost exchanges and reductions over MPI."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from ..communicator import Communicator, T
from ..compiled import Indices, Vector
from ..sparse import as_csr, product
from ..vectors import dots
from .matrices import Submatrix, assemble

_INSERT, _ADD = PETSc.InsertMode.INSERT_VALUES, PETSc.InsertMode.ADD_VALUES
_FORWARD, _REVERSE = PETSc.ScatterMode.FORWARD, PETSc.ScatterMode.REVERSE


class MPIExchange(Communicator):
    """The communication of `MPICommunicator`, which describes the arguments and adds the distributed solvers."""

    def __init__(self, comm: MPI.Comm, owned: int, ghosts: Indices, prefix: str = "") -> None:
        self.comm, self.prefix, self.count, self.owned = comm, prefix, owned, slice(owned)
        self._buffer = np.zeros(owned + len(ghosts))
        ghosts = ghosts.astype(PETSc.IntType)
        self.vector = PETSc.Vec().createGhostWithArray(ghosts, self._buffer, size=(owned, None), comm=comm)
        self.numbers = np.append(np.arange(*self.vector.getOwnershipRange()), ghosts).astype(PETSc.IntType)
        self.tally: dict[str, float] = defaultdict(float)

    def update_ghosts(self, v: Vector) -> Vector:
        """Copy each owner's value to its ghosts in `v`, in place, and return `v`."""
        self._buffer[: self.count] = v[: self.count]
        with self.timer("exchanges"):
            self.vector.ghostUpdate(_INSERT, _FORWARD)
        v[self.count :] = self._buffer[self.count :]
        return v

    def with_ghosts(self, own: Vector) -> Vector:
        """Return a new consistent vector that has the values `own` on the owned unknowns."""
        return self.update_ghosts(np.append(own, self._buffer[self.count :]))

    def sum_ghosts(self, v: Vector) -> Vector:
        """Replace each entry of `v` by the sum of what all ranks hold for its unknown, in place, and return `v`."""
        self._buffer[:] = v
        with self.timer("exchanges"):
            self.vector.ghostUpdate(_ADD, _REVERSE)
        v[:] = self._buffer
        return self.update_ghosts(v)

    def prolong(self, G: sp.csr_array, v: Vector, add: Vector | None = None) -> Vector:
        """Return the consistent sum of G v over the ranks, plus the consistent vector `add`."""
        total = self.sum_ghosts(product(G, v))
        return total if add is None else total + add

    def sum(self, value: Any) -> Any:
        """Return the sum of `value`, a number or an array, over the ranks. It is in floating point."""
        total = self._reduce(value, MPI.SUM)
        return total if np.ndim(value) else float(total)

    def max(self, value: float) -> float:
        """Return the largest `value` of any rank. A NaN counts as infinity."""
        return float(self._reduce(np.inf if np.isnan(value) else value, MPI.MAX))

    def any(self, flag: object) -> bool:
        """Tell whether `flag` is true on any rank."""
        return bool(self._reduce(bool(flag), MPI.MAX))

    def gathered(self, value: T) -> list[T]:
        """Return the `value` of every rank, in order."""
        return self.comm.allgather(value)

    def dots(self, V: Vector, x: Vector) -> Vector:
        """Return the inner product of `x` with each row of `V`, over the unknowns of all ranks."""
        return self.sum(dots(np.ascontiguousarray(V[:, : self.count]), x[: self.count]))

    def norm(self, x: Vector) -> float:
        """Return the Euclidean norm of `x`, over the unknowns of all ranks."""
        return float(np.sqrt(self.dots(x[None], x)[0]))

    @contextmanager
    def collective_errors(self) -> Iterator[None]:
        """Raise on every rank the exception of the lowest rank that meets one inside this context."""
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        if self.any(failure):
            raise next(filter(None, self.gathered(failure))) from failure

    def global_labels(self, labels: Indices) -> tuple[Indices, int]:
        """Shift each rank's `labels` past those of the lower ranks, and return them with their total number."""
        counts = self.gathered(int(labels[self.owned].max(initial=-1)) + 1)
        shifted = np.where(labels < 0, -1.0, labels + sum(counts[: self.comm.rank]))
        return self.update_ghosts(shifted).astype(np.int32), sum(counts)

    def owned_rows(self, A: sp.csr_array) -> sp.csr_array:
        """Return the sparse matrix `A` with the rows of the ghosts emptied."""
        end = A.indptr[self.count]
        return sp.csr_array((A.data[:end], A.indices[:end], np.minimum(A.indptr, end)), shape=A.shape)

    def sum_rows(self, part: sp.csr_array) -> sp.csr_array:
        """Return this rank's rows of the sum of every rank's sparse matrix `part`."""
        whole = assemble(part, self.numbers, self.count, self.comm)
        return as_csr(Submatrix(self.numbers, np.arange(part.shape[1])).of(whole))

    @contextmanager
    def timer(self, kind: str) -> Iterator[None]:
        """Return a context that adds 1 to ``tally[kind]``, and the seconds inside it to ``tally["waiting"]``."""
        start = perf_counter()
        yield
        self.tally[kind] += 1
        self.tally["waiting"] += perf_counter() - start

    def _reduce(self, value: Any, operation: MPI.Op) -> Vector:
        total = np.array(value, dtype=float)
        with self.timer("reductions"):
            self.comm.Allreduce(MPI.IN_PLACE, total, operation)
        return total
