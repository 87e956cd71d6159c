"""One implicit time step, as a nonlinear problem for the solvers."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from preconditioners import NonlinearProblem, Stack
from preconditioners.compiled import Indices, Mask, Vector, n_threads, unsigned
from preconditioners.parallel import SERIAL, Communicator

from . import equations
from .equations import Equations
from .local_steps import LocalSteps
from .settling import cross, settle

PIECE = 512  # nodes in a unit of threaded work
_PASSES = 2  # through the colours, in a relaxation


class Part(NamedTuple):
    """What a network is of the whole, if it is one rank's."""

    communicator: Communicator = SERIAL
    counted: Vector | float = 1.0  # 1 for each node that is the rank's own, and 0 for a ghost
    colours: tuple[Mask, ...] = ()  # its own unknowns, by the colour of their subdomain; if any, they are relaxed so


class Step(NonlinearProblem):
    """The unknowns are the levels of the nodes that are not fixed. `norm` is 1 at the tolerance.

    A residual or a Jacobian lasts until the next evaluation.
    """

    def __init__(self, e: Equations, level: Vector, jacobian_indices: Indices, relax: bool, part: Part) -> None:
        """`level` holds the new values of the fixed nodes."""
        self.equations, self._indices, self._relax = e, jacobian_indices, relax
        self._part, self.communicator = part, part.communicator
        self.size = n = int(e.offsets[-1])
        self._u, self._k = level.copy(), np.empty((len(level), 2))
        self._F, self._diagonal, self._J = np.empty(n), np.empty(n), np.empty(len(jacobian_indices))
        self._current = False  # whether those three belong to _u
        self._owned = len(self._F[part.communicator.owned])
        self.worst = 0.0, 0  # the misfit and the node, in the residual last measured
        self._pieces = np.arange(len(e.dt), dtype=np.int32)
        equations.conveyance(self._u, e.bed, e.alpha, unsigned(np.array([n, len(level)])), self._pieces[:1], self._k)

    def levels(self, u: Vector) -> tuple[Vector, Vector]:
        """Take u as the solution. Returns the level of every node, and its h^α with the derivative."""
        self._evaluate(u)
        return self._u, self._k

    def finish(self, carried: Vector) -> tuple[Vector, Vector, Vector]:
        """At each node: the depth, the volume that entered across the boundary, and that lost if there are sinks.

        The depths follow from the fluxes, so they conserve water to rounding however roughly the step was solved.
        """
        e, n, dt = self.equations, self.size, self.equations.dt[0]
        depth, crossed = self._u - e.bed, np.zeros(len(self._u))
        F = self._F - e.sink[:n] * np.minimum(depth[:n] / equations.DAMP, 1) if len(e.sink) else self._F
        depth[:n] -= F * dt / e.area[:n]
        crossed[n:] = e.area[n:] * (depth[n:] - e.old_depth[n:]) - dt * e.source[n:]
        cross(e, self._u, self._k, carried, n, crossed)
        crossed *= self._part.counted
        while self.communicator.any(depth[: self._owned].min() < 0):
            depth[self._owned : n] = 0  # a ghost collects the debts that its owner must take
            settle(e, self._u, self._k, carried, self._owned, depth[:n], crossed)
            self.communicator.sum_ghosts(depth[:n])
        self.communicator.update_ghosts(depth[:n])
        if not len(e.sink):
            return depth, crossed, e.sink
        # A sink takes all that it can of what is left; at a fixed node, of what fell there.
        taken = np.minimum(dt * e.sink / e.area, np.append(depth[:n], dt * e.source[n:] / e.area[n:]))
        depth[:n] -= taken[:n]
        crossed[n:] += (taken * e.area * self._part.counted)[n:]
        return depth, crossed, taken * e.area

    def local_problems(self, stack: Stack) -> LocalSteps:
        return LocalSteps(self.equations, self._u, stack, self._relax)

    def _evaluate(self, u: Vector) -> None:
        if self._current and np.array_equal(u, self._u[: self.size]):
            return
        e, self._current = self.equations, True
        self._u[: self.size] = u
        equations.conveyance(self._u, e.bed, e.alpha, e.offsets, self._pieces, self._k)
        equations.assemble(e, self._u, self._k, self._pieces, self._F, self._diagonal, self._J, n_threads())

    def residual(self, u: Vector) -> Vector:
        self._evaluate(u)
        return self._F

    def jacobian(self, u: Vector) -> sp.csr_array:
        self._evaluate(u)
        J = sp.csr_array((self._J, self._indices, self.equations.jacobian_indptr.view(np.int32)), shape=(len(u),) * 2)
        J.has_canonical_format = True
        return J

    def project(self, u: Vector) -> Vector:
        e = self.equations
        u = np.maximum(u, e.bed[: self.size])
        if not self._relax:
            return u
        if self._part.colours:
            return self._relaxed_by_colour(u)
        touched = np.empty(self.size, dtype=np.uint32)
        equations.relax(e, self._u, self._k, self._F, self._diagonal, self._polishing(u)[1], touched, n_threads())
        pieces = self._pieces[np.maximum.reduceat(touched, e.offsets[:-1].view(np.int32)) > 0]
        equations.assemble(e, self._u, self._k, pieces, self._F, self._diagonal, self._J, n_threads())
        return self._u[: self.size].copy()

    def _relaxed_by_colour(self, u: Vector) -> Vector:
        """Subdomains of one colour do not touch, so the result is the same however they are dealt to ranks."""
        marks = np.empty(self.size, dtype=np.uint32)
        for chosen in self._part.colours * _PASSES:
            unconverged, polish = self._polishing(u)
            if not unconverged:
                break
            equations.relax_only(self.equations, self._u, self._k, self._F, self._diagonal, polish, chosen, marks)
            u, self._current = self.communicator.update_ghosts(self._u[: self.size].copy()), False
        return u

    def _polishing(self, u: Vector) -> tuple[float, float]:
        """How many nodes are over the tolerance at u, and the residual above which relaxation mends them."""
        self._evaluate(u)
        e, count = self.equations, self._owned
        over, nodes = self.communicator.sum(
            np.array([equations.worst(e, self._u, self._F, 0, count, e.dt[0])[2], count], float)
        )
        return over, equations.polishing(over, nodes, e.dt[0])

    def norm(self, F: Vector) -> float:
        """With the depths last evaluated."""
        self.worst = equations.worst(self.equations, self._u, F, 0, self._owned, self.equations.dt[0])[:2]
        return self.communicator.max(self.worst[0])
