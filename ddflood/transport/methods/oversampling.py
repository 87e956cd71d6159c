"""Oversampling for `MsFEM`: local problems on boxes larger than the cells, whose boundary layers stay outside."""

from itertools import product

import numpy as np
import scipy.sparse as sp

from preconditioners import BatchLU
from preconditioners.compiled import Indices, Vector, offsets_of, row_indices
from preconditioners.sparse import Pattern, as_csr

from ..elements.boxes import BoxSpace


def oversampled_traces(A: sp.csr_array, space: BoxSpace, fine: int, layers: int) -> sp.csr_array:
    """Compute the oversampled basis functions of Hou and Wu (1997) on the faces of the coarse cells.

    Those functions jump from one cell to the next. This takes their mean over the cells that share a node, so that the
    basis that is extended from it is continuous.

    Parameters
    ----------
    A : scipy.sparse.csr_array
        The fine matrix of the equation that the basis solves.
    space : BoxSpace
        The multilinear space on the fine grid.
    fine : int
        The number of fine cells along each axis of a coarse cell.
    layers : int
        The number of fine cells by which each box reaches beyond its coarse cell.

    Returns
    -------
    scipy.sparse.csr_array, shape (fine nodes, coarse vertices)
        The values on the faces. The rows of the other nodes are empty.
    """
    grid, d = space.grid, space.grid.dimension
    if any(periodic and fine + 2 * layers > count for periodic, count in zip(grid.periodic, grid.shape, strict=True)):
        raise ValueError(f"with an oversampling of {layers}, a cell would reach round a periodic axis to itself")
    coarse = np.array(grid.shape) // fine
    local = np.indices((fine + 2 * layers - 1,) * d).reshape(d, -1).T + 1 - layers
    places = np.indices(coarse).reshape(d, -1).T[:, None] * fine + local
    nodes = np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), space.lattice, mode="wrap")
    inner = (((places > 0) & (places < grid.shape)) | grid.periodic).all(axis=-1)

    # Each multilinear monomial q is corrected to solve A u = 0 in the enlarged box, keeping its values on the
    # boundary of that box and on that of the domain.
    powers = np.array(list(product((0, 1), repeat=d)))
    solutions = np.tile(_monomials(local / fine, powers), (len(nodes), 1, 1))
    loads = np.einsum("cnt,nst->cns", _moments(A, space, fine, powers)[nodes], _derivatives(local / fine, powers))
    pattern, values = Pattern.of(A)
    lu = BatchLU(pattern, offsets_of(inner.sum(axis=1)), nodes[inner].astype(np.int32), "the box around cell {}".format)
    lu.factorise(values)
    panels = loads[inner][lu.source]
    lu.solve_panels(np.arange(len(panels) + 1, dtype=np.int32) * len(powers), panels.reshape(-1))
    solutions[inner] -= panels[np.argsort(lu.source)]

    # Those solutions are combined so that each function is 1 at one corner of the cell and 0 at the others.
    corners = np.flatnonzero(np.isin(local, (0, fine)).all(axis=1))
    faces = ((local >= 0) & (local <= fine)).all(axis=1) & np.isin(local, (0, fine)).any(axis=1)
    nodal = solutions[:, faces] @ np.linalg.inv(solutions[:, corners])
    vertices = np.cumsum((space.places % fine == 0).all(axis=1)) - 1
    rows, columns = np.broadcast_arrays(nodes[:, faces, None], vertices[nodes[:, None, corners]])
    shares = nodal / np.bincount(nodes[:, faces].ravel())[rows]
    kept = np.abs(shares) > 1e-14
    return as_csr(sp.csr_array((shares[kept], (rows[kept], columns[kept])), shape=(space.size, vertices[-1] + 1)))


def _monomials(x: Vector, powers: Indices) -> Vector:
    return np.where(powers, x[..., None, :], 1.0).prod(axis=-1)


def _derivatives(x: Vector, powers: Indices) -> Vector:
    """Return an array whose entry (point, s, t) is monomial s, differentiated along each axis of monomial t."""
    rest = powers[:, None] - powers
    return _monomials(x[:, None], rest.clip(0)) * (rest >= 0).all(axis=-1)


def _moments(A: sp.csr_array, space: BoxSpace, fine: int, powers: Indices) -> Vector:
    """Return Σ_j A_ij m(x_j − x_i) for each row i and each monomial m.

    By Taylor's formula these give A q for any multilinear q. They use only differences of coordinates, so they also
    hold across a periodic side, where q itself would jump.
    """
    rows = row_indices(A.indptr)
    steps = space.places[A.indices] - space.places[rows]
    steps = np.where(np.abs(steps) > 1, -np.sign(steps), steps) / fine
    return np.stack([np.bincount(rows, A.data * steps[:, power > 0].prod(axis=1), space.size) for power in powers], 1)
