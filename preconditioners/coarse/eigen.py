"""The lowest modes of many small eigenproblems at once, by subspace iteration on the batched LU."""

import numpy as np
import scipy.sparse as sp

from ..compiled import Indices, Mask, Vector, threaded
from ..direct.batch import BatchLU
from ..errors import ConvergenceError
from ..sparse import Pattern, as_csr

_SHIFT = 0.05  # the iteration factorises K = N + _SHIFT B, which is definite even if N is singular
_SPARE = 5  # extra modes to iterate on, which speed up the convergence of the wanted ones
_MAX_WIDTH, _MAX_SWEEPS = 256, 200


def lowest_modes(
    N: sp.csr_array, B: sp.csr_array, offsets: Indices, count: int | None, threshold: float
) -> tuple[Vector, Mask]:
    """Solve N p = λ B p for the modes with λ < threshold, at most `count` of them in each block.

    N and B are symmetric and block diagonal, with blocks that start at `offsets`. The iteration stops when no wanted λ
    + 0.05 changes by more than 1 % in a sweep. It returns the stacked modes, one in each column, and a mask of shape
    (blocks, columns) that marks the wanted ones.
    """
    pattern, values = Pattern.of(as_csr(N + _SHIFT * B))
    size = pattern.size
    lu = BatchLU(pattern, offsets, np.arange(size, dtype=np.int32), lambda j: f"the eigenproblem of subdomain {j}")
    lu.factorise(values)
    B = as_csr(B[lu.rows][:, lu.rows])
    random, scale = np.random.default_rng(0), 1 / np.sqrt(np.abs(B.diagonal()) + np.finfo(float).tiny)

    width, X, before = (count or _SPARE) + _SPARE, np.empty((size, 0)), np.empty(0)
    for _ in range(_MAX_SWEEPS):
        if X.shape[1] < width:
            X = np.hstack([X, scale[:, None] * random.standard_normal((size, width - X.shape[1]))])
        X, shifted = _sweep(lu, B, X)
        selected = (shifted - _SHIFT < threshold) & (np.arange(width) < (count or width))
        most = selected.sum(axis=1).max()
        if count is None and most + _SPARE > width:
            width = int(most + 2 * _SPARE)
            if width > _MAX_WIDTH:
                raise ValueError(f"a subdomain has over {most} modes under the threshold; lower it, or give a count")
        elif before.shape == shifted.shape:
            # The first mode that is left out must converge too, or it might still fall below the threshold.
            watched = np.isfinite(shifted) & (np.arange(width) <= selected.sum(axis=1, keepdims=True) - bool(count))
            if (np.abs(before[watched] - shifted[watched]) <= 0.01 * shifted[watched]).all():
                modes = np.empty_like(X)
                modes[lu.rows] = X
                return modes, selected
        before = shifted
    raise ConvergenceError(f"the eigenproblems did not settle in {_MAX_SWEEPS} sweeps: is the matrix definite?")


def _sweep(lu: BatchLU, B: sp.csr_array, X: Vector) -> tuple[Vector, Vector]:
    """Compute Y = K⁻¹ B X, and return the Ritz vectors of each block in its span, with their λ + shift, ascending."""
    size, width = X.shape
    load = B @ X
    Y = load.copy()
    lu.solve_panels(np.arange(size + 1, dtype=np.int32) * width, Y.reshape(-1))
    stiffness, mass = np.zeros((2, len(lu.offsets) - 1, width, width))
    _gram(blocks := range(len(mass)), lu.offsets, Y, load, stiffness)
    _gram(blocks, lu.offsets, Y, B @ Y, mass)

    # Make Y orthonormal for B. If a block has fewer unknowns than `width`, its columns are dependent: the surplus
    # directions are dropped, and get an eigenvalue above all others so that they sort last.
    weights, axes = np.linalg.eigh(mass)
    independent = weights > 1e-13 * weights[:, -1:]
    whiten = axes * (independent / np.sqrt(np.where(independent, weights, 1)))[:, None, :]
    reduced = whiten.mT @ stiffness @ whiten
    reduced += np.eye(width) * (~independent * (2 * np.abs(reduced).sum(axis=(1, 2))[:, None] + 1))[:, None, :]
    shifted, rotations = np.linalg.eigh(reduced)
    shifted[np.arange(width) >= independent.sum(axis=1, keepdims=True)] = np.inf
    X = np.zeros_like(Y)
    _rotate(blocks, lu.offsets, Y, whiten @ rotations, X)
    return X, np.maximum(shifted, _SHIFT / 2)


@threaded()
def _gram(span: range, offsets: Indices, X: Vector, Y: Vector, G: Vector) -> None:
    """Add X_bᵀ Y_b to G[b], where X_b and Y_b are the rows of block b."""
    for b in span:
        for i in range(offsets[b], offsets[b + 1]):
            for k in range(X.shape[1]):
                for c in range(X.shape[1]):
                    G[b, k, c] += X[i, k] * Y[i, c]


@threaded()
def _rotate(span: range, offsets: Indices, Y: Vector, T: Vector, X: Vector) -> None:
    """Add Y_b T[b] to X_b, where X_b and Y_b are the rows of block b."""
    for b in span:
        for i in range(offsets[b], offsets[b + 1]):
            for k in range(X.shape[1]):
                for c in range(X.shape[1]):
                    X[i, c] += Y[i, k] * T[b, k, c]
