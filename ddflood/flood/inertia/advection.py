"""Kernels that carry momentum between the nodes, in the form of Stelling and Duinmeijer (2003).

That form subtracts continuity from the momentum equation, so a jump conserves momentum although the unknown is a speed.
Water takes the velocity at the face that it crosses. That is reconstructed from upstream, with van Leer's limiter.
A node whose level is given takes no part.
"""

import numpy as np

from preconditioners.compiled import Vector, inlined, kernel, threaded

from ..grid.dual import Incidence
from ..physics.ratings import GRAVITY

_RIDGE = 0.02  # a gradient is held to 0 in a direction that has less than this share of the flow area around a node


@inlined
def to_face(values: Vector, gradients: Vector, row: int, up: int, down: int, x: float, y: float) -> float:
    """The limited change in a field from the node `up` to its face with the node `down`, which is (x, y) away."""
    ahead = values[row, down] - values[row, up]
    behind = 2 * (gradients[2 * row, up] * x + gradients[2 * row + 1, up] * y) - ahead
    return ahead * behind / (ahead + behind) if ahead * behind > 0 else 0.0


@threaded(grain=256)
def fit_gradients(
    span: range, incidence: Incidence, points: Vector, areas: Vector, values: Vector, size: int, gradients: Vector
) -> None:
    """Set the x and the y of the gradient of each of three rows of `values`, by least squares over the wet faces."""
    indptr, edges, ends = incidence
    sums = np.empty(6)
    for i in span:
        xx = xy = yy = 0.0
        sums[:] = 0
        for p in range(indptr[i], indptr[i + 1]):
            e = edges[p]
            j = np.int64(ends[e, 0]) + np.int64(ends[e, 1]) - i
            if e < len(areas) and areas[e] > 0 and j < size:
                x, y = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1]
                w = areas[e] / (x * x + y * y + 1e-12)
                xx, xy, yy = xx + w * x * x, xy + w * x * y, yy + w * y * y
                for row in range(3):
                    change = w * (values[row, j] - values[row, i])
                    sums[2 * row] += change * x
                    sums[2 * row + 1] += change * y
        if xx + yy > 1e-100:
            added = max((_RIDGE - 0.5) * (xx + yy) + np.sqrt((xx - yy) ** 2 / 4 + xy * xy), 0.0)
            xx, yy = xx + added, yy + added
            scale = 1 / (xx * yy - xy * xy)
            for row in range(0, 6, 2):
                gradients[row, i] = (yy * sums[row] - xy * sums[row + 1]) * scale
                gradients[row + 1, i] = (xx * sums[row + 1] - xy * sums[row]) * scale


@threaded(grain=256)
def advect(
    span: range,
    incidence: Incidence,
    points: Vector,
    Q: Vector,
    values: Vector,
    gradients: Vector,
    size: int,
    out: Vector,
) -> None:
    """Set three rows: the x and the y of Σ Q (U at the face − U at the node) over the outflows, and the inflow."""
    indptr, edges, ends = incidence
    for i in span:
        for p in range(indptr[i], indptr[i + 1]):
            e = edges[p]
            j = np.int64(ends[e, 0]) + np.int64(ends[e, 1]) - i
            if e < len(Q) and Q[e] != 0 and j < size:
                leaving = Q[e] if ends[e, 0] == i else -Q[e]
                up = i if leaving > 0 else j
                down = i + j - up
                x, y = points[down, 0] - points[up, 0], points[down, 1] - points[up, 1]
                for row in range(2):
                    at_face = values[row, up] + to_face(values, gradients, row, up, down, x, y)
                    out[row, i] += leaving * (at_face - values[row, i])
                out[2, i] += max(-leaving, 0.0)


@kernel
def add_supply(supply: Vector, inlets: Vector, depth: Vector, velocity: Vector, out: Vector) -> None:
    """Add the water of the sources to what `advect` has set. It comes with no momentum, unless through an inlet.

    `inlets` has the inward normal times the width there, and NaN where water enters with the node's own velocity.
    """
    for i in range(len(supply)):
        x, y = inlets[i, 0], inlets[i, 1]
        if supply[i] > 0 and x == x:
            width, speed = np.sqrt(x * x + y * y), 0.0
            if width > 0:  # at most as fast as critical flow
                speed = min(supply[i] / (width * depth[i] + 1e-12), (GRAVITY * supply[i] / width) ** (1 / 3)) / width
            out[0, i] += supply[i] * (velocity[0, i] - speed * x)
            out[1, i] += supply[i] * (velocity[1, i] - speed * y)
            out[2, i] += supply[i]


@kernel
def carry(incidence: Incidence, Q: Vector, hold: Vector, inflow: Vector, given: Vector, size: int, x: Vector) -> None:
    """Solve (hold + inflow) x − Σ |Q| x upstream = hold · given, for the first `size` nodes, going with the flow.

    The other nodes keep their x, and so does a node upstream that closes a loop.
    """
    indptr, edges, ends = incidence
    seen, stack, cursor = np.zeros(size, np.bool_), np.empty(size, np.int64), indptr[:size].astype(np.int64)
    for first in range(size):
        if seen[first]:
            continue
        stack[0], seen[first], top = first, True, 0
        while top >= 0:
            i = stack[top]
            if inflow[i] > 0 and cursor[i] < indptr[i + 1]:
                e = edges[cursor[i]]
                cursor[i] += 1
                j = np.int64(ends[e, 0]) + np.int64(ends[e, 1]) - i
                if e < len(Q) and j < size and not seen[j] and Q[e] * (1 if ends[e, 0] == j else -1) > 0:
                    top += 1
                    stack[top], seen[j] = j, True
                continue
            top -= 1
            a, b = hold[i] * given[0, i], hold[i] * given[1, i]
            for p in range(indptr[i], indptr[i + 1] * (inflow[i] > 0)):
                e = edges[p]
                j = np.int64(ends[e, 0]) + np.int64(ends[e, 1]) - i
                q = max(Q[e] * (1 if ends[e, 0] == j else -1), 0.0) if e < len(Q) else 0.0
                a, b = a + q * x[0, j], b + q * x[1, j]
            x[0, i], x[1, i] = a / (hold[i] + inflow[i] + 1e-300), b / (hold[i] + inflow[i] + 1e-300)
