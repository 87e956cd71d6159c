"""The kernels of the batched LU: A = L D U in each block, without pivoting."""

from typing import NamedTuple

import numpy as np
from numba import prange

from ..compiled import Indices, Mask, Unsigned, Vector, kernel, threaded
from .analysis import Structure

_LARGEST_GROWTH = 1e4  # of a row and column during elimination: more costs digits that pivoting would keep
SMALLEST_PIVOT = 1e-13  # beside the entries that it came from: less is rounding error
_ONE = np.uint64(1)


class Factors(NamedTuple):
    """L and U have unit diagonals and mirrored patterns. For a symmetric matrix they are the same array."""

    L: Vector
    U: Vector
    inverse_D: Vector
    # Where each column of L and row of U ends. One that is all zero, as on dry ground, ends where it starts.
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
    sound: Mask,
    lanes: int,
) -> None:
    """Factorise parts (block, first, last) that do not need each other. `sound` says which met no bad pivot."""
    for lane in prange(lanes):
        for i in range(lane, len(parts), lanes):
            sound[i] = _factorise_part(s, f, indptr, mirror, values, symmetric, parts[i, 0], parts[i, 1], parts[i, 2])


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
    """Left-looking: column k of L and row k of U together, from the earlier ones that reach them."""
    start, stop = np.int64(s.offsets[b]), np.int64(s.offsets[b + 1])
    rows, entry_offsets, entry_columns = s.rows[start:], s.entry_offsets[start:], s.entry_columns
    starts, ends, fill, L, U, inverse_D = s.fill_offsets[start:], f.ends[start:], s.fill, f.L, f.U, f.inverse_D[start:]
    n = stop - start
    column, row, D = np.empty(n + 1), np.empty(n + 1), np.empty(n + 1)
    # Column j waits in a list, from waiting[k] through behind[j], for the row k at cursor[j]. n ends a list.
    cursor, waiting, behind = np.empty(n, np.uint32), np.empty(n, np.uint32), np.empty(n, np.uint32)
    for k in range(first, last):
        column[k], row[k], waiting[k] = 0.0, 0.0, n
    for k in range(max(last, s.tops[b]), n):
        column[k] = row[k] = 0.0
    for done in range(first if last == n else 0):  # the top takes over from the subtrees
        reached = ends[done]
        while reached > starts[done] and fill[reached - 1] >= first:
            reached = np.uint32(reached - 1)
        if reached < ends[done]:
            D[done], cursor[done], behind[done] = 1 / inverse_D[done], reached, waiting[fill[reached]]
            waiting[fill[reached]] = done

    sound = True
    for k in range(first, last):
        p, scale, reach = np.uint64(indptr[rows[k]]), 0.0, 0.0
        for entry in range(entry_offsets[k], entry_offsets[k + 1]):
            i, right, down = entry_columns[entry], values[p], values[p if symmetric else np.uint64(mirror[p])]
            row[i], column[i], size = right, down, abs(right) + abs(down)
            scale, reach, p = scale + size, reach + size * ((k < i) & (i < n)), p + _ONE

        pivot, j = column[k], waiting[k]
        terms, coupled = abs(pivot), reach > 0 or j != n
        while j != n:
            following, at = behind[j], cursor[j]
            left, above = L[at] * D[j], U[at] * D[j]
            pivot, terms = pivot - left * U[at], terms + abs(left * U[at])
            if symmetric:
                for q in range(at + 1, ends[j]):
                    column[fill[q]] -= L[q] * above
            else:
                for q in range(at + 1, ends[j]):
                    i = fill[q]
                    column[i] -= L[q] * above
                    row[i] -= U[q] * left
            if at + 1 < ends[j] and fill[at + 1] < last:
                cursor[j], behind[j] = at + 1, waiting[fill[at + 1]]
                waiting[fill[at + 1]] = j
            j = following

        inverse, grown = 1 / pivot, terms
        D[k], inverse_D[k], ends[k] = pivot, inverse, starts[k + 1] if coupled else starts[k]
        for q in range(starts[k], ends[k]):
            i = fill[q]
            grown += abs(column[i]) + abs(row[i])
            U[q] = row[i] * inverse
            L[q] = column[i] * inverse
            column[i] = row[i] = 0.0
        sound &= (abs(pivot) > SMALLEST_PIVOT * terms) & (grown <= _LARGEST_GROWTH * scale)
        if starts[k] < ends[k] and fill[starts[k]] < last:
            cursor[k], behind[k] = starts[k], waiting[fill[starts[k]]]
            waiting[fill[starts[k]]] = k
    return sound


@threaded
def solve(s: Structure, f: Factors, blocks: Indices, b: Vector, x: Vector, lanes: int) -> None:
    """Solve `blocks` for their rows of the whole vector b, into the stacked vector x."""
    for lane in prange(lanes):
        for i in range(lane, len(blocks), lanes):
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
def solve_panels(s: Structure, f: Factors, blocks: Indices, starts: Indices, X: Vector, lanes: int) -> None:
    """Solve in place for many right-hand sides. Stacked row k of them is X[starts[k]:starts[k + 1]]."""
    for lane in prange(lanes):
        for i in range(lane, len(blocks), lanes):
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
