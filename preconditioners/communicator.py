"""The seam between one process and many.

A process holds vectors on its own unknowns, which come first, and then on ghosts: copies of other processes' unknowns.
A vector is *consistent* if its ghosts equal their owners. The algorithms keep their vectors so, and reach beyond their
process only through a Communicator. This one is alone; `petsc/communicator.py` has that of an MPI communicator.
"""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from . import vectors
from .compiled import Indices, Vector
from .krylov.gmres import Gmres
from .krylov.system import KrylovSolver
from .sparse import product

T = TypeVar("T")


class Communicator:
    owned = slice(None)  # of a vector
    level: Any = None  # a class to use for CoarseLevel

    def update_ghosts(self, v: Vector) -> Vector:
        """Make v consistent, in place."""
        return v

    def sum_ghosts(self, v: Vector) -> Vector:
        """The consistent sum of what each process holds for each unknown, in place."""
        return v

    def glued(self, G: sp.csr_array, v: Vector, add: Vector | None = None) -> Vector:
        """The sum of every process's G v, plus a consistent `add`."""
        return product(G, v, add)

    def sum(self, value: T) -> T:
        return value

    def max(self, value: float) -> float:
        return value

    def any(self, flag: object) -> bool:
        return bool(flag)

    def gathered(self, value: T) -> list[T]:
        """Every process's value. It is for set-up and for errors, not for iterations."""
        return [value]

    def dots(self, V: Vector, x: Vector) -> Vector:
        return vectors.dots(V, x)

    def norm(self, x: Vector) -> float:
        return vectors.norm(x)

    def collective_errors(self) -> AbstractContextManager[None]:
        """An error that one process meets inside is raised in all. Nothing inside may use the communicator."""
        return nullcontext()

    def gmres(self, restart: int = 60, flexible: bool = True) -> KrylovSolver:
        return Gmres(restart, flexible)

    def numbered(self, labels: Indices) -> tuple[Indices, int]:
        """Labels from 0 (or −1) on the owned unknowns, made consistent and distinct between ranks; and their count."""
        return labels, int(np.max(labels)) + 1

    def own_rows(self, A: sp.csr_array) -> sp.csr_array:
        """With those of the ghosts empty."""
        return A

    def rows(self, part: sp.csr_array) -> sp.csr_array:
        """Like `sum_ghosts`, for a matrix with a row for each unknown, and columns that all processes share."""
        return part


SERIAL = Communicator()
