"""Polynomials on [−1, 1]. A family of them is a matrix, whose columns hold their Legendre coefficients."""

from collections.abc import Iterable

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from preconditioners.compiled import Vector


def hierarchical(degree: int) -> Vector:
    """The two linear functions, and then the integrated Legendre polynomials (Cai 2013, chapter 3)."""
    family, j = np.zeros((degree + 1, degree + 1)), np.arange(2, degree + 1)
    family[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
    family[j, j] = 1 / np.sqrt(4 * j - 2)
    family[j - 2, j] = -family[j, j]
    return family


def lagrange(nodes: Vector) -> Vector:
    return inverse(legendre.legvander(nodes, len(nodes) - 1))


def inverse(table: ArrayLike) -> Vector:
    return np.linalg.inv(np.asarray(table, dtype=float)).astype(float)


def tabulate(family: Vector, at: Vector, derivative: int = 0) -> Vector:
    """(…, functions)"""
    coefficients = legendre.legder(family, derivative)
    return legendre.legvander(at, len(coefficients) - 1) @ coefficients


def gauss(count: int, pieces: int = 1) -> tuple[Vector, Vector]:
    """The nodes and weights of Gauss' rule, repeated on equal pieces."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 2 * np.arange(pieces)[:, None] + 1).ravel() / pieces - 1, np.tile(weights / pieces, pieces)


def lobatto(degree: int) -> Vector:
    return np.concatenate([[-1.0], legendre.Legendre.basis(degree).deriv().roots(), [1.0]])


def along(values: Vector, tables: Iterable[Vector]) -> Vector:
    """Multiply each axis but the first by its own table: a Kronecker product, by sum factorisation."""
    for table in tables:
        values = np.tensordot(values, table, (1, 0))
    return values
