"""The nonlinear Schwarz sweep: Newton's method on every subdomain at once (Boutilier 2024, definition 3.1)."""

from contextlib import nullcontext

import numpy as np

from ..compiled import Indices, Mask, Vector, kernel
from ..decomposition import Decomposition
from ..decomposition.stack import Stack
from ..decomposition.subdomains import covering_pattern
from ..errors import ConvergenceError, SingularError
from ..local import prolongation
from ..sparse import Pattern, product
from .local import LocalProblems, PatternGrew
from .solver import Run

_MAX_STEPS = 60  # of Newton's method on a subdomain, before it turns to continuation
_MAX_HALVINGS = 12
_MAX_CONTINUATIONS = 30


class Sweep:
    """The map from u to the solutions G(u) of all subdomain problems, and the derivative of that map.

    The subdomains take their Newton steps together, as one batch, and each leaves the batch when it has converged. If
    `restricted`, `prolong` weights their solutions by the partition of unity.
    """

    def __init__(self, decomposition: Decomposition, backtrack: bool, restricted: bool = True) -> None:
        self._decomposition, self._backtrack = decomposition, backtrack
        weights = decomposition.weights
        self.rows = weights.indices
        self._prolongation = prolongation(
            self.rows, weights.data if restricted else np.ones(weights.nnz), decomposition.size
        )
        self._blocks = np.flatnonzero(np.diff(weights.indptr)).astype(np.int32)
        self._count = decomposition.communicator.sum(len(self._blocks))  # on all ranks
        self._stack: Stack | None = None
        self._run: Run | None = None

    def prolong(self, v: Vector, add: Vector | None = None) -> Vector:
        """Return Σ R_jᵀ D_j v_j for a stacked v, plus `add`. The D_j are left out unless the sweep is restricted."""
        return self._decomposition.communicator.prolong(self._prolongation, v, add)

    def __call__(self, run: Run, u: Vector, differentiable: bool = False) -> Vector:
        """Return the stacked changes G_j(u) − R_j u. If `differentiable`, prepare for `derivative` too."""
        if self._stack is None:
            self._restack(covering_pattern(self._decomposition, Pattern(run.problem.jacobian(u))))
        assert self._stack
        if self._run is not run:
            self._run, self._local = run, run.problem.local_problems(self._stack)
        self._steps = 0  # of Newton's method, summed over the subdomains
        try:
            # If the problems need no other rank, each rank iterates alone, and they share any error at the end.
            with (
                nullcontext() if self._local.communicator is run.communicator else run.communicator.collective_errors()
            ):
                self._local.freeze(u)
                self._solve(run, self._local)
                if differentiable:
                    self._factorise(self._blocks)
                    self._coupling = self._stack.coupling(self._local.coupling())
        except PatternGrew as grown:
            self._restack(grown.pattern)
            return self(run, u, differentiable)
        run.result.local_iterations += run.communicator.sum(self._steps) / self._count
        return self._local.v - u[self.rows]

    def derivative(self, x: Vector) -> Vector:
        """Return the derivative of the changes along x, at the last differentiable sweep.

        It is −R_j x − J_j⁻¹ C_j x, where J_j is the subdomain's Jacobian and C_j is its coupling to the unknowns around
        it.
        """
        return -x[self.rows] - self._lu.solve_disjoint(product(self._coupling, x))

    def _factorise(self, blocks: Indices) -> None:
        values = self._local.jacobian(blocks)
        with self._local.communicator.collective_errors():
            self._lu.factorise(values, blocks)

    def _restack(self, pattern: Pattern) -> None:
        self._stack, self._run = Stack(self._decomposition, pattern), None
        self._lu = self._stack.lu()

    def _solve(self, run: Run, local: LocalProblems) -> None:
        """Solve every subdomain's problem, by continuation if Newton's method fails (Boutilier 2024, procedure 3).

        After a failure, a subdomain tries the problem halfway between the last that it solved and the one that failed.
        After a success, it tries the true problem again, from that solution.
        """
        assert self._stack
        block, count = self._stack.block, len(self._decomposition)
        reached, target, guess, blocks = np.zeros(count), np.ones(count), local.v.copy(), self._blocks
        for _ in range(_MAX_CONTINUATIONS):
            local.continuation(blocks, target[blocks])
            solved = np.zeros(count, dtype=bool)
            solved[blocks] = self._newton(run, local, blocks)
            blocks = blocks[~solved[blocks] | (target[blocks] < 1)]
            if not local.communicator.any(len(blocks)):
                return
            passed, failed = blocks[solved[blocks]], blocks[~solved[blocks]]
            reached[passed], target[passed], target[failed] = (
                target[passed],
                1.0,
                (reached[failed] + target[failed]) / 2,
            )
            np.copyto(guess, local.v, where=np.isin(block, passed))
            np.copyto(local.v, guess, where=np.isin(block, failed))
        unsolved = np.concatenate(local.communicator.gathered(blocks + self._decomposition.first_subdomain))
        raise ConvergenceError(f"Newton's method fails on subdomain {unsolved[0]}, even with continuation")

    def _newton(self, run: Run, local: LocalProblems, blocks: Indices) -> Mask:
        """Run Newton's method on these subdomains, and return a mask of those that converged."""
        lu, base = self._lu, np.empty(len(local.v))
        norms = local.evaluate(blocks)
        goal = np.maximum(local.share * run.tolerance, 1e-10 * np.nan_to_num(norms, posinf=0))
        for steps in range(_MAX_STEPS):
            if not local.communicator.any(len(active := np.flatnonzero((norms > goal) & np.isfinite(norms)))):
                break
            try:
                values = local.jacobian(blocks[active])
                with local.communicator.collective_errors():
                    delta = lu.solve_once(values, local.F, blocks[active])
            except SingularError:
                if steps:  # the iterate has strayed, which continuation may prevent
                    break
                raise
            before = norms.copy()
            self._steps += len(active)
            for halving in range(_MAX_HALVINGS if self._backtrack else 1):
                stalled = _advance(lu.offsets, lu.rows, blocks[active], delta, halving, base, local.v)
                with np.errstate(over="ignore", invalid="ignore"):
                    norms[active] = local.evaluate(blocks[active])
                norms[active[stalled]] = 0  # the step is lost in rounding, so this counts as converged
                if not local.communicator.any(len(active := active[~(norms[active] < before[active])])):
                    break
        return norms <= goal


@kernel
def _advance(
    offsets: Indices, rows: Indices, blocks: Indices, delta: Vector, halving: int, base: Vector, v: Vector
) -> Mask:
    """Set v = base − delta / 2^halving on the blocks, and return a mask of those where delta is negligible.

    The first try, at which `halving` is 0, saves v in `base`.
    """
    negligible, length = np.empty(len(blocks), np.bool_), 0.5**halving
    for b in range(len(blocks)):
        step = size = 0.0
        for k in range(offsets[blocks[b]], offsets[blocks[b] + 1]):
            if not halving:
                base[k] = v[rows[k]]
            v[rows[k]] = base[k] - length * delta[k]
            step, size = step + abs(delta[k]), size + abs(base[k])
        negligible[b] = step <= 1e-15 * size
    return negligible
