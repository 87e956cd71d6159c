"""Threaded vector operations whose rounding does not depend on the number of threads.

They replace NumPy's inside iterations, because BLAS has its own thread pool, which competes with ours for the cores.
"""

import numpy as np

from .compiled import Vector, reducing, threaded

__all__ = ["dot", "norm"]

_CHUNK = 2048  # entries. A chunk of x stays in the first-level cache while it is multiplied by each row of V.


def dots(V: Vector, x: Vector) -> Vector:
    """Return the inner product of x with each of the few long rows of V, which are conjugated if complex."""
    partial = np.empty((-(-len(x) // _CHUNK), len(V)), dtype=x.dtype)
    _dots(range(len(partial)), V, x, partial)
    with np.errstate(over="ignore", invalid="ignore"):
        return partial.sum(axis=0)


def dot(x: Vector, y: Vector) -> float:
    """Return the inner product of two vectors.

    Parameters
    ----------
    x, y : ndarray of float64 or complex128, shape (n,)
        Contiguous vectors. Their lengths are not checked.

    Returns
    -------
    float
        Σ x_i y_i. For complex vectors it is the real part of xᴴ y.
    """
    return float(dots(x[None], y)[0].real)


def norm(x: Vector) -> float:
    """Return the Euclidean norm of a vector, even if the squares of its entries overflow or underflow.

    Parameters
    ----------
    x : ndarray of float64 or complex128, shape (n,)
        A contiguous vector.

    Returns
    -------
    float
        ‖x‖₂.
    """
    square = dot(x, x)
    if 1e-280 < square < np.inf:
        return float(np.sqrt(square))
    scale = float(np.abs(x).max(initial=0.0))  # the squares have underflowed or overflowed
    return scale * float(np.sqrt(dot(x / scale, x / scale))) if 0 < scale < np.inf else scale


def accumulate(x: Vector, weights: Vector, V: Vector) -> float:
    """Add Σ_k weights[k] V[k] to x in place, and return the new Euclidean norm of x."""
    partial = np.empty(-(-len(x) // _CHUNK))
    _accumulate(range(len(partial)), x, weights, V, partial)
    return float(np.sqrt(partial.sum()))


@reducing
def _dot(x: Vector, y: Vector) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i].conjugate() * y[i]
    return total


@threaded(grain=2)
def _dots(span: range, V: Vector, x: Vector, partial: Vector) -> None:
    for chunk in span:
        start = chunk * _CHUNK
        for k in range(len(V)):
            partial[chunk, k] = _dot(V[k][start : start + _CHUNK], x[start : start + _CHUNK])


@threaded(grain=2)
def _accumulate(span: range, x: Vector, weights: Vector, V: Vector, partial: Vector) -> None:
    for chunk in span:
        start = chunk * _CHUNK
        part = x[start : start + _CHUNK]
        for k in range(len(weights)):
            row, weight = V[k][start : start + _CHUNK], weights[k]
            for i in range(len(part)):
                part[i] += weight * row[i]
        partial[chunk] = _dot(part, part).real
