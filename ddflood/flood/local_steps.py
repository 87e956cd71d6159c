"""The subdomain problems of a time step, in compiled code.

Stacked, they are the same equations on another graph: the unknowns are the stacked rows, each subdomain is one
piece, and the whole mesh follows them as fixed nodes.
"""

from weakref import WeakKeyDictionary

import numpy as np

from preconditioners import Stack
from preconditioners.compiled import Indices, Vector, n_threads, offsets_of, row_indices, unsigned
from preconditioners.parallel import SERIAL

from . import equations
from .equations import Equations

_NODAL = "bed", "area", "old_depth", "source", "sink", "spill"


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
        self.entries = np.concatenate([inner, rest])[order]
        self.indices = np.concatenate([stack.pattern.indices, size + indices[rest]])[order]
        self.indptr = stack.pattern.indptr + stack.outer_indptr + fixed
        self.outer = np.argsort(order)[len(inner) : len(inner) + len(outer)]


_GRAPHS: WeakKeyDictionary[Stack, _Graph] = WeakKeyDictionary()


class LocalSteps:
    """A problem is eased by shortening its time step."""

    share, communicator = 0.5, SERIAL

    def __init__(self, e: Equations, level: Vector, stack: Stack, relax: bool) -> None:
        if stack not in _GRAPHS:
            _GRAPHS[stack] = _Graph(e, stack)
        self._graph, self._rows, self._whole = (graph := _GRAPHS[stack]), stack.rows, e
        self._e = e._replace(
            indptr=unsigned(graph.indptr),
            indices=unsigned(graph.indices),
            tau=e.tau[graph.entries],
            jacobian_indptr=unsigned(stack.pattern.indptr),
            offsets=unsigned(stack.offsets),
            dt=np.full(len(stack.offsets) - 1, e.dt[0]),
            passage=e.passage[graph.entries] if len(e.passage) else e.passage,
            **{name: getattr(e, name)[stack.rows] for name in _NODAL if len(getattr(e, name))},
        )
        size = len(stack.rows)
        self._marks = np.empty(size * relax, dtype=np.uint32)
        self._u, self._k = np.concatenate([np.empty(size), level]), np.empty((size + len(level), 2))
        self.v, self.F, self._diagonal, self._J = (
            self._u[:size],
            np.empty(size),
            np.empty(size),
            np.empty(len(stack.inner)),
        )

    def freeze(self, u: Vector) -> None:
        around, e = slice(len(self.v), None), self._whole
        self._u[around][: len(u)], self.v[:] = u, u[self._rows]
        whole = unsigned(np.array([0, len(e.bed)])), np.zeros(1, dtype=np.int32)
        equations.conveyance(self._u[around], e.bed, e.alpha, *whole, self._k[around])

    def continuation(self, blocks: Indices, fractions: Vector) -> None:
        self._e.dt[blocks] = fractions * self._whole.dt[0]

    def evaluate(self, blocks: Indices) -> Vector:
        misfits = np.empty(len(blocks))
        arrays = self._u, self._k, blocks, self.F, self._diagonal, self._J, misfits
        equations.evaluate_apart(self._e, *arrays, self._marks, n_threads())
        return misfits

    def jacobian(self, blocks: Indices) -> Vector:
        return self._J

    def coupling(self) -> Vector:
        e = self._e._replace(jacobian_indptr=self._e.indptr)
        values, blocks = np.empty(len(e.tau)), np.arange(len(e.dt), dtype=np.int32)
        equations.assemble(e, self._u, self._k, blocks, self.F, self._diagonal, values, n_threads())
        return values[self._graph.outer]
