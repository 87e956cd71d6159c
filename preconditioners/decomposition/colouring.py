"""Greedy colouring of subdomains."""

import numpy as np
import scipy.sparse as sp

from ..communicator import Communicator
from ..compiled import Indices, Unsigned, kernel, unsigned
from ..sparse import Pattern, as_csr

_ONE = np.uint64(1)


def colour_sets(sets: sp.csr_array, pattern: Pattern, communicator: Communicator) -> Indices:
    """Colour the rows of `sets`, so that no two of a colour overlap or are coupled, on any rank. Empty ones get −1."""
    colour = np.full(sets.shape[0], -1, dtype=np.int32)
    if communicator.distributed_level:  # every rank first colours the graph of all sets that reach another rank
        outer = np.flatnonzero(sets.astype(bool) @ (communicator.sum_ghosts(np.ones(pattern.size)) > 1))
        counts = communicator.gathered(len(outer))
        first, count = sum(counts[: communicator.rank]), sum(counts)
        among = np.full(count, -1, dtype=np.int32)
        if count:
            touching = _touching(sets[outer].astype(bool), first, count, pattern, communicator)
            _colour(as_csr(sp.eye_array(count)), touching, among)
        colour[outer] = among[first : first + len(outer)]
    _colour(sets, pattern, colour)
    return colour


def _touching(own: sp.csr_array, first: int, count: int, pattern: Pattern, communicator: Communicator) -> sp.csr_array:
    """Return the graph of `count` sets, of which this rank's start at `first`. It joins those that are coupled."""
    holders = own.T.tocsr()
    holders = sp.csr_array((holders.data * 1.0, holders.indices + first, holders.indptr), (pattern.size, count))
    rows = sp.csr_array(own @ pattern.graph() @ communicator.sum_rows(holders))
    return as_csr(sp.vstack(communicator.gathered(rows), format="csr"))


def _colour(sets: sp.csr_array, graph: sp.csr_array | Pattern, colour: Indices) -> None:
    _first_fit(*map(unsigned, (sets.indptr, sets.indices, graph.indptr, graph.indices)), colour)


@kernel
def _first_fit(offsets: Unsigned, members: Unsigned, indptr: Unsigned, indices: Unsigned, colour: Indices) -> None:
    """Give each set of vertices whose colour is −1 the first that no set on or beside it has, unless it is empty.

    Each vertex keeps a bit for each colour that holds it. A set that finds all 64 bits taken waits for the next round.
    """
    base, waiting = 0, True
    while waiting:
        held, waiting = np.zeros(len(indptr), np.uint64), False
        for j in range(len(colour)):
            if base <= colour[j] < base + 64:
                for v in members[offsets[j] : offsets[j + 1]]:
                    held[v] |= _ONE << np.uint64(colour[j] - base)
        for j in range(len(colour)):
            block, taken = members[offsets[j] : offsets[j + 1]], np.uint64(0)
            if colour[j] >= 0 or not len(block):
                continue
            for v in block:
                for p in range(indptr[v], indptr[v + 1]):
                    taken |= held[indices[p]]
            bit = ~taken & (taken + _ONE)
            if bit:
                colour[j] = base + int(np.log2(bit) + 0.5)
            waiting |= not bit
            for v in block:
                held[v] |= bit
        base += 64
