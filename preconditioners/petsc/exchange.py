"""Ghost exchanges and reductions over MPI."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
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
from .matrices import assemble, with_ghost_rows

_INSERT, _ADD = PETSc.InsertMode.INSERT_VALUES, PETSc.InsertMode.ADD_VALUES
_FORWARD, _REVERSE = PETSc.ScatterMode.FORWARD, PETSc.ScatterMode.REVERSE


class MPIExchange(Communicator):
    """The communication of `MPICommunicator`, which describes the arguments and adds the distributed solvers."""

    def __init__(self, comm: MPI.Comm, owned: int, ghosts: Indices, prefix: str = "") -> None:
        self.comm, self.prefix, self.count, self.owned = comm, prefix, owned, slice(owned)
        self.rank, self._buffer = comm.rank, np.zeros(owned + len(ghosts))
        ghosts = ghosts.astype(PETSc.IntType)
        self.vector = PETSc.Vec().createGhostWithArray(ghosts, self._buffer, size=(owned, None), comm=comm)
        self.numbers = np.append(np.arange(*self.vector.getOwnershipRange()), ghosts).astype(PETSc.IntType)
        self.tally: dict[str, float] = defaultdict(float)

    def update_ghosts(self, v: Vector) -> Vector:
        self._buffer[: self.count] = v[: self.count]
        with self.timer("exchanges"):
            self.vector.ghostUpdate(_INSERT, _FORWARD)
        v[self.count :] = self._buffer[self.count :]
        return v

    def with_ghosts(self, own: Vector) -> Vector:
        """Extend values on the owned unknowns to the ghosts.

        Parameters
        ----------
        own : ndarray
            The values on the owned unknowns.

        Returns
        -------
        ndarray
            A new, consistent vector.
        """
        return self.update_ghosts(np.append(own, self._buffer[self.count :]))

    def sum_ghosts(self, v: Vector) -> Vector:
        self._buffer[:] = v
        with self.timer("exchanges"):
            self.vector.ghostUpdate(_ADD, _REVERSE)
        v[:] = self._buffer
        return self.update_ghosts(v)

    @contextmanager
    def sharing_changes(self, v: Vector) -> Iterator[None]:
        shared, exchange = self._interface
        before = v[shared]
        yield
        v[shared] = before + exchange.sum_ghosts(v[shared] - before)

    @cached_property
    def _interface(self) -> tuple[Indices, "MPIExchange"]:
        """The unknowns that another rank holds too, and an exchange for those alone."""
        shared = np.flatnonzero(self.sum_ghosts(np.ones(len(self.numbers))) > 1).astype(np.int32)
        labels = np.full(len(self.numbers), -1, dtype=np.int32)
        labels[shared] = np.arange(len(shared))
        ghosts = self.global_labels(labels)[0][self.count :]
        exchange = MPIExchange(self.comm, len(shared) - len(ghosts), ghosts)
        exchange.tally = self.tally
        return shared, exchange

    def prolong(self, G: sp.csr_array, v: Vector, add: Vector | None = None) -> Vector:
        total = self.sum_ghosts(product(G, v))
        return total if add is None else total + add

    def sum(self, value: Any) -> Any:
        total = self._reduce(value, MPI.SUM)
        return total if np.ndim(value) else float(total)

    def max(self, value: float) -> float:
        return float(self._reduce(np.inf if np.isnan(value) else value, MPI.MAX))

    def any(self, flag: object) -> bool:
        return bool(self._reduce(bool(flag), MPI.MAX))

    def gathered(self, value: T) -> list[T]:
        return self.comm.allgather(value)

    def dots(self, V: Vector, x: Vector) -> Vector:
        return self.sum(dots(np.ascontiguousarray(V[:, : self.count]), x[: self.count]))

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

    def global_labels(self, labels: Indices) -> tuple[Indices, int]:
        counts = self.gathered(int(labels[self.owned].max(initial=-1)) + 1)
        shifted = np.where(labels < 0, -1.0, labels + sum(counts[: self.comm.rank]))
        return self.update_ghosts(shifted).astype(np.int32), sum(counts)

    def owned_rows(self, A: sp.csr_array) -> sp.csr_array:
        end = A.indptr[self.count]
        return sp.csr_array((A.data[:end], A.indices[:end], np.minimum(A.indptr, end)), shape=A.shape)

    def sum_rows(self, part: sp.csr_array) -> sp.csr_array:
        shared, exchange = self._interface
        whole, rows = assemble(part[shared], exchange.numbers, exchange.count, self.comm), np.arange(part.shape[0])
        rows[shared] = len(rows) + np.arange(len(shared))
        return as_csr(sp.vstack([part, with_ghost_rows(whole, exchange.numbers[exchange.count :])], format="csr")[rows])

    @contextmanager
    def timer(self, kind: str) -> Iterator[None]:
        """Return a context that counts one communication, and adds its seconds to ``tally["waiting"]``.

        Parameters
        ----------
        kind : str
            The entry of `tally` to add 1 to.
        """
        start = perf_counter()
        yield
        self.tally[kind] += 1
        self.tally["waiting"] += perf_counter() - start

    def _reduce(self, value: Any, operation: MPI.Op) -> Vector:
        total = np.array(value, dtype=float)
        with self.timer("reductions"):
            self.comm.Allreduce(MPI.IN_PLACE, total, operation)
        return total
