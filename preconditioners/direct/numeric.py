"""The multifrontal factorisation A = L D U of each block, without pivoting (Duff and Reid 1983).

Fronts are flat arrays. `load` and `store` count in vectors, and an index counts in numbers.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import Mask, Unsigned, Vector, inlined, threaded
from ..lanes import WIDTH, aligned, broadcast, greater, lane, load, peak, prefetch, store
from .analysis import Fronts, shape

# A block needs pivoting if elimination adds to a row a term that is this many times the row's size,
LARGEST_GROWTH = 1e4
# or if a pivot is below this fraction of that size, and so is mere rounding error.
SMALLEST_PIVOT = 1e-13
_AHEAD = 128  # entries of the matrix, or vectors of U, by which memory is fetched before its use


class Factors(NamedTuple):
    """The values of the factors, as `Fronts` lays them out. The unit diagonals are stored as zeros."""

    L: Vector  # transposed; the same array as U if A = Aᵀ
    U: Vector
    inverse_D: Vector
    # Whether a front has any entry off its diagonal. One that has none, as on a flood's dry ground, is cheap.
    coupled: Mask
    masks: Vector  # from `lanes.masks`


@inlined
def magnitude(number: complex) -> float:
    """Return the absolute value of a real number, and a cheap bound on that of a complex one."""
    return abs(number.real) + abs(number.imag)


@threaded()
def measure_rows(
    span: range, parts: Unsigned, s: Fronts, stacked: Unsigned, indptr: Unsigned, values: Vector, scales: Vector
) -> None:
    """Set `scales` to 1 over the size of each stacked row of some blocks, given all their parts.

    `stacked` lists the stacked rows of each block in the order of the matrix, which is the quickest to read.
    """
    for part in span:
        for k in stacked[s.pivot_starts[parts[part, 0]] : s.pivot_starts[parts[part, 1]]]:
            size = 1e-300
            for p in range(indptr[s.rows[k]], indptr[s.rows[k] + 1]):
                size += magnitude(values[p])
            scales[k] = 1 / size


@threaded(pieces=32)
def factorise(
    span: range,
    parts: Unsigned,
    s: Fronts,
    f: Factors,
    keep_L: bool,
    values: Vector,
    scales: Vector,
    shared: Vector,
    b: Vector,
    y: Vector,
    stable: Mask,
) -> None:
    """Factorise some parts, and mark as `stable` those that need no pivoting.

    Unless b is empty, this also sets the stacked y to D⁻¹ L⁻¹ b.
    """
    own = aligned(np.empty((s.workspace + 1) * WIDTH, values.dtype)).reshape(-1)
    row_scales, peaks = np.empty(s.largest, values.dtype), np.empty(WIDTH, values.dtype)
    for part in span:
        sound = True
        for front in range(np.int64(parts[part, 0]), np.int64(parts[part, 1])):
            sound &= _factorise_front(s, f, front, keep_L, values, scales, own, shared, row_scales, peaks, b, y)
        stable[part] = sound


@inlined
def _factorise_front(
    s: Fronts,
    f: Factors,
    front: int,
    keep_L: bool,
    values: Vector,
    scales: Vector,
    own: Vector,
    shared: Vector,
    row_scales: Vector,
    peaks: Vector,
    b: Vector,
    y: Vector,
) -> bool:
    (pivots, size, vectors), first, sound = shape(s, front), s.pivot_starts[front], True
    f.coupled[front] = _is_coupled(s, f, front, pivots, values)
    if not f.coupled[front]:
        for i in range(pivots):
            pivot = values[s.sources[s.entry_starts[front] + i]]
            sound &= magnitude(pivot * scales[first + i]) > SMALLEST_PIVOT
            f.inverse_D[first + i] = 1 / (pivot + (pivot == 0))
            if len(b):
                y[first + i] = b[s.rows[first + i]] * f.inverse_D[first + i]
        return sound

    home = np.int64(s.homes[front])
    F = own[home * WIDTH :] if home >= 0 else shared[~home * WIDTH :]
    _assemble(s, f, front, F, values, own, shared, b)
    for i in range(pivots):
        row_scales[i] = scales[first + i]
    for i in range(size - pivots):
        row_scales[pivots + i] = scales[s.below[s.below_starts[front] + i]]
    at = np.int64(s.factor_starts[front])
    for low in range(0, pivots, WIDTH):
        count, width = min(WIDTH, pivots - low), vectors - (low >> 3)
        corner, U, inverse_D = F[low * vectors * WIDTH + low :], f.U[at * WIDTH :], f.inverse_D[first + low :]
        sound &= _eliminate(corner, vectors, width, size - low, count, U, inverse_D, row_scales[low:], f.masks, peaks)
        for r in range(count * (len(b) > 0)):
            y[first + low + r] = U[np.uint64(r * width * WIDTH + size - low)]
        for r in range(count * keep_L):
            for i in range(r + 1, size - low):
                f.L[np.uint64((at + r * width) * WIDTH + i)] = corner[np.uint64(i * vectors * WIDTH + r)] * inverse_D[r]
        at += count * width
    return sound


@inlined
def _is_coupled(s: Fronts, f: Factors, front: int, pivots: int, values: Vector) -> bool:
    child = s.child[front]
    while child >= 0:
        if f.coupled[child]:
            return True
        child = s.sibling[child]
    for q in range(s.entry_starts[front] + pivots, np.int64(s.entry_starts[front + 1])):
        if values[s.sources[q]] != 0:
            return True
    return False


@inlined
def _assemble(
    s: Fronts, f: Factors, front: int, F: Vector, values: Vector, own: Vector, shared: Vector, b: Vector
) -> None:
    """Add up a front from the matrix, the right-hand side, and what its children have left."""
    (pivots, size, vectors), zero = shape(s, front), load(f.masks, WIDTH)
    for v in range(size * vectors):
        store(F, v, zero)
    for q in range(s.entry_starts[front], s.entry_starts[front + 1]):
        prefetch(values, s.sources[min(q + _AHEAD, len(s.sources) - 1)] >> 3)
        F[s.targets[q]] = values[s.sources[q]]
    stride, side = np.uint64(vectors * WIDTH), np.uint64(size)
    for i in range(np.uint64(pivots * (len(b) > 0))):
        F[i * stride + side] = b[s.rows[s.pivot_starts[front] + i]]
    child = s.child[front]
    while child >= 0:
        if f.coupled[child]:
            (done, rows, across), home = shape(s, child), np.int64(s.homes[child])
            C = own[home * WIDTH :] if home >= 0 else shared[~home * WIDTH :]
            places, left = s.in_parent[s.below_starts[child] :], np.uint64(rows - done)
            for i in range(left):
                source, target = np.uint64((done + np.int64(i)) * across * WIDTH + done), places[i] * stride
                for j in range(left):
                    F[target + places[j]] += C[source + j]
                F[target + side] += C[source + left]
        child = s.sibling[child]


@inlined
def _eliminate(
    F: Vector,
    stride: int,
    width: int,
    rows: int,
    count: int,
    U: Vector,
    inverse_D: Vector,
    scales: Vector,
    masks: Vector,
    peaks: Vector,
) -> bool:
    """Eliminate a panel of `count` pivots, which begins F, from `rows` rows of `width` vectors. Return if that is safe.

    The panel's rows go to U. Its columns stay in F, as those of L D.
    """
    zero, ones, sound = load(masks, WIDTH), load(masks, 0), True
    store(peaks, 0, zero)
    for r in range(count):
        pivot = F[np.uint64(r * stride * WIDTH + r)]
        sound &= magnitude(pivot * scales[r]) > SMALLEST_PIVOT
        inverse_D[r] = 1 / (pivot + (pivot == 0))
        inverse, largest = broadcast(inverse_D[r]), ones
        for v in range(width):
            row = load(F, r * stride + v) * inverse * load(masks, (r + 1) * (v == 0))
            prefetch(U, r * width + v + _AHEAD)
            store(U, r * width + v, row)
            largest = greater(largest, row * (ones - load(masks, min(rows - v * WIDTH, WIDTH))))
            for i in range(r + 1, count):
                factor = broadcast(F[np.uint64(i * stride * WIDTH + r)])
                store(F, i * stride + v, load(F, i * stride + v) - factor * row)
        peaks[r] = peak(largest)

    growth, sizes = zero, load(peaks, 0)
    for i in range(count):
        growth = greater(growth, load(F, i * stride) * (ones - load(masks, i)) * sizes * broadcast(scales[i]))
    # Every row takes WIDTH steps, so that the loops have a fixed length. A step without a pivot subtracts nothing.
    present, last = ones - load(masks, count), count - 1
    for i in range(count, rows):
        x = load(F, i * stride)
        for r in range(WIDTH):
            x = x - lane(x, r) * (load(U, min(r, last) * width) if r < count else zero)
        store(F, i * stride, x)
        growth, x = greater(growth, x * sizes * broadcast(scales[i])), x * present
        for v in range(1, width):
            total = load(F, i * stride + v)
            for r in range(WIDTH):
                total = total - lane(x, r) * load(U, min(r, last) * width + v)
            store(F, i * stride + v, total)
    return sound and peak(growth) <= LARGEST_GROWTH
