"""Detecting a source in a region, such as a courtyard, that obstacles cut off from every Dirichlet boundary."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from preconditioners.compiled import Mask, Vector

from ...core import fields
from ..elements.boxes import BoxSpace

# A region's share of the total load or decay counts as zero under this, since the insides of obstacles have a tiny
# weight and not none.
_TRACE = 1e-6


def check_enclosed_sources(space: BoxSpace, fixed: Mask, load: Vector, decay: Vector) -> None:
    """Raise a `ValueError` that names the place, if an enclosed region has a source and no decay.

    Such a region fills up for ever. The discrete problem would still have a huge finite solution, because a tiny flux
    leaks through the obstacles.

    Parameters
    ----------
    space : BoxSpace
        The functions. Two cells are in the same region if they share one.
    fixed : ndarray of bool
        Which weights a `Value` fixes.
    load, decay : ndarray
        The vectors of ∫ f w and of −∫ σ w.
    """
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
