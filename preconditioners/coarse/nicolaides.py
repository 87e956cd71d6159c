"""The coarse space of Nicolaides (1987), and its enrichment by Boutilier (2024, section 2.1.3)."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..decomposition import Decomposition
from ..decomposition.stack import Stack
from ..sparse import Pattern


@dataclass(frozen=True)
class Nicolaides:
    """The partition of unity itself: one function for each subdomain.

    With `components`, one for each connected part of a subdomain, which matters where holes cut it in pieces.
    """

    components: bool = True

    def basis(self, A: sp.csr_array, decomposition: Decomposition) -> sp.csr_array:
        weights = decomposition.weights
        if not self.components:
            return sp.csr_array(weights.T)
        stack = Stack(decomposition, Pattern(A))
        _, part = connected_components(stack.pattern.graph(), connection="strong")
        # A part that lies wholly in the overlap is another subdomain's to represent.
        owned = np.isin(part, part[decomposition.owner[stack.rows] == stack.block + decomposition._first])
        rows, values = stack.rows[owned], weights.data[owned]
        totals = decomposition.communicator.sum_ghosts(np.bincount(rows, values, decomposition.size).astype(float))
        return sp.csr_array((values / totals[rows], (rows, part[owned])), (decomposition.size, part.max() + 1))
