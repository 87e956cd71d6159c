"""The coarse space of Nicolaides (1987), and its enrichment by Boutilier (2024, section 2.1.3)."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..decomposition import Decomposition
from ..decomposition.stack import Stack
from ..sparse import Pattern, as_csr
from .modes import with_modes


@dataclass(frozen=True)
class Nicolaides:
    """The Nicolaides coarse space, whose functions are the partition of unity itself.

    Parameters
    ----------
    components : bool, optional
        If true, each connected component of a subdomain has its own function, which matters where holes cut subdomains
        into pieces. If false, each subdomain has one function.

    References
    ----------
    Nicolaides (1987); Boutilier (2024), section 2.1.3, which adds the components.

    Examples
    --------
    >>> A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(6, 6), format="csr")
    >>> P = Nicolaides().basis(A, Decomposition.from_matrix(A, [0, 0, 0, 1, 1, 1], layers=1))
    >>> P.shape, P.sum(axis=1)
    ((6, 2), array([1., 1., 1., 1., 1., 1.]))
    """

    components: bool = True

    def basis(self, A: sp.csr_array, decomposition: Decomposition) -> sp.csr_array:
        """Build the basis.

        Parameters
        ----------
        A : scipy.sparse.csr_array, shape (n, n)
            The matrix, whose graph defines the components.
        decomposition : Decomposition
            The subdomains.

        Returns
        -------
        scipy.sparse.csr_array, shape (n, functions)
            The basis. Its functions add up to 1, unless the decomposition has a near null space: each is then
            multiplied by each vector of that.
        """
        P, modes = self._partition_of_unity(A, decomposition), decomposition.near_null
        return P if modes is None else with_modes(as_csr(P.T), modes).P

    def _partition_of_unity(self, A: sp.csr_array, decomposition: Decomposition) -> sp.csr_array:
        weights = decomposition.weights
        if not self.components:
            return sp.csr_array(weights.T)
        stack = Stack(decomposition, Pattern(A))
        _, part = connected_components(stack.pattern.graph(), connection="strong")
        # A component that lies wholly in the overlap gets no function: the subdomains that own it cover it.
        owned = np.isin(part, part[decomposition.owner[stack.rows] == stack.block + decomposition.first_subdomain])
        rows, values = stack.rows[owned], weights.data[owned]
        totals = decomposition.communicator.sum_ghosts(np.bincount(rows, values, decomposition.size).astype(float))
        return sp.csr_array((values / totals[rows], (rows, part[owned])), (decomposition.size, part.max() + 1))
