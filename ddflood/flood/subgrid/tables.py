"""Storage and conveyance that are looked up in tables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from preconditioners.compiled import Indices, Unsigned, Vector, inlined, kernel_method, threaded, unsigned

from ..physics.conveyance import lowered_power

STORAGE_KNOTS = 20
# The depths over a sill at which the conveyance is known, in units of `depth_unit`: 0, and then 1 and 1.5 times the
# powers of 2, from 1/256 to 8.
DEPTHS = np.append(0, np.outer(2.0 ** np.arange(-8, 4), (1, 1.5)).ravel()[:-1])


def depth_unit(pixel: float) -> float:
    """The unit of `DEPTHS` for pixels of some size, in m. A terrain with large pixels has deep valleys."""
    return float(max(pixel, 1.0))


class TabulatedStorage(NamedTuple):
    """The mean depth is a broken line against the depth over the lowest pixel, with knots that suit each cell."""

    bed: Vector
    row: Unsigned  # of `knots`, for each node
    knots: Vector  # (rows, STORAGE_KNOTS, 2): the depth and the mean depth

    @kernel_method
    def mean_depth(self, node: int, level: float) -> tuple[float, float]:
        return _along(self.knots, self.row[node], level - self.bed[node], 0, 1)

    def mean_depths(self, levels: Vector) -> Vector:
        _along_all(range(len(levels)), self.knots, self.row, depths := levels - self.bed, 0, 1, depths)
        return depths

    def levels(self, mean_depths: Vector) -> Vector:
        _along_all(range(len(self.bed)), self.knots, self.row, mean_depths, 1, 0, depths := np.empty(len(self.bed)))
        return self.bed + depths

    def restricted(self, nodes: Indices) -> TabulatedStorage:
        if len(nodes) >= len(self.knots):  # as for the overlapping subdomains of each step, which need no copy
            return TabulatedStorage(self.bed[nodes], self.row[nodes], self.knots)
        return TabulatedStorage(self.bed[nodes], np.arange(len(nodes), dtype=np.uint32), self.knots[self.row[nodes]])


class TabulatedConveyance(NamedTuple):
    """K^(1/α) is a broken line against the depth over a sill. K includes the friction and the weight of the edge.

    Row 0 conveys nothing. The row of a node is for a unit width of a normal outflow there, and includes neither.
    """

    edge_row: Unsigned  # for each entry of the adjacency
    node_row: Unsigned
    sill: Vector
    table: Vector  # (rows, knots)
    alpha: float
    per_metre: float  # units of `DEPTHS`

    @kernel_method
    def at_node(self, node: int, level: float) -> tuple[float, float]:
        return look_up(self, self.node_row[node], level)

    @kernel_method
    def on_edge(self, entry: int, i: int, j: int, u: Vector, k: Vector, share: float) -> tuple[float, float]:
        return look_up(self, self.edge_row[entry], share * u[i] + (1 - share) * u[j])

    def restricted(self, nodes: Indices, entries: Indices) -> TabulatedConveyance:
        edge_row, node_row = self.edge_row[entries], self.node_row[nodes]
        if len(nodes) >= len(self.node_row):
            return self._replace(edge_row=edge_row, node_row=node_row)
        used, rows = np.unique(np.concatenate([edge_row, node_row]), return_inverse=True)
        edge_row, node_row = np.split(unsigned(rows), [len(entries)])
        return self._replace(edge_row=edge_row, node_row=node_row, sill=self.sill[used], table=self.table[used])


@inlined
def look_up(conveyance: TabulatedConveyance, row: int, level: float) -> tuple[float, float]:
    """K in one row of the table, and its derivative by the level."""
    depth = (level - conveyance.sill[row]) * conveyance.per_metre
    if not depth > 0:
        return 0.0, 0.0
    # The exponent of the depth and the first bit of its mantissa give the knot.
    bits = int(np.float64(depth).view(np.int64) >> 51)
    k = np.uint64(min(max(bits - (2 * (1023 - 8) - 1), 0), len(DEPTHS) - 2))
    low, after = np.float64(conveyance.table[row, k]), k + np.uint64(1)
    slope = (conveyance.table[row, after] - low) / (DEPTHS[after] - DEPTHS[k])
    value = low + slope * (depth - DEPTHS[k])
    root = lowered_power(value, conveyance.alpha)
    return root * value, conveyance.alpha * root * slope * conveyance.per_metre


@inlined
def _along(knots: Vector, row: int, x: float, given: int, wanted: int) -> tuple[float, float]:
    """One coordinate of a broken line where the other is x, and its slope."""
    k = 1
    while k < STORAGE_KNOTS - 1 and knots[row, k, given] <= x:
        k += 1
    x0, y0 = np.float64(knots[row, k - 1, given]), np.float64(knots[row, k - 1, wanted])
    slope = (knots[row, k, wanted] - y0) / (knots[row, k, given] - x0)
    return y0 + slope * (x - x0), slope


@threaded(grain=512)
def _along_all(span: range, knots: Vector, rows: Unsigned, x: Vector, given: int, wanted: int, y: Vector) -> None:
    for i in span:
        y[i] = _along(knots, rows[i], x[i], given, wanted)[0]
