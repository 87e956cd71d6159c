"""A coarse space of one's own: the rigid motions of each subdomain, for linear elasticity."""

import numpy as np
import pyamg
import scipy.sparse as sp

import preconditioners as pc


class RigidMotions:
    def __init__(self, modes):
        self.modes = modes

    def basis(self, A, decomposition):
        """Each mode, cut up by the partition of unity: one column for each mode and subdomain."""
        return sp.hstack([sp.diags_array(mode) @ decomposition.weights.T for mode in self.modes.T])


A, modes = pyamg.gallery.linear_elasticity((100, 100), format="csr")
b = np.ones(A.shape[0])
subdomains = pc.Decomposition.from_matrix(A, 100)

one_level, two_levels = (pc.gmres(A, b, pc.Schwarz(A, subdomains, coarse)) for coarse in (None, RigidMotions(modes)))
print(f"{one_level.iterations} iterations on one level, {two_levels.iterations} with the rigid motions")
assert two_levels.iterations < one_level.iterations
