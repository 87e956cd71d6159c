"""Kernels that describe each cell from its pixels: its shape, and the water that it holds under each level."""

from typing import NamedTuple

import numpy as np

from preconditioners.compiled import Indices, Vector, kernel, threaded

from .tables import STORAGE_KNOTS
from .watershed import Pixels, neighbour

FILM = 0.05  # m: the deepest sheet of rain that runs parallel to the ground, on slopes up to _GENTLE
_GENTLE = 0.003
_LOW_GROUND = 0.05  # m: a cell's centre is that of the water under a level this far above its mean height
_CLOSEST = 1e-4  # m between knots


class Shapes(NamedTuple):
    """What is known of each cell. Places are in pixels, from the corner of the window, and heights are in m."""

    pixel: float  # its side, in m
    bed: Vector  # the lowest pixel
    centre: Vector  # (cells, 2)
    tilt: Vector  # (cells, 2): the gradient of the plane that fits the pixels best
    base: Vector  # the height at the centre of the highest plane with that gradient that lies under all pixels
    outlet: Vector  # the lowest level at which water can leave
    roughness: Vector  # the mean height of the pixels above that plane, plus that of the outlet above the bed

    @classmethod
    def empty(cls, pixel: float, count: int) -> "Shapes":
        return cls(pixel, *(np.zeros((count, 2) if name in ("centre", "tilt") else count) for name in cls._fields[1:]))


@threaded(grain=64)
def measure(span: range, pixels: Pixels, shapes: Shapes) -> None:
    """Fill in the shape of every cell that has a pixel."""
    z, width = pixels.z, pixels.width
    for c in span:
        own = pixels.members[pixels.offsets[c] : pixels.offsets[c + 1]]
        if not len(own):
            continue
        bed, outlet, mx, my, mz = np.inf, np.inf, 0.0, 0.0, 0.0
        for p in own:
            bed, mx, my, mz = min(bed, z[p]), mx + p % width, my + p // width, mz + z[p]
            for direction in range(4):
                q = neighbour(p, direction, width)
                if pixels.links[p] >> direction & 1 and pixels.cell[q] != c:
                    outlet = min(outlet, max(pixels.spill[p], pixels.spill[q]))
        mx, my, mz = mx / len(own), my / len(own), mz / len(own)
        xx = yy = 1e-6
        xy = xz = yz = water = cx = cy = 0.0
        for p in own:
            x, y, depth = p % width - mx, p // width - my, max(mz + _LOW_GROUND - z[p], 0.0)
            xx, xy, yy, xz, yz = xx + x * x, xy + x * y, yy + y * y, xz + x * (z[p] - mz), yz + y * (z[p] - mz)
            water, cx, cy = water + depth, cx + depth * x, cy + depth * y
        gx, gy = (yy * xz - xy * yz) / (xx * yy - xy * xy), (xx * yz - xy * xz) / (xx * yy - xy * xy)
        cx, cy, base = mx + cx / water, my + cy / water, np.inf
        for p in own:
            base = min(base, z[p] - gx * (p % width - cx) - gy * (p // width - cy))
        shapes.bed[c], shapes.base[c], shapes.outlet[c] = bed, base, outlet if outlet < np.inf else bed
        shapes.roughness[c] = mz + gx * (cx - mx) + gy * (cy - my) - base + shapes.outlet[c] - bed
        shapes.centre[c, 0], shapes.centre[c, 1], shapes.tilt[c, 0], shapes.tilt[c, 1] = cx, cy, gx, gy


@kernel
def deepest_sheet(shapes: Shapes, c: int) -> float:
    """The greatest depth of a sheet on a cell, in m. For one discharge it falls with the slope, by Manning's law."""
    return FILM * (_GENTLE / max(np.hypot(shapes.tilt[c, 0], shapes.tilt[c, 1]) / shapes.pixel, _GENTLE)) ** 0.3


@kernel
def above_plane(pixels: Pixels, shapes: Shapes, c: int, p: int) -> float:
    """The height of a pixel above the tilted plane under cell c, in m."""
    x, y = p % pixels.width - shapes.centre[c, 0], p // pixels.width - shapes.centre[c, 1]
    return pixels.z[p] - shapes.base[c] - shapes.tilt[c, 0] * x - shapes.tilt[c, 1] * y


@threaded(grain=64)
def tabulate(span: range, pixels: Pixels, shapes: Shapes, cells: Indices, film: bool, tables: Vector) -> None:
    """Set the knots of the mean depth, against the depth over the bed, for some cells.

    Under a flat level a hillside would hold next to nothing. So in rain, a cell holds at least a tilted sheet.
    """
    for k in span:
        c = cells[k]
        own = pixels.members[pixels.offsets[c] : pixels.offsets[c + 1]]
        size = max(len(own), 1)
        heights, tilted = np.zeros(size + 24 * film), np.zeros(size)
        for i in range(len(own)):
            heights[i] = pixels.z[own[i]] - shapes.bed[c]
            tilted[i] = above_plane(pixels, shapes, c, own[i]) + shapes.outlet[c] - shapes.bed[c] if film else 0.0
        for i in range(size, len(heights)):  # further depths at which to try a knot
            heights[i] = 2e-3 * 1.3 ** (i - size) if i < len(heights) - 1 else heights[:size].max() + 2 * FILM
        depths = _distinct(heights)
        held = _mean_depths(heights[:size], depths)
        if film:
            sheet = _mean_depths(tilted, depths)
            for i in range(len(depths)):
                held[i] = max(held[i], min(sheet[i], deepest_sheet(shapes, c) + held[i] / 4))
        _fit(depths, held, tables[k])


@kernel
def _distinct(values: Vector) -> Vector:
    values, count = _sorted(values), 1
    for value in values:
        if value > values[count - 1] + _CLOSEST:
            values[count], count = value, count + 1
    return values[:count]


@kernel
def _sorted(values: Vector) -> Vector:
    """A sorted copy, by Shell's method, which compiles far faster than numba's own sort."""
    values, gap = values.copy(), 1
    while 9 * gap < len(values):
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, len(values)):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j], j = values[j - gap], j - gap
            values[j] = value
        gap //= 3
    return values


