"""Fitting a multiscale basis to a function, as Simon and Behrens' semi-Lagrangian method does."""

from functools import reduce

import numpy as np
from scipy.fft import dstn

from preconditioners.compiled import Vector, n_threads

from .frames import Frame, inside


def reconstructed(frame: Frame, u: Vector, smoothing: float) -> Vector:
    """The basis φ that minimises ‖u − Σ U_j φ_j‖² + α Σ ‖R φ_j‖², where U_j is u at vertex j.

    R φ is the distance from the linear function on an edge, and the Laplacian on a face or in a cell, with the rim
    held. The φ_j must add up to 1, which keeps mass. Then each is φ_j⁰ + (U_j − Ū) ψ, for the φ_j⁰ with R φ_j⁰ = 0
    and one ψ, which solves (Σ (U_j − Ū)² + α R²) ψ = u − Σ U_j φ_j⁰. Sines are the eigenvectors of R.
    """
    basis, alpha = frame.hats.copy(), (smoothing * np.ptp(u)) ** 2
    if not np.ptp(u) > 1e-12 * np.abs(u).max():
        return basis
    for dimension in range(1, frame.space.grid.dimension + 1):
        axes = tuple(range(1, dimension + 1))
        waves = 2 - 2 * np.cos(np.pi * np.arange(1, frame.fine) / frame.fine)
        laplacian = reduce(np.add.outer, [waves] * dimension)

        def filtered(values: Vector, by: Vector, axes: tuple[int, ...] = axes) -> Vector:
            sines = dstn(values, 1, axes=axes, norm="ortho", workers=n_threads())
            return dstn(sines * by, 1, axes=axes, norm="ortho", workers=n_threads())

        for nodes in frame.entities(dimension):
            inner = inside(nodes)
            first = inner[(slice(None), *[slice(1)] * dimension)]
            own, U, plain = frame.hats[first] > 0, u[frame.vertices[first]], basis[inner]
            if dimension > 1:
                plain += filtered(_laplacian(basis[nodes], axes), 1 / laplacian[..., None]) * own
            spread = (U - U.mean(axis=-1, keepdims=True, where=own)) * own
            stiffness = (spread**2).sum(axis=-1) + alpha * (laplacian**2 if dimension > 1 else 1)
            basis[inner] = plain + spread * filtered(u[inner] - np.vecdot(plain, U), 1 / stiffness)[..., None]
    return basis


def _laplacian(values: Vector, axes: tuple[int, ...]) -> Vector:
    """At the inner nodes."""
    inner = [
        [slice(1, -1) if other in axes and other != axis else slice(None) for other in range(values.ndim)]
        for axis in axes
    ]
    return reduce(np.add, (np.diff(values[tuple(part)], 2, axis) for part, axis in zip(inner, axes, strict=True)))
