"""Groups of subdomains that do not touch, and so can be worked on together."""

import numpy as np
import scipy.sparse as sp

from ..compiled import Indices
from ..sparse import Pattern
from .subdomains import Decomposition


def colours(decomposition: Decomposition, pattern: Pattern) -> list[Indices]:
    """First fit. No entry of the matrix couples two subdomains of one colour."""
    communicator, first, own = decomposition.communicator, decomposition._first, decomposition.weights.astype(bool)
    count = int(communicator.sum(len(decomposition)))
    holders = own.T.tocsr()
    holders = communicator.rows(
        sp.csr_array((holders.data * 1.0, holders.indices + first, holders.indptr), (pattern.size, count))
    )
    touching = sp.vstack(communicator.gathered(sp.csr_array(own @ pattern.graph() @ holders)), format="csr")
    colour = np.full(count, -1)
    for j in np.flatnonzero(np.diff(touching.indptr)):
        taken = set(colour[touching.indices[touching.indptr[j] : touching.indptr[j + 1]]].tolist())
        colour[j] = next(c for c in range(len(taken) + 1) if c not in taken)
    return [
        np.flatnonzero(colour[first : first + len(decomposition)] == c).astype(np.int32)
        for c in range(colour.max() + 1)
    ]
