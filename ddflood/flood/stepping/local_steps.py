"""The subdomain problems of a time step, for the solvers that need them, in compiled code.

Together they are the step's own equations on another graph. Its unknowns are those of each subdomain in turn, each
subdomain is one chunk, and the whole mesh follows them as nodes whose level is given.
"""

from weakref import WeakKeyDictionary

import numpy as np
from numba import prange

from preconditioners import Stack
from preconditioners.compiled import (
    Indices,
    Unsigned,
    Vector,
    kernel,
    n_threads,
    offsets_of,
    row_indices,
    threaded,
    unsigned,
)
from preconditioners.parallel import SERIAL

from ..physics.conveyance import at_nodes, fill
from .equations import Equations, assemble, assemble_chunk, worst_imbalance
from .relaxation import relax_range, threshold_of

_BY_NODE = "area", "old_depth", "supply", "demand", "leakage", "normal_outflow"
_BY_ENTRY = "H", "tau", "first_rating"


class _Graph:
    """Each stacked row lists its neighbours in the subdomain, then the other unknowns, then the fixed nodes."""

    def __init__(self, e: Equations, stack: Stack) -> None:
        indptr, indices, size = e.indptr.view(np.int32), e.indices.view(np.int32), len(stack.rows)
        shift = indptr[stack.rows] - stack.whole.indptr[stack.rows]  # from a place in the Jacobian to one in `e`
        inner_row, outer_row = row_indices(stack.pattern.indptr), row_indices(stack.outer_indptr)
        fixed = offsets_of(np.diff(indptr)[stack.rows] - np.diff(stack.whole.indptr)[stack.rows])
        fixed_row = row_indices(fixed)
        inner, outer = stack.inner + shift[inner_row], stack.outer + shift[outer_row]
        rest = np.concatenate([outer, indptr[stack.rows[fixed_row] + 1] - 1 - np.arange(fixed[-1]) + fixed[fixed_row]])

        order = np.argsort(np.concatenate([inner_row, outer_row, fixed_row]), kind="stable")
        self.entries = np.concatenate([inner, rest])[order]  # the place in `e` of each of this graph's entries
        self.indices = np.concatenate([stack.pattern.indices, size + indices[rest]])[order]
        self.indptr = stack.pattern.indptr + stack.outer_indptr + fixed
        self.outer = np.argsort(order)[len(inner) : len(inner) + len(outer)]  # the stack's outer entries in this graph


_GRAPHS: WeakKeyDictionary[Stack, _Graph] = WeakKeyDictionary()


class LocalSteps:
    """The `LocalProblems` of a step. Continuation makes a subdomain's problem easier by shortening its time step."""

    share, communicator = 0.5, SERIAL

    def __init__(self, e: Equations, level: Vector, stack: Stack, relax: bool) -> None:
        if stack not in _GRAPHS:
            _GRAPHS[stack] = _Graph(e, stack)
        self._graph, self._rows, self._whole = (graph := _GRAPHS[stack]), stack.rows, e
        picks = dict.fromkeys(_BY_NODE, stack.rows) | dict.fromkeys(_BY_ENTRY, graph.entries)
        self._e = e._replace(
            indptr=unsigned(graph.indptr),
            indices=unsigned(graph.indices),
            jacobian_indptr=unsigned(stack.pattern.indptr),
            storage=e.storage.restricted(stack.rows),
            conveyance=e.conveyance.restricted(stack.rows, graph.entries),
            offsets=unsigned(stack.offsets),
            dt=np.full(len(stack.offsets) - 1, e.dt[0]),
            **{name: a[pick] for name, pick in picks.items() if (a := getattr(e, name)) is not None and len(a)},
        )
        size = len(stack.rows)
        self._marks = np.empty(size * relax, dtype=np.uint32)
        self._u, self._k = np.concatenate([np.empty(size), level]), np.empty((size + len(level), 2))
        self.v, self.F = self._u[:size], np.empty(size)
        self._diagonal, self._J = np.empty(size), np.empty(len(stack.inner))

    def freeze(self, u: Vector) -> None:
        around = slice(len(self.v), None)
        self._u[around][: len(u)], self.v[:] = u, u[self._rows]
        at_nodes(self._whole.conveyance, self._u[around], out=self._k[around])

    def continuation(self, blocks: Indices, fractions: Vector) -> None:
        self._e.dt[blocks] = fractions * self._whole.dt[0]

    def evaluate(self, blocks: Indices) -> Vector:
        misfits = np.empty(len(blocks))
        _evaluate(self._e, self._u, self._k, blocks, self.F, self._diagonal, self._J, misfits, self._marks, n_threads())
        return misfits

    def jacobian(self, blocks: Indices) -> Vector:
        return self._J

    def coupling(self) -> Vector:
        e = self._e._replace(jacobian_indptr=self._e.indptr)  # whole rows, with the derivatives by the frozen levels
        values, blocks = np.empty(len(e.tau)), np.arange(len(e.dt), dtype=np.int32)
        assemble(e, self._u, self._k, blocks, self.F, self._diagonal, values, n_threads())
        return values[self._graph.outer]


@threaded
def _evaluate(
    e: Equations,
    u: Vector,
    k: Vector,
    blocks: Indices,
    F: Vector,
    diagonal: Vector,
    J: Vector,
    misfits: Vector,
    marks: Unsigned,
    threads: int,
) -> None:
    """Set the `misfits` of some subdomains, after `_evaluate_block` on each."""
    boxed = [e]  # a threaded loop cannot take a tuple of tuples, but it can take a list of one
    for thread in prange(threads):
        for b in range(thread, len(blocks), threads):
            misfits[b] = _evaluate_block(boxed[0], u, k, blocks[b], F, diagonal, J, marks)


@kernel
def _evaluate_block(
    e: Equations, u: Vector, k: Vector, block: int, F: Vector, diagonal: Vector, J: Vector, marks: Unsigned
) -> float:
    """Project, relax and assemble a subdomain, and measure its residual. With empty `marks` there is no relaxation."""
    start, stop, dt = np.int64(e.offsets[block]), np.int64(e.offsets[block + 1]), e.dt[block]
    for node in range(start, stop):
        u[node] = max(u[node], e.storage.bed[node])
    fill(e.conveyance, u, start, stop, k)
    assemble_chunk(e, u, k, block, F, diagonal, J)
    if len(marks):
        unconverged = worst_imbalance(e, u, F, start, stop, dt)[2]
        threshold = threshold_of(float(unconverged), float(stop - start), dt)
        relax_range(e, u, k, F, diagonal, start, stop, dt, threshold, marks)
        assemble_chunk(e, u, k, block, F, diagonal, J)
    return worst_imbalance(e, u, F, start, stop, dt)[0]
