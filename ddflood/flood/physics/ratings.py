"""The discharge through a weir, a culvert or a pump, from the levels at its two ends. docs/model.md has the laws.

A rating is a row of numbers, with the columns below.
"""

import numpy as np

from preconditioners.compiled import Vector, kernel

GRAVITY = 9.81  # m/s²
WEIR, BOX, PIPE, PUMP = range(4)

LAW = 0  # one of the four above
SIZE = 1  # a weir's length times its coefficient, a barrel's width, or a pump's discharge
HEIGHT, LOSS = 2, 3  # of a barrel; its loss is in velocity heads
SILL, FAR_SILL = 4, 5  # the levels under which no water enters at the first end, and at the second
MORE = 6  # whether the next row joins the same two nodes

_VILLEMONTE = 0.385  # the power in the factor for a drowned weir (Villemonte 1947)
_ORIFICE = 0.6  # the discharge coefficient of a culvert's inlet
_PUMP_RAMP = 0.05  # m of water over its start level, at which a pump reaches its full discharge
# The laws of a weir and a culvert have an infinite slope at equal levels. They are made linear under these.
_DROWNED, _LEAST_FALL = 0.01, 1e-3
_NUDGE = 1e-7  # m, for finite differences


@kernel
def structure_flux(ratings: Vector, first: int, own: float, other: float) -> tuple[float, float, float]:
    """The m³/s from one node to another through all that joins them, and its derivatives by their two levels.

    `first` is the first of the rows of `ratings` for those nodes.
    """
    Q = by_own = by_other = 0.0
    for r in range(first, len(ratings)):
        row = ratings[r]
        flow = _net(row, own, other)
        Q += flow
        by_own += max(_net(row, own + _NUDGE, other) - flow, 0.0) / _NUDGE
        by_other += min(_net(row, own, other + _NUDGE) - flow, 0.0) / _NUDGE
        if not row[MORE]:
            break
    return Q, by_own, by_other


@kernel
def rated_discharges(ratings: Vector, levels: Vector) -> Vector:
    """The m³/s of each rating from its first end to its second, at these pairs of levels."""
    flows = np.empty(len(ratings))
    for r in range(len(ratings)):
        flows[r] = _net(ratings[r], levels[r, 0], levels[r, 1])
    return flows


@kernel
def _net(row: Vector, own: float, other: float) -> float:
    return _one_way(row, own, other, row[SILL], row[FAR_SILL]) - _one_way(row, other, own, row[FAR_SILL], row[SILL])


@kernel
def _one_way(row: Vector, u: float, tail: float, sill: float, far_sill: float) -> float:
    """The discharge from the level u to the level `tail`, or 0 if water would not go that way."""
    law, size, height, loss = row[LAW], row[SIZE], row[HEIGHT], row[LOSS]
    if law == PUMP:
        return size * min(max(u - sill, 0.0) / _PUMP_RAMP, 1.0)
    sill = max(sill, far_sill)
    head, drowning = u - sill, max(tail - sill, 0.0)
    if head <= drowning:
        return 0.0
    if law == WEIR:
        free = 1 - (drowning / head) ** 1.5
        return size * head**1.5 * free / max(free, _DROWNED) ** (1 - _VILLEMONTE)
    y = min(2 / 3 * head, height)  # the depth in the barrel
    fall = u - max(tail, far_sill + y)
    inlet = _ORIFICE * _flow_area(law, size, y) * np.sqrt(head - y / 2)
    outlet = _flow_area(law, size, min(max(y, drowning), height)) * fall / np.sqrt(loss * max(fall, _LEAST_FALL))
    return np.sqrt(2 * GRAVITY) * min(inlet, outlet)


@kernel
def _flow_area(law: float, width: float, depth: float) -> float:
    """The area of the water in a barrel."""
    if law == BOX:
        return width * depth
    angle = 2 * np.arccos(1 - 2 * depth / width)
    return width**2 / 8 * (angle - np.sin(angle))
