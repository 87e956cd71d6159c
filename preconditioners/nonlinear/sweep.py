"""The nonlinear Schwarz sweep: Newton's method on every subdomain at once (Boutilier 2024, definition 3.1)."""

from contextlib import nullcontext

import numpy as np

from ..compiled import Indices, Mask, Vector, kernel
from ..decomposition import Decomposition
from ..decomposition.stack import Stack
from ..errors import ConvergenceError, SingularError
from ..local import glue
from ..sparse import Pattern, product
from .local import LocalProblems, PatternGrew
from .solver import Run

_MAX_STEPS = 60  # of Newton's method on a subdomain, before its problem is eased
_MAX_HALVINGS = 12
_MAX_EASINGS = 30


class Sweep:
    """u ↦ G(u), the stacked local solutions; and the derivative of that map.

    Each round of Newton's method is one batch of the subdomains that have not yet converged.
    """

    def __init__(self, decomposition: Decomposition, backtrack: bool, restricted: bool = True) -> None:
        self._decomposition, self._backtrack = decomposition, backtrack
        weights = decomposition.weights
        self.rows = weights.indices
        self._glue = glue(self.rows, weights.data if restricted else np.ones(weights.nnz), decomposition.size)
        self._blocks = np.flatnonzero(np.diff(weights.indptr)).astype(np.int32)
        self._count = decomposition.communicator.sum(len(self._blocks))  # on all ranks
        self._stack: Stack | None = None
        self._run: Run | None = None

    def glue(self, v: Vector, add: Vector | None = None) -> Vector:
        """Σ R_jᵀ D_j v_j, plus `add`; without the D_j if not `restricted`."""
        return self._decomposition.communicator.glued(self._glue, v, add)

    def __call__(self, run: Run, u: Vector, differentiable: bool = False) -> Vector:
        """G(u) − R u, the stacked changes."""
        if self._stack is None:
            self._restack(self._decomposition._covering(Pattern(run.problem.jacobian(u))))
        assert self._stack
        if self._run is not run:
            self._run, self._local = run, run.problem.local_problems(self._stack)
        self._steps = 0  # of Newton's method, summed over the subdomains
        try:
            # Problems that need no other rank are solved with no word between ranks, until all are done.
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
        """That of the changes, at the last differentiable sweep, along x: −R_j x − J_j⁻¹ (J_j's outer part) x."""
        return -x[self.rows] - self._lu.solve_disjoint(product(self._coupling, x))

    def _factorise(self, blocks: Indices) -> None:
        values = self._local.jacobian(blocks)
        with self._local.communicator.collective_errors():
            self._lu.factorise(values, blocks)

    def _restack(self, pattern: Pattern) -> None:
        self._stack, self._run = Stack(self._decomposition, pattern), None
        self._lu = self._stack.lu()

    def _solve(self, run: Run, local: LocalProblems) -> None:
        """Where Newton fails, an easier problem's solution becomes its first guess (Boutilier 2024, procedure 3)."""
        assert self._stack
        block, count = self._stack.block, len(self._decomposition)
        reached, aim, guess, blocks = np.zeros(count), np.ones(count), local.v.copy(), self._blocks
        for _ in range(_MAX_EASINGS):
            local.continuation(blocks, aim[blocks])
            solved = np.zeros(count, dtype=bool)
            solved[blocks] = self._newton(run, local, blocks)
            blocks = blocks[~solved[blocks] | (aim[blocks] < 1)]
            if not local.communicator.any(len(blocks)):
                return
            won, lost = blocks[solved[blocks]], blocks[~solved[blocks]]
            reached[won], aim[won], aim[lost] = aim[won], 1.0, (reached[lost] + aim[lost]) / 2
            np.copyto(guess, local.v, where=np.isin(block, won))
            np.copyto(local.v, guess, where=np.isin(block, lost))
        failed = np.concatenate(local.communicator.gathered(blocks + self._decomposition._first))
        raise ConvergenceError(f"Newton's method fails on subdomain {failed[0]}, even with continuation")

    def _newton(self, run: Run, local: LocalProblems, blocks: Indices) -> Mask:
        """Returns which of the blocks converged."""
        lu, base = self._lu, np.empty(len(local.v))
        norms = local.evaluate(blocks)
        goal = np.maximum(local.share * run.tolerance, 1e-10 * np.nan_to_num(norms, posinf=0))
        for steps in range(_MAX_STEPS):
            if not local.communicator.any(len(going := np.flatnonzero((norms > goal) & np.isfinite(norms)))):
                break
            try:
                self._factorise(blocks[going])
            except SingularError:
                if steps:  # Newton has strayed, which an easier problem may prevent
                    break
                raise
            delta, before = lu.solve(local.F, blocks[going]), norms.copy()
            self._steps += len(going)
            for halving in range(_MAX_HALVINGS if self._backtrack else 1):
                stalled = _advance(lu.offsets, lu.rows, blocks[going], delta, halving, base, local.v)
                with np.errstate(over="ignore", invalid="ignore"):
                    norms[going] = local.evaluate(blocks[going])
                norms[going[stalled]] = 0  # all that is left is rounding
                if not local.communicator.any(len(going := going[~(norms[going] < before[going])])):
                    break
        return norms <= goal


@kernel
def _advance(
    offsets: Indices, rows: Indices, blocks: Indices, delta: Vector, halving: int, base: Vector, v: Vector
) -> Mask:
    """v = base − delta / 2^halving on the blocks, where base is v before the first try. Returns where delta is nil."""
    nil, length = np.empty(len(blocks), np.bool_), 0.5**halving
    for b in range(len(blocks)):
        step = size = 0.0
        for k in range(offsets[blocks[b]], offsets[blocks[b] + 1]):
            if not halving:
                base[k] = v[rows[k]]
            v[rows[k]] = base[k] - length * delta[k]
            step, size = step + abs(delta[k]), size + abs(base[k])
        nil[b] = step <= 1e-15 * size
    return nil
