"""Dealing the subdomains of a decomposition to processes."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from .communicator import SERIAL, Communicator
from .compiled import Indices, Vector
from .decomposition import Decomposition
from .sparse import as_csr

__all__ = ["SERIAL", "Communicator", "Distribution", "GivenRows", "LocalDecomposition", "assign_ranks"]


def assign_ranks(centres: Vector, work: Vector, ranks: int, patches_per_rank: int = 1) -> NDArray[np.intp]:
    """A rank for each subdomain: `patches_per_rank` compact patches of equal work each.

    Several patches, far apart, keep the ranks even while the work moves.
    """
    patch, busy = np.zeros(len(work), dtype=np.intp), np.flatnonzero(work)
    if len(busy) < ranks:
        raise ValueError(f"{ranks} ranks need as many subdomains, but there are {len(busy)}")
    pending = [(busy, 0, ranks * max(1, min(patches_per_rank, len(busy) // (2 * ranks))))]
    while pending:  # recursive coordinate bisection
        members, first, count = pending.pop()
        patch[members], half = first, count // 2
        if half:
            members = members[np.argsort(centres[members, np.argmax(np.ptp(centres[members], axis=0))], kind="stable")]
            before = np.cumsum(work[members]) - work[members] / 2
            cut = np.clip(
                np.searchsorted(before, work[members].sum() * half / count), half, len(members) - count + half
            )
            pending += [(members[:cut], first, half), (members[cut:], first + half, count - half)]
    round_, seat = np.divmod(patch, ranks)
    return np.where(round_ % 2, ranks - 1 - seat, seat)  # there and back


@dataclass(frozen=True)
class LocalDecomposition:
    """What one rank needs of a decomposition. Its unknowns are its own, the rest of its subdomains', and their rim."""

    unknowns: Indices  # their numbers in the whole
    owned: int
    inner: int  # how many are in its subdomains, and so have all their neighbours here
    ghosts: Indices  # in the numbering that counts through the ranks' own unknowns in turn
    owner: Indices  # in the like numbering of the subdomains
    first: int  # its first subdomain in that
    weights: sp.csr_array
    graph: sp.csr_array

    def decomposition(self, communicator: Communicator) -> Decomposition:
        return Decomposition(self.owner, self.weights, self.graph, None, communicator, self.first)


class Distribution:
    """Each subdomain goes to one rank, with the unknowns that it owns. `graph` has every coupling of the unknowns."""

    def __init__(self, decomposition: Decomposition, graph: sp.csr_array, rank_of: NDArray[np.intp]) -> None:
        self._decomposition, self._graph, self.rank_of = decomposition, graph, rank_of
        self._rank_of_unknown = rank_of[decomposition.owner]
        self._subdomain, self._unknown = (
            np.argsort(np.argsort(ranks, kind="stable")).astype(np.int32) for ranks in (rank_of, self._rank_of_unknown)
        )

    def share(self, rank: int, also: ArrayLike = ()) -> LocalDecomposition:
        """`also` lists unknowns that the rim must have."""
        weights, owned = (
            self._decomposition.weights[self.rank_of == rank],
            np.flatnonzero(self._rank_of_unknown == rank),
        )
        inner = np.append(owned, np.setdiff1d(weights.indices, owned))
        rim = np.setdiff1d(np.append(self._graph[inner].indices, np.asarray(also, dtype=int)), inner)
        unknowns = np.append(inner, rim).astype(np.int32)
        return LocalDecomposition(
            unknowns,
            len(owned),
            len(inner),
            self._unknown[unknowns[len(owned) :]],
            self._subdomain[self._decomposition.owner[unknowns]],
            int((self.rank_of < rank).sum()),
            as_csr(weights[:, unknowns]),
            as_csr(self._graph[unknowns][:, unknowns]),
        )


@dataclass(frozen=True)
class GivenRows:
    """A coarse space from a rank's own rows of a basis that was made for the whole."""

    P: sp.csr_array
    _shares_columns = True

    def basis(self, A: sp.csr_array, decomposition: Decomposition) -> sp.csr_array:
        P = self.P.copy()
        P.resize(decomposition.size, P.shape[1])
        return P
