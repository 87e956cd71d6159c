"""Subdomain problems for a system that can be evaluated only as a whole."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ..communicator import Communicator
from ..compiled import Indices, Vector
from ..decomposition.stack import Stack
from .local import PatternGrew


class Functions(Protocol):
    """The functions of the whole vector that define a problem."""

    communicator: Communicator

    def residual(self, u: Vector) -> Vector:
        """Return F(u)."""

    def jacobian(self, u: Vector) -> sp.csr_array:
        """Return the Jacobian of F at u."""

    def project(self, u: Vector) -> Vector:
        """Return the admissible iterate that stands for u."""


class ColouredProblems:
    """`LocalProblems` that call the functions of the whole vector once for each colour of subdomains.

    Subdomains of one colour are not coupled, so a single vector can hold the values v_j of them all.
    """

    def __init__(self, problem: Functions, stack: Stack) -> None:
        self._problem, self._stack, self.communicator = problem, stack, problem.communicator
        self.share = 0.1 / np.sqrt(self.communicator.sum(len(stack.offsets) - 1))
        self.v, self.F = np.empty((2, len(stack.rows)))
        self._inner, self._outer = np.zeros(len(stack.inner)), np.zeros(len(stack.outer))

    def freeze(self, u: Vector) -> None:
        """Hold the values around every subdomain at u, and start each subdomain from u."""
        self._u, self.v[:] = u, u[self._stack.rows]
        self._start = self._problem.residual(u)[self._stack.rows]
        self._remainder = np.zeros(len(self._stack.offsets) - 1)

    def continuation(self, blocks: Indices, fractions: Vector) -> None:
        """Replace the residual of these subdomains by Newton's homotopy, F(v) − (1 − fraction) F(u)."""
        self._remainder[blocks] = 1 - fractions

    def evaluate(self, blocks: Indices) -> Vector:
        """Project v and set F on these subdomains, and return the Euclidean norm of each one's residual."""
        stack = self._stack
        for chosen, w in self._composites(blocks):
            w = self._problem.project(w)
            self.v[chosen], self.F[chosen] = w[stack.rows[chosen]], self._problem.residual(w)[stack.rows[chosen]]
            self.F[chosen] -= (self._remainder[stack.block] * self._start)[chosen]
        return np.sqrt(np.bincount(stack.block, self.F**2, len(self._remainder)))[blocks]

    def jacobian(self, blocks: Indices) -> Vector:
        """Update the Jacobians of these subdomains, and return the values on the stack's pattern."""
        stack = self._stack
        for chosen, w in self._composites(blocks):
            pattern, values = stack.whole.holding(self._problem.jacobian(w))
            if pattern is not stack.whole:
                raise PatternGrew(pattern)
            inner, outer = (np.repeat(chosen, np.diff(indptr)) for indptr in (stack.pattern.indptr, stack.outer_indptr))
            self._inner[inner], self._outer[outer] = values[stack.inner[inner]], values[stack.outer[outer]]
        return self._inner

    def coupling(self) -> Vector:
        """Return the outer entries of the latest Jacobians."""
        return self._outer

    def _composites(self, blocks: Indices) -> Iterator[tuple[np.ndarray, Vector]]:
        """Yield, for each colour, a mask of its stacked rows among `blocks`, and u with v in those rows' places."""
        stack = self._stack
        for colour in stack.colours:
            wanted = np.zeros(len(self._remainder), dtype=bool)
            wanted[np.intersect1d(colour, blocks)] = True
            if self.communicator.any(wanted.any()):
                chosen, w = wanted[stack.block], np.zeros(len(self._u))
                w[stack.rows[chosen]], held = self.v[chosen], np.bincount(stack.rows[chosen], minlength=len(w))
                held_anywhere = self.communicator.sum_ghosts(held.astype(float))
                yield chosen, np.where(held_anywhere, self.communicator.sum_ghosts(w), self._u)
