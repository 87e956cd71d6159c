"""One implicit time step, as a nonlinear problem for the solvers."""

import numpy as np
import scipy.sparse as sp

from preconditioners import NonlinearProblem, Stack
from preconditioners.compiled import Mask, Vector, n_threads, unsigned

from ..grid.state import State
from ..physics.conveyance import at_nodes
from ..physics.discretisation import Discretisation
from ..sources.step_sources import StepSources
from . import relaxation
from .equations import Equations, assemble, worst_imbalance
from .limiter import net_outflow
from .local_steps import LocalSteps

CHUNK = 512  # nodes in a unit of threaded work
_PASSES = 2  # through the colours, in a relaxation
_REPEAT = 0.01  # two norms that differ by less than this share count as the same


class Step(NonlinearProblem):
    """The equations that lead from a state to the time `end`. The unknowns are the levels that are not given.

    `norm` is 1 at the `tolerance`, which is in metres. With `relax`, `project` also relaxes each iterate. Under MPI
    that goes by `colours`, which mark this rank's unknowns by the colour of their subdomain.
    The arrays of a residual and a Jacobian are reused by the next evaluation.
    """

    def __init__(
        self,
        parts: Discretisation,
        state: State,
        end: float,
        tolerance: float,
        relax: bool,
        colours: tuple[Mask, ...] = (),
    ) -> None:
        dual = parts.dual
        self.parts, self.state, self.end, self.dt = parts, state, end, end - state.time
        self.size, self.communicator = dual.unknowns, dual.communicator
        self.owned = len(range(self.size)[self.communicator.owned])  # this rank's own unknowns, which come first
        self.sources = StepSources(parts.all_sources, dual, state, end)
        self.worst = 0.0, 0  # the largest imbalance in the residual that was last measured, and its node
        self._relax, self._colours = relax, colours

        self._u = parts.boundaries.imposed(state.level, parts.storage.bed, end)
        self.prediction = known = parts.momentum.predict(state, self._u, self.dt, supply := self.sources.supply)
        if known.G is not None:
            supply, G = supply.copy(), np.append(known.G, np.zeros(len(dual.edges) - dual.faces))
            supply[: self.size] -= net_outflow(dual.incidence, G, 0)[: self.size]
        offsets = np.append(np.arange(0, self.size, CHUNK), self.size)
        self.equations = Equations(
            indptr=unsigned(dual.adjacency.indptr),
            indices=unsigned(dual.adjacency.indices),
            jacobian_indptr=unsigned(dual.jacobian_pattern[0]),
            storage=parts.storage,
            conveyance=known.conveyance or parts.conveyance,
            H=known.H,
            tau=known.tau,
            area=dual.areas,
            old_depth=state.mean_depth,
            supply=supply,
            demand=self.sources.demand,
            leakage=self.sources.leakage,
            normal_outflow=parts.boundaries.normal_outflow,
            first_rating=parts.ratings[0],
            ratings=parts.ratings[1],
            tolerance=float(tolerance),
            offsets=unsigned(offsets),
            dt=np.full(len(offsets) - 1, self.dt),
        )
        self._chunks = np.arange(len(offsets) - 1, dtype=np.int32)
        self._k, self._J = np.empty((len(dual), 2)), np.empty(len(dual.jacobian_pattern[1]))
        self._F, self._diagonal = np.empty(self.size), np.empty(self.size)
        self._current = False  # whether those four belong to _u
        self._norms: list[float] = []  # of the iterates since the last cycle
        self._cycles = 0
        self._iterate: Vector | None = None  # the latest, once there has been a cycle

    def residual(self, u: Vector) -> Vector:
        self._evaluate(u)
        return self._F

    def jacobian(self, u: Vector) -> sp.csr_array:
        self._evaluate(u)
        indptr, indices = self.parts.dual.jacobian_pattern
        J = sp.csr_array((self._J, indices, indptr), shape=(self.size, self.size))
        J.has_canonical_format = True
        return J

    def norm(self, F: Vector) -> float:
        """The largest imbalance as a multiple of what is allowed, at the depths that were last evaluated."""
        self.worst = worst_imbalance(self.equations, self._u, F, 0, self.owned, self.dt)[:2]
        norm = self.communicator.max(self.worst[0])
        self._norms.append(norm)
        if _is_cycling(self._norms):
            self._cycles, self._norms = self._cycles + 1, []
        self._iterate = self._u[: self.size].copy() if self._cycles else None
        return norm

    def project(self, u: Vector) -> Vector:
        """Raise u to the bed, and relax it.

        The flux has a kink where the upstream node changes, and in a still pond Newton's method can jump across it and
        back for ever. Relaxation can undo its step too. Once the iterates repeat, they are therefore damped.
        """
        if self._iterate is not None:
            u = self._iterate + (u - self._iterate) / (1 + self._cycles)
        u = np.maximum(u, self.parts.storage.bed[: self.size])
        if not self._relax or self._cycles % 2:
            return u
        return self._relaxed_by_colour(u) if self._colours else self._relaxed(u)

    def local_problems(self, stack: Stack) -> LocalSteps:
        return LocalSteps(self.equations, self._u, stack, self._relax)

    def levels(self, u: Vector) -> tuple[Vector, Vector]:
        """The level of every node when the unknowns are u, and the conveyance there with its derivative."""
        self._evaluate(u)
        return self._u, self._k

    def _evaluate(self, u: Vector) -> None:
        if self._current and np.array_equal(u, self._u[: self.size]):
            return
        self._u[: self.size], self._current = u, True
        at_nodes(self.equations.conveyance, self._u, out=self._k)
        assemble(self.equations, self._u, self._k, self._chunks, self._F, self._diagonal, self._J, n_threads())

    def _relaxed(self, u: Vector) -> Vector:
        e, (_, threshold), marks = self.equations, self._unconverged(u), np.empty(self.size, dtype=np.uint32)
        relaxation.relax(e, self._u, self._k, self._F, self._diagonal, threshold, marks, n_threads())
        changed = self._chunks[np.maximum.reduceat(marks, e.offsets[:-1].view(np.int32)) > 0]
        assemble(e, self._u, self._k, changed, self._F, self._diagonal, self._J, n_threads())
        return self._u[: self.size].copy()

    def _relaxed_by_colour(self, u: Vector) -> Vector:
        """Subdomains of one colour do not touch, so the result is the same however they are assigned to ranks."""
        marks = np.empty(self.size, dtype=np.uint32)
        for chosen in self._colours * _PASSES:
            count, threshold = self._unconverged(u)
            if not count:
                break
            relaxation.relax_chosen(self.equations, self._u, self._k, self._F, self._diagonal, threshold, chosen, marks)
            u, self._current = self.communicator.update_ghosts(self._u[: self.size].copy()), False
        return u

    def _unconverged(self, u: Vector) -> tuple[float, float]:
        """How many nodes are over the tolerance at u, and the threshold for relaxing them."""
        self._evaluate(u)
        own = worst_imbalance(self.equations, self._u, self._F, 0, self.owned, self.dt)[2]
        count, nodes = self.communicator.sum(np.array([own, self.owned], dtype=float))
        return count, relaxation.threshold_of(count, nodes, self.dt)


def _is_cycling(norms: list[float]) -> bool:
    """Whether the last three norms repeat earlier ones, with a period of up to four iterations."""
    return any(
        all(abs(norms[-k] - norms[-k - period]) < _REPEAT * norms[-k] for k in (1, 2, 3))
        for period in range(1, min(5, len(norms) - 2))
    )
