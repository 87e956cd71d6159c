"""Polynomials and quadrature rules on [−1, 1].

A family of polynomials is a matrix, in which each column has the Legendre coefficients of one polynomial.
"""

from collections.abc import Iterable

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from preconditioners.compiled import Vector


def hierarchical(degree: int) -> Vector:
    """Return the two linear functions, followed by the integrated Legendre polynomials (Cai 2013, section 3.2.2)."""
    family, j = np.zeros((degree + 1, degree + 1)), np.arange(2, degree + 1)
    family[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
    family[j, j] = 1 / np.sqrt(4 * j - 2)
    family[j - 2, j] = -family[j, j]
    return family


def lagrange(nodes: Vector) -> Vector:
    """Return the family of Lagrange polynomials of these `nodes`."""
    return inverse(legendre.legvander(nodes, len(nodes) - 1))


def inverse(table: ArrayLike) -> Vector:
    """Return the inverse of a small dense matrix."""
    return np.linalg.inv(np.asarray(table, dtype=float)).astype(float)


def tabulate(family: Vector, at: Vector, derivative: int = 0) -> Vector:
    """Evaluate a family, or a `derivative` of it, at the points `at`. The polynomials are along a new last axis."""
    coefficients = legendre.legder(family, derivative)
    return legendre.legvander(at, len(coefficients) - 1) @ coefficients


def gauss(count: int, pieces: int = 1) -> tuple[Vector, Vector]:
    """Return the nodes and weights of the Gauss rule with `count` points, repeated on each of some equal `pieces`."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 2 * np.arange(pieces)[:, None] + 1).ravel() / pieces - 1, np.tile(weights / pieces, pieces)


def lobatto(degree: int) -> Vector:
    """Return the `degree` + 1 Gauss-Lobatto nodes."""
    return np.concatenate([[-1.0], legendre.Legendre.basis(degree).deriv().roots(), [1.0]])


def apply_kronecker(values: Vector, tables: Iterable[Vector]) -> Vector:
    """Multiply each axis of `values` but the first by its own table: a Kronecker product, by sum factorisation."""
    for table in tables:
        values = np.tensordot(values, table, (1, 0))
    return values
