"""The subdomain problems R_j F(R_jᵀ v_j + (I − R_jᵀ R_j) u) = 0, all of them as one stacked vector v."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..communicator import Communicator
from ..compiled import Indices, Vector
from ..decomposition.stack import Stack
from ..sparse import Pattern

if TYPE_CHECKING:
    from .problem import NonlinearProblem


class LocalProblems(Protocol):
    """What a sweep needs. A compiled model offers its own, which works on the stack directly."""

    v: Vector
    F: Vector
    share: float  # of the whole problem's tolerance that each subdomain must reach
    communicator: Communicator  # that must make each call together: just this process, if the problems need no other

    def freeze(self, u: Vector) -> None:
        """Hold u around every subdomain, and start each from it."""

    def continuation(self, blocks: Indices, fractions: Vector) -> None:
        """Make these problems easier: trivial at a fraction of 0, and themselves at 1."""

    def evaluate(self, blocks: Indices) -> Vector:
        """Make v admissible on these blocks, and set F there. Returns the norm of each one's residual."""

    def jacobian(self, blocks: Indices) -> Vector:
        """Values on the stack's pattern, of which those of these blocks are current."""

    def coupling(self) -> Vector:
        """The values of the stack's outer entries."""


class PatternGrew(Exception):
    """A Jacobian has entries where none were expected, so the stack must be built anew."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern


class ByColour:
    """From functions of the whole vector: one call serves all the subdomains of a colour."""

    def __init__(self, problem: NonlinearProblem, stack: Stack) -> None:
        self._problem, self._stack, self.communicator = problem, stack, problem.communicator
        self.share = 0.1 / np.sqrt(self.communicator.sum(len(stack.offsets) - 1))
        self.v, self.F = np.empty((2, len(stack.rows)))
        self._inner, self._outer = np.zeros(len(stack.inner)), np.zeros(len(stack.outer))

    def freeze(self, u: Vector) -> None:
        self._u, self.v[:] = u, u[self._stack.rows]
        self._start, self._remainder = (
            self._problem.residual(u)[self._stack.rows],
            np.zeros(len(self._stack.offsets) - 1),
        )

    def continuation(self, blocks: Indices, fractions: Vector) -> None:
        """Newton's homotopy: F(v) − (1 − fraction) F(u)."""
        self._remainder[blocks] = 1 - fractions

    def evaluate(self, blocks: Indices) -> Vector:
        stack = self._stack
        for chosen, w in self._composites(blocks):
            w = self._problem.project(w)
            self.v[chosen], self.F[chosen] = w[stack.rows[chosen]], self._problem.residual(w)[stack.rows[chosen]]
            self.F[chosen] -= (self._remainder[stack.block] * self._start)[chosen]
        return np.sqrt(np.bincount(stack.block, self.F**2, len(self._remainder)))[blocks]

    def jacobian(self, blocks: Indices) -> Vector:
        stack = self._stack
        for chosen, w in self._composites(blocks):
            pattern, values = stack.whole.holding(self._problem.jacobian(w))
            if pattern is not stack.whole:
                raise PatternGrew(pattern)
            inner, outer = (np.repeat(chosen, np.diff(indptr)) for indptr in (stack.pattern.indptr, stack.outer_indptr))
            self._inner[inner], self._outer[outer] = values[stack.inner[inner]], values[stack.outer[outer]]
        return self._inner

    def coupling(self) -> Vector:
        return self._outer

    def _composites(self, blocks: Indices) -> Iterator[tuple[np.ndarray, Vector]]:
        """For each colour: its stacked rows among `blocks`, and u with v in their places."""
        stack = self._stack
        for colour in stack.colours:
            wanted = np.zeros(len(self._remainder), dtype=bool)
            wanted[np.intersect1d(colour, blocks)] = True
            if self.communicator.any(wanted.any()):
                chosen, w = wanted[stack.block], np.zeros(len(self._u))
                w[stack.rows[chosen]], held = self.v[chosen], np.bincount(stack.rows[chosen], minlength=len(w))
                yield (
                    chosen,
                    np.where(
                        self.communicator.sum_ghosts(held.astype(float)), self.communicator.sum_ghosts(w), self._u
                    ),
                )
