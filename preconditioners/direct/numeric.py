"""The kernels of the batched LU: A = L D U in each block, without pivoting."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import prange, types
from numba.extending import intrinsic

from ..compiled import Indices, Mask, Unsigned, Vector, kernel, threaded
from .analysis import Structure

# A block needs pivoting if elimination makes a row and its column grow by more than this factor,
_LARGEST_GROWTH = 1e4
# or if a pivot is below this fraction of the terms that were summed to give it, and so is mere rounding error.
SMALLEST_PIVOT = 1e-13
_ONE = np.uint64(1)
_WIDTH = 8  # columns in a panel


class Factors(NamedTuple):
    """The values of the factors. L and U have unit diagonals and transposed patterns, and are one array if A = Aᵀ."""

    L: Vector
    U: Vector
    inverse_D: Vector
    # Where each column of L, and the matching row of U, ends. One that is all zero ends where it starts, so that
    # unknowns with no coupling, such as a flood's dry nodes, cost almost nothing.
    ends: Unsigned


@threaded
def factorise(
    s: Structure,
    f: Factors,
    indptr: Unsigned,
    mirror: Unsigned,
    values: Vector,
    symmetric: bool,
    parts: Unsigned,
    stable: Mask,
    n_threads: int,
) -> None:
    """Factorise independent parts (block, first row, end row), and mark as `stable` those that need no pivoting."""
    for thread in prange(n_threads):
        for i in range(thread, len(parts), n_threads):
            stable[i] = _factorise_part(s, f, indptr, mirror, values, symmetric, parts[i, 0], parts[i, 1], parts[i, 2])


@kernel
def _factorise_part(
    s: Structure,
    f: Factors,
    indptr: Unsigned,
    mirror: Unsigned,
    values: Vector,
    symmetric: bool,
    b: int,
    first: int,
    last: int,
) -> bool:
    """Factorise the local rows from `first` up to `last` of block b. Return False if they need pivoting.

    The method is left-looking: column k of L and row k of U are computed together, from the earlier columns that have
    an entry in row k. It works on panels. A panel is a run of columns in which each is the parent of the one before in
    the elimination tree, so the last column has every row that the others have below the panel. They lie side by side
    in `work`, where an earlier column updates all of them in one vector instruction.
    """
    start, stop = np.int64(s.offsets[b]), np.int64(s.offsets[b + 1])
    rows, entry_offsets, entry_columns = s.rows[start:], s.entry_offsets[start:], s.entry_columns
    starts, ends, fill, L, U, inverse_D = s.fill_offsets[start:], f.ends[start:], s.fill, f.L, f.U, f.inverse_D[start:]
    n, longest = stop - start, np.int64(0)
    # A finished column j next updates the column k = fill[cursor[j]]. The columns that wait for k form a linked list,
    # which starts at waiting[k], continues at behind[j], and ends with n.
    cursor, waiting, behind = np.empty(n, np.uint32), np.empty(n, np.uint32), np.empty(n, np.uint32)
    D, place = np.empty(n), np.empty(n, np.uint32)  # a panel has row i of L at work[place[i]], and then column i of U
    for k in range(first, last):
        waiting[k], longest = n, max(longest, np.int64(starts[k + 1] - starts[k]))
    for done in range(first if last == n else 0):  # for the top of the tree, list the subtrees' columns too
        reached = ends[done]
        while reached > starts[done] and fill[reached - 1] >= first:
            reached = np.uint32(reached - 1)
        if reached < ends[done]:
            D[done], cursor[done], behind[done] = 1 / inverse_D[done], reached, waiting[fill[reached]]
            waiting[fill[reached]] = done

    work, factors = np.zeros((longest + _WIDTH + 1) * 2 * _WIDTH), np.zeros(2 * _WIDTH)
    work = work[-np.int64(work.ctypes.data) % 64 // 8 :]  # aligned to a cache line
    scales, terms, coupled = np.empty(_WIDTH), np.empty(_WIDTH), np.empty(_WIDTH, np.bool_)
    stable, low, high = True, np.uint64(first), np.uint64(first)
    while high < last:
        low, high = high, high + _ONE
        while (
            high < last
            and high < low + _WIDTH
            and starts[high - _ONE] < starts[high]
            and fill[starts[high - _ONE]] == high
        ):
            high += _ONE
        used = 0
        for k in range(low, high):
            place[k], used = used, used + 2 * _WIDTH
        for q in range(starts[high - _ONE], starts[high]):
            place[fill[q]], used = used, used + 2 * _WIDTH

        for k in range(low, high):
            c, p, scale, reach = k - low, np.uint64(indptr[rows[k]]), 0.0, 0.0
            for entry in range(entry_offsets[k], entry_offsets[k + _ONE]):
                i, right, down = entry_columns[entry], values[p], values[p if symmetric else np.uint64(mirror[p])]
                if k <= i < n:
                    work[place[i] + c], work[place[i] + c + np.uint64(_WIDTH)] = down, right
                    reach += (abs(right) + abs(down)) * (k < i)
                scale, p = scale + abs(right) + abs(down), p + _ONE
            scales[c], terms[c], coupled[c] = scale, abs(work[place[k] + c]), reach > 0

        for k in range(low, high):
            j = waiting[k]
            while j != n:
                following, at, end = behind[j], cursor[j], ends[j]
                beyond = np.uint64(at)
                while beyond < end and fill[beyond] < high:
                    c = fill[beyond] - low
                    factors[c], factors[c + np.uint64(_WIDTH)] = U[beyond] * D[j], L[beyond] * D[j]
                    terms[c], coupled[c], beyond = terms[c] + abs(L[beyond] * factors[c]), True, beyond + _ONE
                above, left = _take(factors, 0), _take(factors, _WIDTH)
                if symmetric:
                    for q in range(at, end):
                        _subtract(work, place[fill[q]], L[q], above)
                else:
                    for q in range(at, end):
                        _subtract(work, place[fill[q]], L[q], above)
                        _subtract(work, place[fill[q]] + _WIDTH, U[q], left)
                if beyond < end and fill[beyond] < last:
                    cursor[j], behind[j] = beyond, waiting[fill[beyond]]
                    waiting[fill[beyond]] = j
                j = following

            c = k - low
            pivot, grown, across = work[place[k] + c], terms[c], c + np.uint64(0 if symmetric else _WIDTH)
            D[k], inverse_D[k], ends[k] = pivot, 1 / pivot, starts[k + _ONE] if coupled[c] else starts[k]
            for q in range(starts[k], ends[k]):
                down, right = work[place[fill[q]] + c], work[place[fill[q]] + across]
                grown, U[q], L[q] = grown + abs(down) + abs(right), right * inverse_D[k], down * inverse_D[k]
            stable &= (abs(pivot) > SMALLEST_PIVOT * terms[c]) & (grown <= _LARGEST_GROWTH * scales[c])
            if starts[k] < ends[k] and fill[starts[k]] < last:
                cursor[k], behind[k] = starts[k], waiting[fill[starts[k]]]
                waiting[fill[starts[k]]] = k
        for at in range(np.uint64(used)):
            work[at] = 0.0
    return stable


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    """Return a pointer of type `kind` to array[at], where those are the first two arguments of an intrinsic."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())


