"""One implicit time step, as a nonlinear problem for the solvers."""

import numpy as np
import scipy.sparse as sp

from preconditioners import NonlinearProblem, Stack
from preconditioners.compiled import Mask, Vector, unsigned

from ..grid.state import State
from ..physics.conveyance import at_nodes
from ..physics.discretisation import Discretisation
from ..physics.momentum import Inertia
from ..sources.step_sources import StepSources
from . import patches, relaxation
from .equations import LARGEST, NO_MARKS, UNCONVERGED, WORST_NODE, Equations, Iterate, Marks, assemble, set_levels
from .local_steps import LocalSteps
from .second_order import carried_over, explicit_share, halfway, take_known

CHUNK = 512  # nodes in a unit of threaded work
_PASSES = 2  # through the colours, in a relaxation
_ROUNDS, _EFFORT_WITH_PATCHES = 3, 0.25  # of patches after an iteration; and of relaxation, which they relieve
_WORTH_PATCHES = 20_000  # unknowns. With fewer, a Newton step on all of them costs no more than finding the patches
_REPEAT = 0.01  # two norms that differ by less than this share count as the same


class Step(NonlinearProblem):
    """The equations that lead from a state to the time `end`. The unknowns are the levels that are not given.

    `norm` is 1 at the `tolerance`, which is in metres. With `relax`, `project` also relaxes each iterate. Under MPI
    that goes by `colours`, which mark this rank's unknowns by the colour of their subdomain. `order` is that in time.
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
        order: int = 1,
    ) -> None:
        dual = parts.dual
        self.parts, self.state, self.end, self.dt = parts, state, end, end - state.time
        self.size, self.communicator = dual.unknowns, dual.communicator
        self.owned = len(range(self.size)[self.communicator.owned])  # this rank's own unknowns, which come first
        self.sources = StepSources(parts.all_sources, dual, state, end)
        self.worst = 0.0, 0  # the largest imbalance in the residual that was last measured, and its node
        self._relax, self._colours = relax, colours

        self._u = parts.boundaries.imposed(state.level, parts.storage.bed, end)
        inertial = isinstance(parts.momentum, Inertia)
        explicit = explicit_share(state, self.dt) if order == 2 and not inertial else 0.0
        level = halfway(state, self._u, parts.storage.bed, self.size, self.dt) if explicit else self._u
        self.prediction = known = parts.momentum.predict(state, level, self.dt, supply := self.sources.supply)
        if known.G is None:
            self.G = carried_over(state, explicit) if explicit else None
        else:
            self.G, explicit = np.append(known.G, np.zeros(len(dual.edges) - dual.faces)), 0.0
        # First order keeps to the plain method where that is cheap, so that a stored scenario keeps its digits.
        shortcuts, self._guessing = order == 2 or self.size > relaxation.LARGE, True
        self._without_front = shortcuts and parts.wet_everywhere  # so that relaxing the first guess would not pay
        self._patching = shortcuts and self.size > _WORTH_PATCHES
        if self.G is not None:
            supply = take_known(dual, state, self.G, self.dt, supply, cut=inertial or explicit > 0)
        offsets = np.append(np.arange(0, self.size, CHUNK), self.size)
        self.equations = Equations(
            indptr=unsigned(dual.adjacency.indptr),
            indices=unsigned(dual.adjacency.indices),
            jacobian_indptr=unsigned(dual.jacobian_pattern[0]),
            storage=parts.storage,
            conveyance=known.conveyance or parts.conveyance,
            H=known.H,
            tau=known.tau,
            implicit=1 - explicit,
            area=dual.areas,
            old_depth=state.mean_depth,
            supply=supply,
            demand=self.sources.demand,
            leakage=self.sources.leakage,
            normal_outflow=parts.boundaries.normal_outflow,
            first_rating=parts.ratings[0],
            ratings=parts.ratings[1],
            tolerance=float(tolerance),
            owned=self.owned,
            offsets=unsigned(offsets),
            dt=np.full(len(offsets) - 1, self.dt),
        )
        self._chunks = range(len(offsets) - 1)
        self._at = Iterate.empty(self.equations, self._u)
        at_nodes(self.equations.conveyance, self._u, self._at.k, range(self.size, len(dual)))
        self._current = self._has_jacobian = False  # whether `_at` belongs to its levels, and its J too
        self._jacobians = 0  # that have been asked for
        self._norms: list[float] = []  # of the iterates since the last cycle
        self._cycles = 0
        self._iterate: Vector | None = None  # the latest, once there has been a cycle

    def residual(self, u: Vector) -> Vector:
        self._evaluate(u)
        return self._at.F

    def jacobian(self, u: Vector) -> sp.csr_array:
        self._jacobians += 1
        self._evaluate(u)
        if not self._has_jacobian:
            self._has_jacobian = True
            self._assemble()
        return self._matrix()

    def norm(self, F: Vector) -> float:
        """The largest imbalance as a multiple of what is allowed. F must be the residual that was last evaluated."""
        misfits = self._at.misfits[np.argmax(self._at.misfits[:, LARGEST])]
        self.worst = float(misfits[LARGEST]), int(misfits[WORST_NODE])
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
        is_guess, self._guessing = self._guessing, False
        if not self._relax or self._cycles % 2 or (is_guess and self._without_front):
            return np.maximum(u, self.parts.storage.bed[: self.size])
        self._move_to(u, floor=True)
        if self._colours:
            self._relax_by_colour()
        else:
            self._relax_all()
            for _ in range(_ROUNDS if self._patching and not is_guess else 0):
                if not self._solve_patches():
                    break
                self._relax_all()
        return self._u[: self.size].copy()

    def local_problems(self, stack: Stack) -> LocalSteps:
        return LocalSteps(self.equations, self._u, stack, self._relax)

    def levels(self, u: Vector) -> tuple[Vector, Vector]:
        """The level of every node when the unknowns are u, and the conveyance there with its derivative."""
        self._evaluate(u)
        return self._u, self._at.k

    def _evaluate(self, u: Vector) -> None:
        if not (self._current and np.array_equal(u, self._u[: self.size])):
            self._move_to(u)

    def _move_to(self, u: Vector, floor: bool = False) -> None:
        set_levels(range(self.size), self.equations, self._at, u, floor)
        # Most steps converge in one iteration. So the Jacobian that follows the first is left until it is asked for.
        self._current, self._has_jacobian = True, self._jacobians != 1
        self._assemble()

    def _assemble(self, marks: Marks = NO_MARKS) -> None:
        at = self._at if self._has_jacobian else self._at._replace(J=self._at.J[:0])
        assemble(self._chunks, self.equations, at, marks)

    def _matrix(self) -> sp.csr_array:
        indptr, indices = self.parts.dual.jacobian_pattern
        J = sp.csr_array((self._at.J, indices, indptr), shape=(self.size, self.size))
        J.has_canonical_format = True
        return J

    def _relax_all(self) -> None:
        effort = _EFFORT_WITH_PATCHES if self._patching else 1.0
        self._assemble(relaxation.relax(self.equations, self._at, self._unconverged()[1], effort=effort))

    def _solve_patches(self) -> bool:
        """Make a Newton step around the nodes that are out of balance. Return False if they are none, or too many."""
        J = self._matrix()
        if not (self._unconverged()[0] and (found := patches.patches_around(self._at.unconverged, J))):
            return False
        nodes, marks, u = found[0], found[1].view(np.uint8), self._u[: self.size]
        if not self._has_jacobian:
            assemble(self._chunks, self.equations, self._at, marks)
        u[nodes] -= patches.newton_step(nodes, J, self._at.F)
        set_levels(range(self.size), self.equations, self._at, u, True)
        self._assemble(marks)
        return True

    def _relax_by_colour(self) -> None:
        """Subdomains of one colour do not touch, so the result is the same however they are assigned to ranks."""
        for chosen in self._colours * _PASSES:
            count, threshold = self._unconverged()
            if not count:
                break
            relaxation.relax(self.equations, self._at, threshold, chosen)
            self._move_to(self.communicator.update_ghosts(self._u[: self.size].copy()))

    def _unconverged(self) -> tuple[float, float]:
        """How many nodes are over the tolerance, and the threshold for relaxing them."""
        own = self._at.misfits[:, UNCONVERGED].sum()
        count, nodes = self.communicator.sum(np.array([own, self.owned], dtype=float))
        return count, relaxation.threshold_of(count, nodes, self.dt)


def _is_cycling(norms: list[float]) -> bool:
    """Whether the last three norms repeat earlier ones, with a period of up to four iterations."""
    return any(
        all(abs(norms[-k] - norms[-k - period]) < _REPEAT * norms[-k] for k in (1, 2, 3))
        for period in range(1, min(5, len(norms) - 2))
    )
