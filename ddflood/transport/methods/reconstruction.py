"""The reconstruction step of the semi-Lagrangian method, which fits a multiscale basis to a function."""

from functools import reduce

import numpy as np
from scipy.fft import dstn

from preconditioners.compiled import Vector, n_threads

from .frames import CoarseEntities, interior


def reconstruct_basis(entities: CoarseEntities, u: Vector, smoothing: float) -> Vector:
    """Fit a basis to `u`: on the coarse edges first, then on the faces, then in the cells.

    Parameters
    ----------
    entities : CoarseEntities
        The coarse grid.
    u : ndarray, shape (nodes,)
        The function's values at the fine nodes.
    smoothing : float
        Sets the weight of the penalty, α = (smoothing × (max u − min u))².

    Returns
    -------
    ndarray, shape (nodes, colours)
        The basis. Its functions sum to 1, so that a Galerkin step in their span conserves mass.

    Notes
    -----
    On each entity the basis minimises ‖u − Σ U_j φ_j‖² + α Σ ‖R φ_j‖², with its boundary values held and Σ φ_j = 1.
    Here U_j is u at vertex j. On an edge, R φ is the difference of φ from the linear function. On a face or in a cell,
    it is the Laplacian of φ.

    Let φ_j⁰ solve R φ_j⁰ = 0, and let Ū be the mean of the U_j. The minimiser is φ_j = φ_j⁰ + (U_j − Ū) ψ, for the one
    function ψ that solves (Σ (U_j − Ū)² + α R²) ψ = u − Σ U_j φ_j⁰. The sine transform diagonalises that equation.

    References
    ----------
    Patel (2024), section 4.2, describes this step but gives no formula for it.
    """
    basis, alpha = entities.hats.copy(), (smoothing * np.ptp(u)) ** 2
    if not np.ptp(u) > 1e-12 * np.abs(u).max():
        return basis
    for dimension in range(1, entities.space.grid.dimension + 1):
        axes = tuple(range(1, dimension + 1))
        eigenvalues = 2 - 2 * np.cos(np.pi * np.arange(1, entities.fine) / entities.fine)
        laplacian = reduce(np.add.outer, [eigenvalues] * dimension)

        def sine_filter(values: Vector, by: Vector, axes: tuple[int, ...] = axes) -> Vector:
            sines = dstn(values, 1, axes=axes, norm="ortho", workers=n_threads())
            return dstn(sines * by, 1, axes=axes, norm="ortho", workers=n_threads())

        for nodes in entities.nodes(dimension):
            inner = interior(nodes)
            first = inner[(slice(None), *[slice(1)] * dimension)]
            # `own` marks the colours of the entity's vertices, and `plain` becomes φ⁰.
            own, U, plain = entities.hats[first] > 0, u[entities.vertices[first]], basis[inner]
            if dimension > 1:
                plain += sine_filter(_laplacian(basis[nodes], axes), 1 / laplacian[..., None]) * own
            spread = (U - U.mean(axis=-1, keepdims=True, where=own)) * own
            stiffness = (spread**2).sum(axis=-1) + alpha * (laplacian**2 if dimension > 1 else 1)
            basis[inner] = plain + spread * sine_filter(u[inner] - np.vecdot(plain, U), 1 / stiffness)[..., None]
    return basis


def _laplacian(values: Vector, axes: tuple[int, ...]) -> Vector:
    """The finite-difference Laplacian along `axes`, at the interior nodes, for a spacing of 1."""
    inner = [
        [slice(1, -1) if other in axes and other != axis else slice(None) for other in range(values.ndim)]
        for axis in axes
    ]
    return reduce(np.add, (np.diff(values[tuple(part)], 2, axis) for part, axis in zip(inner, axes, strict=True)))
