"""Groups of subdomains that do not touch, and so can be worked on together."""

import numpy as np
import scipy.sparse as sp

from ..compiled import Indices
from ..sparse import Pattern
from .subdomains import Decomposition


def colours(decomposition: Decomposition, pattern: Pattern) -> list[Indices]:
    """First fit. No entry of the matrix couples two subdomains of one colour."""
    members = decomposition.weights.astype(bool)
    touching = sp.csr_array(members @ pattern.graph() @ members.T)
    colour = np.full(len(decomposition), -1)
    for j in np.flatnonzero(np.diff(touching.indptr)):
        taken = set(colour[touching.indices[touching.indptr[j] : touching.indptr[j + 1]]].tolist())
        colour[j] = next(c for c in range(len(taken) + 1) if c not in taken)
    return [np.flatnonzero(colour == c).astype(np.int32) for c in range(colour.max() + 1)]