@intrinsic
def _take(_: Any, array: Any, at: Any) -> Any:
    """Return array[at:at + _WIDTH] as a tuple, and set those entries to zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments, ir.ArrayType(ir.DoubleType(), _WIDTH))
        values = builder.load(pointer, align=8)
        builder.store(ir.Constant(values.type, None), pointer, align=8)
        return values

    return types.UniTuple(types.float64, _WIDTH)(array, types.intp), generate


@intrinsic
def _subtract(_: Any, array: Any, at: Any, factor: Any, values: Any) -> Any:
    """Do array[at:at + _WIDTH] −= factor × values in vector instructions, which numba omits for so short a loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.VectorType(ir.DoubleType(), _WIDTH)
        pointer = _pointer(context, builder, signature, arguments, kind)
        factors = vector = ir.Constant(kind, None)
        for k in range(_WIDTH):
            factors = builder.insert_element(factors, arguments[2], ir.IntType(32)(k))
            vector = builder.insert_element(vector, builder.extract_value(arguments[3], k), ir.IntType(32)(k))
        product = builder.fmul(factors, vector, flags=["contract"])
        builder.store(builder.fsub(builder.load(pointer, align=8), product, flags=["contract"]), pointer, align=8)

    return types.void(array, types.intp, types.float64, values), generate


@threaded
def solve(s: Structure, f: Factors, blocks: Indices, b: Vector, x: Vector, n_threads: int) -> None:
    """Solve `blocks` for their rows of the whole vector b, into the stacked vector x."""
    for thread in prange(n_threads):
        for i in range(thread, len(blocks), n_threads):
            _solve_block(s, f, s.offsets[blocks[i]], s.offsets[blocks[i] + 1], b, x)


@kernel
def _solve_block(s: Structure, f: Factors, start: int, stop: int, b: Vector, stacked: Vector) -> None:
    rows, starts, ends, fill, L, U = s.rows[start:], s.fill_offsets[start:], f.ends[start:], s.fill, f.L, f.U
    x, inverse_D, trivial = stacked[start:stop], f.inverse_D[start:], True
    for k in range(len(x)):
        x[k] = b[rows[k]]
        trivial &= x[k] == 0
    if trivial:
        return
    for k in range(len(x)):
        known = x[k]
        for q in range(starts[k], ends[k]):
            x[fill[q]] -= L[q] * known
    for back in range(len(x)):
        i = np.uint32(len(x) - 1 - back)
        total = x[i] * inverse_D[i]
        for q in range(starts[i], ends[i]):
            total -= U[q] * x[fill[q]]
        x[i] = total


@threaded
def solve_panels(s: Structure, f: Factors, blocks: Indices, starts: Indices, X: Vector, n_threads: int) -> None:
    """Solve in place for several right-hand sides, whose stacked row k is X[starts[k]:starts[k + 1]]."""
    for thread in prange(n_threads):
        for i in range(thread, len(blocks), n_threads):
            start, stop = s.offsets[blocks[i]], s.offsets[blocks[i] + 1]
            if starts[stop] > starts[start]:
                width = np.uint64(starts[start + 1] - starts[start])
                _solve_panel(s, f, start, stop, X[starts[start] : starts[stop]], width)


@kernel
def _solve_panel(s: Structure, f: Factors, start: int, stop: int, X: Vector, width: np.uint64) -> None:
    starts, ends, fill, inverse_D = s.fill_offsets[start:], f.ends[start:], s.fill, f.inverse_D[start:stop]
    for k in range(len(inverse_D)):
        own = np.uint64(k) * width
        for q in range(starts[k], ends[k]):
            other, factor = fill[q] * width, f.L[q]
            for c in range(width):
                X[other + c] -= factor * X[own + c]
        for c in range(width):
            X[own + c] *= inverse_D[k]
    for k in range(len(inverse_D) - 1, -1, -1):
        own = np.uint64(k) * width
        for q in range(starts[k], ends[k]):
            other, factor = fill[q] * width, f.U[q]
            for c in range(width):
                X[own + c] -= factor * X[other + c]
