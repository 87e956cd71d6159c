"""A decomposition of a user's distributed matrix, and the options that describe it."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..coarse.geneo import GenEO
from ..coarse.level import CoarseSpace
from ..coarse.nicolaides import Nicolaides
from ..coarse.trefftz import Trefftz
from ..decomposition import Decomposition
from ..decomposition.overlap import grow
from ..metis import partition
from ..sparse import Pattern, as_csr
from .communicator import MPICommunicator
from .matrices import Submatrix

_SPACES: dict[str, CoarseSpace | None] = {
    "trefftz": Trefftz(),
    "nicolaides": Nicolaides(),
    "geneo": GenEO(),
    "none": None,
}


@dataclass(frozen=True)
class Settings:
    """The PETSc options that the PC and the SNES types share."""

    prefix: str = ""
    subdomain_size: int = 600
    overlap: int = 2
    coarse: CoarseSpace | None = _SPACES["trefftz"]

    @classmethod
    def read(cls, prefix: str | None) -> "Settings":
        """Read and check the options that follow `prefix` in PETSc's database."""
        options = PETSc.Options(prefix)
        size, overlap = (
            options.getInt("dd_subdomain_size", cls.subdomain_size),
            options.getInt("dd_overlap", cls.overlap),
        )
        if size < 1 or overlap < 0:
            raise ValueError(
                f"-dd_subdomain_size must be 1 or more, and -dd_overlap 0 or more, not {size} and {overlap}"
            )
        if (name := options.getString("dd_coarse", "trefftz")) not in _SPACES:
            raise ValueError(f"-dd_coarse must be one of {', '.join(_SPACES)}, not {name}")
        return cls(prefix or "", size, overlap, _SPACES[name])


class Halo:
    """A decomposition of a distributed matrix, with the communicator that goes with it.

    Each rank splits its own rows into subdomains by METIS. Its ghosts are the rows that the overlap reaches, and one
    more layer of neighbours.
    """

    def __init__(self, A: PETSc.Mat, settings: Settings) -> None:
        if A.getType() not in ("seqaij", "mpiaij") or A.getSizes()[0] != A.getSizes()[1]:
            raise TypeError(f"the matrix must be a square one of type aij, not {A.getType()} of sizes {A.getSizes()}")
        comm, (start, stop) = A.comm.tompi4py(), A.getOwnershipRange()
        if not all(comm.allgather(stop > start)):
            raise ValueError("every rank must own a row of the matrix")
        both = A.transpose(PETSc.Mat())
        both.axpy(1.0, A, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        around = PETSc.IS().createGeneral(np.arange(start, stop, dtype=PETSc.IntType), PETSc.COMM_SELF)
        both.increaseOverlap(around, settings.overlap + 1)
        ghosts = np.sort(around.indices[(around.indices < start) | (around.indices >= stop)])
        both.destroy()

        self.communicator = communicator = MPICommunicator(comm, stop - start, ghosts, settings.prefix)
        self._rows, self._structure = Submatrix(communicator.numbers, communicator.numbers), _structure(A)
        graph, size = Pattern(self.matrix(A)).graph(), len(communicator.numbers)
        count = max(1, round(communicator.count / settings.subdomain_size))
        own = partition(as_csr(graph[: communicator.count, : communicator.count]), count)
        cores = sp.csr_array(
            (np.ones(communicator.count, dtype=bool), (own, np.arange(communicator.count, dtype=np.int32))),
            (own.max() + 1, size),
        )
        owner, _ = communicator.global_labels(np.append(own, np.full(len(ghosts), -1)))
        weights = grow(graph, cores, settings.overlap, communicator=communicator)
        self.decomposition = Decomposition(owner, weights, graph, None, communicator, int(owner[0] - own[0]))

    def fits(self, A: PETSc.Mat) -> bool:
        """Tell whether A is the same Mat as before, with the same pattern on every rank. Its values may differ."""
        return not self.communicator.any(_structure(A) != self._structure)

    def matrix(self, A: PETSc.Mat) -> sp.csr_array:
        """Fetch the rows and columns of A that belong to this rank's unknowns, ghosts included."""
        return as_csr(self._rows.of(A))

    def __str__(self) -> str:
        count, ghosts = self.communicator.sum(
            np.array([len(self.decomposition), len(self.communicator.numbers) - self.communicator.count])
        )
        return f"{count:,.0f} subdomains on {self.communicator.comm.size} ranks, with {ghosts:,.0f} ghosts"


def _structure(A: PETSc.Mat) -> tuple[int, int]:
    """Return a key that changes if the Mat is another, or if its pattern on this rank changes."""
    indptr, indices, _ = A.getValuesCSR()
    return A.id, hash((indptr.tobytes(), indices.tobytes()))
