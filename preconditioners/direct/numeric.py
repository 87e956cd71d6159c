"""The kernels of the batched LU: A = L D U in each block, without pivoting.

L and U have unit diagonals and mirrored patterns, so one index array serves both. For a symmetric matrix they
are the same array.
"""

import numpy as np
from numba import prange

from ..compiled import Indices, Mask, Unsigned, Vector, kernel, threaded
from .analysis import Structure

_LARGEST_GROWTH = 1e4  # of an entry during elimination: more costs digits that pivoting would keep
SMALLEST_PIVOT = 1e-13  # beside the entries that it came from: less is rounding error


@threaded
def factorise(
    s: Structure,
    indptr: Unsigned,
    mirror: Unsigned,
    values: Vector,
    symmetric: bool,
    L: Vector,
    inverse_D: Vector,
    U: Vector,
    blocks: Indices,
    sound: Mask,
    lanes: int,
) -> None:
    """Factorise `blocks`, and note in `sound` which of them met no bad pivot."""
    for lane in prange(lanes):
        for i in range(lane, len(blocks), lanes):
            sound[blocks[i]] = _factorise_block(s, indptr, mirror, values, symmetric, L, inverse_D, U, blocks[i])


@kernel
def _factorise_block(
    s: Structure,
    indptr: Unsigned,
    mirror: Unsigned,
    values: Vector,
    symmetric: bool,
    L: Vector,
    inverse_D: Vector,
    U: Vector,
    b: int,
) -> bool:
    """Left-looking: column k of L and row k of U together, from the earlier ones that reach them."""
    start, stop = np.int64(s.offsets[b]), np.int64(s.offsets[b + 1])
    n, fill, ends = stop - start, s.fill, s.fill_offsets[start + 1 : stop + 1]
    work = np.zeros((n + 1, 2))  # column k and row k, side by side
    D = np.zeros(n)
    # Column j waits in a list, from waiting[k] through behind[j], for the row k at cursor[j]. n ends a list.
    cursor, waiting, behind = np.zeros(n, np.uint32), np.zeros(n, np.uint32), np.zeros(n, np.uint32)
    for k in range(n):
        waiting[k] = n

    for k in range(n):
        first, scale = s.entry_offsets[start + k], 0.0
        row_start = indptr[s.rows[start + k]]
        for t in range(np.int64(s.entry_offsets[start + k + 1]) - first):
            i, p = s.entry_columns[first + t], row_start + t
            work[i, 1] = values[p]
            work[i, 0] = values[p] if symmetric else values[mirror[p]]
            scale = max(scale, max(abs(work[i, 0]), abs(work[i, 1])))

        pivot, largest, j = work[k, 0], 0.0, waiting[k]
        terms = abs(pivot)
        while j != n:
            following, p = behind[j], cursor[j]
            left, above = L[p] * D[j], U[p] * D[j]
            pivot -= left * U[p]
            terms += abs(left * U[p])
            if symmetric:
                for q in range(p + 1, ends[j]):
                    work[fill[q], 0] -= L[q] * above
            elif left != 0 or above != 0:  # both are zero on dry ground
                for q in range(p + 1, ends[j]):
                    work[fill[q], 0] -= L[q] * above
                    work[fill[q], 1] -= U[q] * left
            if p + 1 < ends[j]:
                cursor[j], behind[j] = p + 1, waiting[fill[p + 1]]
                waiting[fill[p + 1]] = j
            j = following

        p = s.fill_offsets[start + k]
        D[k], inverse = pivot, 1 / pivot
        inverse_D[start + k] = inverse
        for q in range(p, ends[k]):
            i = fill[q]
            largest = max(largest, max(abs(work[i, 0]), abs(work[i, 1])))
            U[q] = work[i, 1] * inverse
            L[q] = work[i, 0] * inverse
            work[i, 0] = work[i, 1] = 0.0
        if not (abs(pivot) > SMALLEST_PIVOT * terms and max(terms, largest) <= _LARGEST_GROWTH * scale):
            return False
        if p < ends[k]:
            cursor[k], behind[k] = p, waiting[fill[p]]
            waiting[fill[p]] = k
    return True


@threaded
def solve(
    s: Structure, L: Vector, inverse_D: Vector, U: Vector, blocks: Indices, b: Vector, x: Vector, lanes: int
) -> None:
    """Solve `blocks` for their rows of the whole vector b, into the stacked vector x."""
    for lane in prange(lanes):
        for i in range(lane, len(blocks), lanes):
            start, stop = s.offsets[blocks[i]], s.offsets[blocks[i] + 1]
            _solve_block(s.rows[start:stop], s.fill_offsets[start:], s.fill, L, inverse_D[start:], U, b, x[start:stop])


@kernel
def _solve_block(
    rows: Unsigned, offsets: Unsigned, fill: Unsigned, L: Vector, inverse_D: Vector, U: Vector, b: Vector, x: Vector
) -> None:
    trivial = True
    for k in range(len(x)):
        x[k] = b[rows[k]]
        trivial &= x[k] == 0
    if trivial:
        return
    for k in range(len(x)):
        known = x[k]
        for q in range(offsets[k], offsets[k + 1]):
            x[fill[q]] -= L[q] * known
    for back in range(len(x)):
        i = np.uint32(len(x) - 1 - back)
        total = x[i] * inverse_D[i]
        for q in range(offsets[i], offsets[i + 1]):
            total -= U[q] * x[fill[q]]
        x[i] = total


@threaded
def solve_panels(
    s: Structure, L: Vector, inverse_D: Vector, U: Vector, blocks: Indices, starts: Indices, X: Vector, lanes: int
) -> None:
    """Solve in place for many right-hand sides. Stacked row k of them is X[starts[k]:starts[k + 1]]."""
    for lane in prange(lanes):
        for i in range(lane, len(blocks), lanes):
            start, stop = s.offsets[blocks[i]], s.offsets[blocks[i] + 1]
            panel = X[starts[start] : starts[stop]]
            if len(panel):
                width = np.uint64(starts[start + 1] - starts[start])
                _solve_panel(s.fill_offsets[start:], s.fill, L, inverse_D[start:stop], U, panel, width)


@kernel
def _solve_panel(
    offsets: Unsigned, fill: Unsigned, L: Vector, inverse_D: Vector, U: Vector, X: Vector, width: np.uint64
) -> None:
    for k in range(len(inverse_D)):
        own = np.uint64(k) * width
        for q in range(offsets[k], offsets[k + 1]):
            other, factor = fill[q] * width, L[q]
            for c in range(width):
                X[other + c] -= factor * X[own + c]
        for c in range(width):
            X[own + c] *= inverse_D[k]
    for k in range(len(inverse_D) - 1, -1, -1):
        own = np.uint64(k) * width
        for q in range(offsets[k], offsets[k + 1]):
            other, factor = fill[q] * width, U[q]
            for c in range(width):
                X[own + c] -= factor * X[other + c]
