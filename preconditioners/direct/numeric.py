"""The kernels of the batched LU: A = L D U in each block, without pivoting."""

from typing import NamedTuple

import numpy as np
from numba import prange

from ..compiled import Indices, Mask, Unsigned, Vector, inlined, kernel, threaded
from ..lanes import WIDTH, aligned, broadcast, load, store
from .analysis import Structure

# A block needs pivoting if elimination makes a row and its column grow by more than this factor,
LARGEST_GROWTH = 1e4
# or if a pivot is below this fraction of the terms that were summed to give it, and so is mere rounding error.
SMALLEST_PIVOT = 1e-13
_ONE = np.uint64(1)


class Factors(NamedTuple):
    """The values of the factors. L and U have unit diagonals and transposed patterns, and are one array if A = Aᵀ."""

    L: Vector
    U: Vector
    inverse_D: Vector
    # Where each column of L, and the matching row of U, ends. One that is all zero ends where it starts, so that
    # unknowns with no coupling, such as a flood's dry nodes, cost almost nothing.
    ends: Unsigned


@inlined
def magnitude(number: complex) -> float:
    """Return the absolute value of a real number, and a cheap bound on that of a complex one."""
    return abs(number.real) + abs(number.imag)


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
    # A panel has row i of L at work[place[i]]. Column i of U follows it, unless the matrix is symmetric.
    D, place, across = np.empty(n, L.dtype), np.empty(n, np.uint32), np.uint64(not symmetric)
    for k in range(first, last):
        waiting[k], longest = n, max(longest, np.int64(starts[k + 1] - starts[k]))
    for done in range(first if last == n else 0):  # for the top of the tree, list the subtrees' columns too
        reached = ends[done]
        while reached > starts[done] and fill[reached - 1] >= first:
            reached = np.uint32(reached - 1)
        if reached < ends[done]:
            D[done], cursor[done], behind[done] = 1 / inverse_D[done], reached, waiting[fill[reached]]
            waiting[fill[reached]] = done

    work, factors = aligned(np.zeros((2 * (longest + WIDTH) + 1) * WIDTH, L.dtype)), np.zeros((2, WIDTH), L.dtype)
    zero, scales, terms, coupled = load(factors, 0), np.empty(WIDTH), np.empty(WIDTH), np.empty(WIDTH, np.bool_)
    stable, low, high = True, np.uint64(first), np.uint64(first)
    while high < last:
        low, high = high, high + _ONE
        while (
            high < last
            and high < low + WIDTH
            and starts[high - _ONE] < starts[high]
            and fill[starts[high - _ONE]] == high
        ):
            high += _ONE
        used = 0
        for k in range(low, high):
            place[k], used = used, used + 2 - symmetric
        for q in range(starts[high - _ONE], starts[high]):
            place[fill[q]], used = used, used + 2 - symmetric

        for k in range(low, high):
            c, p, scale, reach = k - low, np.uint64(indptr[rows[k]]), 0.0, 0.0
            for entry in range(entry_offsets[k], entry_offsets[k + _ONE]):
                i, right, down = entry_columns[entry], values[p], values[p if symmetric else np.uint64(mirror[p])]
                if k <= i < n:
                    work[place[i], c], work[place[i] + across, c] = down, right
                    reach += (magnitude(right) + magnitude(down)) * (k < i)
                scale, p = scale + magnitude(right) + magnitude(down), p + _ONE
            scales[c], terms[c], coupled[c] = scale, magnitude(work[place[k], c]), reach > 0

        for k in range(low, high):
            j = waiting[k]
            while j != n:
                following, at, end = behind[j], cursor[j], ends[j]
                beyond = np.uint64(at)
                while beyond < end and fill[beyond] < high:
                    c = fill[beyond] - low
                    factors[0, c], factors[1, c] = U[beyond] * D[j], L[beyond] * D[j]
                    terms[c], coupled[c], beyond = terms[c] + magnitude(L[beyond] * factors[0, c]), True, beyond + _ONE
                above, left = load(factors, 0), load(factors, 1)
                store(factors, 0, zero)
                store(factors, 1, zero)
                for q in range(at, end):
                    i = place[fill[q]]
                    store(work, i, load(work, i) - broadcast(L[q]) * above)
                    if not symmetric:
                        store(work, i + 1, load(work, i + 1) - broadcast(U[q]) * left)
                if beyond < end and fill[beyond] < last:
                    cursor[j], behind[j] = beyond, waiting[fill[beyond]]
                    waiting[fill[beyond]] = j
                j = following

            c = k - low
            pivot, grown = work[place[k], c], terms[c]
            D[k], inverse_D[k], ends[k] = (
                pivot,
                1 / (pivot + (pivot == 0)),
                starts[k + _ONE] if coupled[c] else starts[k],
            )
            for q in range(starts[k], ends[k]):
                down, right = work[place[fill[q]], c], work[place[fill[q]] + across, c]
                U[q], L[q] = right * inverse_D[k], down * inverse_D[k]
                grown += magnitude(down) + magnitude(right)
            stable &= (magnitude(pivot) > SMALLEST_PIVOT * terms[c]) & (grown <= LARGEST_GROWTH * scales[c])
            if starts[k] < ends[k] and fill[starts[k]] < last:
                cursor[k], behind[k] = starts[k], waiting[fill[starts[k]]]
                waiting[fill[starts[k]]] = k
        for row in range(used):
            store(work, row, zero)
    return stable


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