@kernel
def _mean_depths(heights: Vector, levels: Vector) -> Vector:
    """The mean of max(level − height, 0), for each of some ascending levels."""
    heights, means, wet, total = _sorted(heights), np.empty(len(levels)), 0, 0.0
    for i in range(len(levels)):
        while wet < len(heights) and heights[wet] < levels[i]:
            wet, total = wet + 1, total + heights[wet]
        means[i] = (wet * levels[i] - total) / len(heights)
    return means


@kernel
def _fit(x: Vector, y: Vector, knots: Vector) -> None:
    """Choose knots among the points of a rising curve, each where the broken line is worst. It goes on at slope 1."""
    following, worst, where = np.zeros(len(x), np.int64), np.zeros(len(x)), np.zeros(len(x), np.int64)
    following[0], start, stop = len(x) - 1, 0, len(x) - 1
    for _ in range(STORAGE_KNOTS - 3):
        while start < stop:
            end = following[start]
            slope, worst[start] = (y[end] - y[start]) / (x[end] - x[start]), 0.0
            for i in range(start + 1, end):
                error = (y[start] + slope * (x[i] - x[start]) - y[i]) ** 2 / (y[i] + 1e-4)
                if error > worst[start]:
                    worst[start], where[start] = error, i
            start = end
        at = start = 0
        while at < len(x) - 1:
            if worst[at] > worst[start]:
                start = at
            at = following[at]
        if worst[start] < 1e-12:
            break
        stop, following[start] = following[start], where[start]
        following[where[start]] = stop
    _balance(x, y, following)
    at = beyond = 0
    for k in range(STORAGE_KNOTS):
        knots[k, 0], knots[k, 1] = x[at] + beyond, y[at] + beyond
        if at < len(x) - 1:
            at = following[at]
        else:
            beyond += 1


@kernel
def _balance(x: Vector, y: Vector, following: Indices) -> None:
    """Lower the inner knots, since the chords of a convex curve all lie above it, and would hold too much."""
    start, before, y_start = 0, 0.0, y[0]
    while start < len(x) - 1:
        end, excess = following[start], 0.0
        slope = (y[end] - y_start) / (x[end] - x[start])
        for i in range(start + 1, end):
            excess += (y_start + slope * (x[i] - x[start]) - y[i]) * (x[i + 1] - x[i - 1]) / (2 * (x[end] - x[start]))
        excess = min(max(excess, 0.0), (y[end] - y_start) / 4)
        y[start] -= min(before, excess)
        start, before, y_start = end, excess, y[end]
