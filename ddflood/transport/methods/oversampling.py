"""A multiscale basis from boxes that are larger than the cells, and so free of their boundary layers."""

from itertools import product

import numpy as np
import scipy.sparse as sp

from preconditioners import BatchLU
from preconditioners.compiled import Indices, Vector, offsets_of, row_indices
from preconditioners.sparse import Pattern, as_csr

from ..elements.boxes import BoxSpace


def oversampled_traces(A: sp.csr_array, space: BoxSpace, fine: int, layers: int) -> sp.csr_array:
    """The functions of Hou and Wu (1997) on the cells' faces. They jump there, so this is the mean of all sides."""
    grid, d = space.grid, space.grid.dimension
    if any(wraps and fine + 2 * layers > count for wraps, count in zip(grid.periodic, grid.shape, strict=True)):
        raise ValueError(f"with an oversampling of {layers}, a cell would reach round a periodic axis to itself")
    coarse = np.array(grid.shape) // fine
    local = np.indices((fine + 2 * layers - 1,) * d).reshape(d, -1).T + 1 - layers
    places = np.indices(coarse).reshape(d, -1).T[:, None] * fine + local
    nodes = np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), space.lattice, mode="wrap")
    inner = (((places > 0) & (places < grid.shape)) | grid.periodic).all(axis=-1)

    # Each multilinear monomial q is corrected to a solution, with no change on the larger box's rim or the domain's.
    powers = np.array(list(product((0, 1), repeat=d)))
    solutions = np.tile(_monomials(local / fine, powers), (len(nodes), 1, 1))
    loads = np.einsum("cnt,nst->cns", _moments(A, space, fine, powers)[nodes], _derivatives(local / fine, powers))
    pattern, values = Pattern.of(A)
    lu = BatchLU(pattern, offsets_of(inner.sum(axis=1)), nodes[inner].astype(np.int32), "the box around cell {}".format)
    lu.factorise(values)
    panels = loads[inner][lu.source]
    lu.solve_panels(np.arange(len(panels) + 1, dtype=np.int32) * len(powers), panels.reshape(-1))
    solutions[inner] -= panels[np.argsort(lu.source)]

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
    """(points, s, t): monomial s, differentiated along the axes of monomial t."""
    rest = powers[:, None] - powers
    return _monomials(x[:, None], rest.clip(0)) * (rest >= 0).all(axis=-1)


def _moments(A: sp.csr_array, space: BoxSpace, fine: int, powers: Indices) -> Vector:
    """Σ_j A_ij times each monomial of x_j − x_i. By Taylor's formula these give A q, across a periodic side too."""
    rows = row_indices(A.indptr)
    steps = space.places[A.indices] - space.places[rows]
    steps = np.where(np.abs(steps) > 1, -np.sign(steps), steps) / fine
    return np.stack([np.bincount(rows, A.data * steps[:, power > 0].prod(axis=1), space.size) for power in powers], 1)
