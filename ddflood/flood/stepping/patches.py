"""Newton's method on small patches around the last nodes that are out of balance (Cai and Li 2011).

Relaxation is slow wherever nodes are tightly coupled, as in a puddle. A few such places would otherwise cost another
Newton step on the whole mesh. In a wide pond, a patch spreads an imbalance over its rim, where it is within tolerance.
"""

import numpy as np
import scipy.sparse as sp

from preconditioners import BatchLU
from preconditioners.compiled import Indices, Mask, Vector
from preconditioners.sparse import Pattern, as_csr

_LAYERS = 4  # of neighbours around each node
_LARGEST_SHARE = 0.15  # of the unknowns; larger patches are not worth their analysis


def patches_around(seeds: Mask, J: sp.csr_array) -> tuple[Indices, Mask] | None:
    """The unknowns of the patches, and a mask of them and their neighbours; or None if they would be too many."""
    reached, rim = seeds.copy(), np.flatnonzero(seeds)
    layers = [rim]
    for _ in range(_LAYERS + 1):
        if sum(map(len, layers)) > _LARGEST_SHARE * len(seeds):
            return None
        around = J[layers[-1]].indices
        layers.append(np.unique(around[~reached[around]]))
        reached[layers[-1]] = True
    return np.sort(np.concatenate(layers[:-1])).astype(np.int32), reached


def newton_step(nodes: Indices, J: sp.csr_array, F: Vector) -> Vector:
    """What to subtract from the levels of some nodes, with all others held. Only their rows of J need be current."""
    pattern, values = Pattern.of(as_csr(J[nodes][:, nodes]))
    lu, step = BatchLU.whole(pattern, "the Jacobian of a patch"), np.empty(len(nodes))
    step[lu.rows] = lu.solve_once(values, F[nodes])
    return step
