"""Open ground that obstacles cut off from every given value."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from preconditioners.compiled import Mask, Vector

from ...core import fields
from ..elements.boxes import BoxSpace

_TRACE = 1e-6  # of all the load or the decay: no more than that is put down to the weight of the obstacles' insides


def refuse_filling(space: BoxSpace, fixed: Mask, load: Vector, decay: Vector) -> None:
    """A source there fills it without end. Only the leak through the obstacles would make a steady solution finite."""
    dofs = space.dofs[space.open_cells]
    links = sp.coo_array((np.ones(dofs.size), (dofs[:, 0].repeat(dofs.shape[1]), dofs.ravel())), (space.size,) * 2)
    count, piece = connected_components(links, directed=False)
    vertices = np.intersect1d(dofs, np.flatnonzero(space.ones))

    def counts(values: Vector) -> Mask:
        return np.abs(np.bincount(piece[vertices], values[vertices], count)) > _TRACE * np.abs(values[vertices]).sum()

    filling = counts(load) & ~counts(decay) & (np.bincount(piece, fixed) == 0)
    feeds = np.abs(load) * (filling[piece] & space.ones)
    fields.refuse(
        (feeds > 0) & (feeds == feeds.max()),
        space.points.T,
        "there is no steady state, since obstacles close in a source with no Value and no reaction,",
    )
