"""A decomposition of a user's distributed matrix, and the options that describe it."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..coarse.geneo import GenEO
from ..coarse.level import CoarseSpace
from ..coarse.low_energy import LowEnergy
from ..coarse.nicolaides import Nicolaides
from ..coarse.trefftz import Trefftz
from ..compiled import Indices, Vector
from ..decomposition import Decomposition
from ..decomposition.algebraic import partition_nodes
from ..decomposition.matching import couplings
from ..decomposition.overlap import cores_of, grow
from ..metis import partition
from ..sparse import Pattern, as_csr
from .communicator import MPICommunicator
from .level import SYSTEM
from .matrices import local_block, with_ghost_rows

_SPACES: dict[str, CoarseSpace | None] = {
    "trefftz": Trefftz(),
    "nicolaides": Nicolaides(),
    "lowenergy": LowEnergy(),
    "geneo": GenEO(),
    "none": None,
}


@dataclass(frozen=True)
class Settings:
    """The PETSc options that the PC and the SNES types share."""

    prefix: str = ""
    subdomain_size: int | None = 600
    overlap: int = 2
    coarse: CoarseSpace | None = _SPACES["trefftz"]

    @classmethod
    def read(cls, prefix: str | None) -> "Settings":
        """Read and check the options that follow `prefix` in PETSc's database."""
        options = PETSc.Options(prefix)
        size, overlap = (options.getInt("dd_subdomain_size", 600), options.getInt("dd_overlap", cls.overlap))
        if size < 1 or overlap < 0:
            raise ValueError(
                f"-dd_subdomain_size must be 1 or more, and -dd_overlap 0 or more, not {size} and {overlap}"
            )
        if (name := options.getString("dd_coarse", "trefftz")) not in _SPACES:
            raise ValueError(f"-dd_coarse must be one of {', '.join(_SPACES)}, not {name}")
        return cls(prefix or "", size, overlap, _SPACES[name])


class Halo:
    """A decomposition of a distributed matrix, with the communicator that goes with it.

    Each rank splits its own rows into subdomains: by METIS, or with no `subdomain_size` as `Schwarz` does for a matrix
    alone. Its ghosts are the rows that the overlap reaches, and one more layer of neighbours. The `near_null` space and
    the `nodes` of a system are given for the rank's own rows.

    Attributes
    ----------
    pattern, values
        The rows and columns of A that belong to this rank's unknowns, as they were at first.
    """

    def __init__(
        self, A: PETSc.Mat, settings: Settings, near_null: Vector | None = None, nodes: Indices | None = None
    ) -> None:
        check_type(A)
        comm, (start, stop) = A.comm.tompi4py(), A.getOwnershipRange()
        if not all(comm.allgather(stop > start)):
            raise ValueError("every rank must own a row of the matrix")
        own, layers = _partition(A, settings, near_null, nodes)
        layers, self._structure = max(comm.allgather(layers)), structure_of(A)
        for symmetrise in False, True:  # the graph of A serves, if it turns out to be that of Aᵀ too
            self._ghosts = ghosts = _ghosts(A, layers + 1, symmetrise)
            self.pattern, self.values = Pattern.of(held := self.matrix(A))
            if all(comm.allgather(held.nnz == len(self.values))):
                break
        self.communicator = communicator = MPICommunicator(comm, stop - start, ghosts, settings.prefix)

        graph, unlabelled = self.pattern.matrix(self.values), np.full(len(ghosts), -1)
        owner, _ = communicator.global_labels(np.append(own, unlabelled))
        weights = grow(graph, cores_of(own, self.pattern.size), layers, communicator=communicator)
        self.decomposition = Decomposition(owner, weights, graph, None, communicator, int(owner[0] - own[0]))
        if near_null is not None:
            self.decomposition.near_null = np.column_stack([communicator.with_ghosts(mode) for mode in near_null.T])
        if nodes is not None:
            labels = communicator.global_labels(np.append(nodes, unlabelled))[0]
            self.decomposition.nodes = np.unique(labels, return_inverse=True)[1].astype(np.int32)

    def fits(self, A: PETSc.Mat) -> bool:
        """Tell whether A is the same Mat as before, with the same pattern on every rank. Its values may differ."""
        return not self.communicator.any(structure_of(A) != self._structure)

    def matrix(self, A: PETSc.Mat) -> sp.csr_array:
        """Fetch the rows and columns of A that belong to this rank's unknowns, ghosts included."""
        rows, (start, stop) = with_ghost_rows(A, self._ghosts), A.getOwnershipRange()
        columns, size = rows.indices - start, rows.shape[0]
        others = np.flatnonzero((columns < 0) | (columns >= stop - start))
        found = np.searchsorted(self._ghosts, rows.indices[others])
        columns[others] = np.where(
            np.append(self._ghosts, -1)[found] == rows.indices[others], stop - start + found, size
        )
        held = sp.csr_array((rows.data, columns, rows.indptr), (size, size + 1))[:, :size]
        held.sort_indices()
        return as_csr(held)

    def __str__(self) -> str:
        count, ghosts = self.communicator.sum(
            np.array([len(self.decomposition), len(self.communicator.numbers) - self.communicator.count])
        )
        return f"{count:,.0f} subdomains on {self.communicator.comm.size} ranks, with {ghosts:,.0f} ghosts"


def check_type(A: PETSc.Mat) -> None:
    """Raise TypeError unless A is square and of type AIJ."""
    if A.getType() not in ("seqaij", "mpiaij") or A.getSizes()[0] != A.getSizes()[1]:
        raise TypeError(f"the matrix must be a square one of type aij, not {A.getType()} of sizes {A.getSizes()}")


def _partition(
    A: PETSc.Mat, settings: Settings, near_null: Vector | None, nodes: Indices | None
) -> tuple[Indices, int]:
    """Return the subdomain of each of this rank's rows, and the layers of overlap."""
    pattern, values = Pattern.of(as_csr(local_block(A)))
    if settings.subdomain_size:
        return partition(pattern.graph(), max(1, round(pattern.size / settings.subdomain_size))), settings.overlap
    modes = 1 if near_null is None else near_null.shape[1]
    owner, layers, _ = partition_nodes(couplings(pattern, values, nodes), modes, finest=not A.getAttr(SYSTEM))
    return owner if nodes is None else owner[nodes], layers


def _ghosts(A: PETSc.Mat, layers: int, symmetrise: bool) -> Indices:
    """Return the rows of other ranks that lie within some layers of this rank's, in the graph of A or of A + Aᵀ."""
    (start, stop), both = A.getOwnershipRange(), A.transpose(PETSc.Mat()) if symmetrise else A
    if symmetrise:
        both.axpy(1.0, A, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    around = PETSc.IS().createGeneral(np.arange(start, stop, dtype=PETSc.IntType), PETSc.COMM_SELF)
    both.increaseOverlap(around, layers)
    if symmetrise:
        both.destroy()
    return np.sort(around.indices[(around.indices < start) | (around.indices >= stop)])


def structure_of(A: PETSc.Mat) -> tuple[int, int]:
    """Return a key that changes if the Mat is another, or if its pattern on this rank changes."""
    indptr, indices, _ = A.getValuesCSR()
    return A.id, crc32(indices, crc32(indptr))
