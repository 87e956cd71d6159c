"""Kernels that give each pixel of a window to a control volume, which here is called a cell.

Pixels are numbered row by row. A pixel's *spill level* is the lowest at which water reaches it from the lowest pixel of
its cell, without leaving the cell. It is found by a priority flood (Barnes, Lehman and Mulla 2014).
"""

from typing import NamedTuple

import numpy as np

from preconditioners.compiled import Indices, Mask, Vector, inlined, kernel, threaded

CREST = 0.03  # m: a pixel goes to another cell if its spill level there is lower by more than this
_NOTCH = 0.05  # m
_STEP = 1e-9  # m, added to the level for each pixel of a path, so that level ground is shared by distance


class Pixels(NamedTuple):
    """The pixels of a window."""

    width: int
    z: Vector
    passage: Vector  # the level at which water can pass through; see `passages`
    links: np.ndarray  # bit d is set if water can pass to the neighbour in direction d: east, south, west, north
    cell: Indices  # or −1
    spill: Vector
    offsets: Indices  # the pixels of cell c are members[offsets[c] : offsets[c + 1]]
    members: Indices


@inlined
def neighbour(p: int, direction: int, width: int) -> int:
    """The pixel to the east, south, west or north of p."""
    step = width if direction & 1 else 1
    return p + step if direction < 2 else p - step


@kernel
def paint(at: Vector, triangles: Indices, on_rim: Mask, z: Vector, width: int) -> tuple[Indices, Indices]:
    """The triangle of each pixel that has a height, and the corner of it that is nearest in barycentric terms.

    A node `on_rim` has a boundary condition. It keeps only the pixels along the boundary, where that condition holds.
    """
    triangle, node = np.full(len(z), -1, np.int32), np.full(len(z), -1, np.int32)
    w, heights = np.empty(3), np.empty(3)
    for t in range(len(triangles)):
        a, b, c = corners = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        x, y = at[a, 0] - 0.5, at[a, 1] - 0.5
        bx, by, cx, cy = at[b, 0] - at[a, 0], at[b, 1] - at[a, 1], at[c, 0] - at[a, 0], at[c, 1] - at[a, 1]
        twice = bx * cy - by * cx
        heights[0], heights[1], heights[2] = np.hypot(cx - bx, cy - by), np.hypot(cx, cy), np.hypot(bx, by)
        for k in range(3):
            heights[k] = abs(twice) / heights[k]
        left, right = int(np.ceil(x + min(0.0, bx, cx) - 1e-6)), int(np.floor(x + max(0.0, bx, cx) + 1e-6))
        top, bottom = int(np.ceil(y + min(0.0, by, cy) - 1e-6)), int(np.floor(y + max(0.0, by, cy) + 1e-6))
        for row in range(max(top, 0), min(bottom + 1, len(z) // width)):
            for column in range(max(left, 0), min(right + 1, width)):
                w[1] = ((column - x) * cy - (row - y) * cx) / twice
                w[2] = ((row - y) * bx - (column - x) * by) / twice
                w[0], p = 1 - w[1] - w[2], row * width + column
                if min(w[0], w[1], w[2]) < -1e-9 or not np.isfinite(z[p]):
                    continue
                k = 0 if w[0] >= max(w[1], w[2]) else 1 if w[1] >= w[2] else 2
                if on_rim[corners[k]]:
                    i, j = (k + 1) % 3, (k + 2) % 3
                    near = np.hypot(column + 0.5 - at[corners[k], 0], row + 0.5 - at[corners[k], 1]) < 1
                    near |= on_rim[corners[i]] and w[j] * heights[j] < 1
                    near |= on_rim[corners[j]] and w[i] * heights[i] < 1
                    other = i if on_rim[corners[j]] or (w[i] > w[j] and not on_rim[corners[i]]) else j
                    k = k if near or on_rim[corners[other]] else other
                triangle[p], node[p] = t, corners[k]
    return triangle, node


@kernel
def link(triangle: Indices, triangles: Indices, width: int) -> np.ndarray:
    """Link neighbouring pixels if their triangles share a node. Those on the two sides of a thin wall do not."""
    links = np.zeros(len(triangle), np.uint8)
    for p in range(len(triangle)):
        t = triangle[p]
        for direction in range(2 * (t >= 0)):
            q = neighbour(p, direction, width)
            if q >= len(triangle) or (direction == 0 and q % width == 0) or triangle[q] < 0:
                continue
            s = triangle[q]
            shared = s == t
            for k in range(9 * (s != t)):
                shared |= triangles[t, k // 3] == triangles[s, k % 3]
            if shared:
                links[p] |= 1 << direction
                links[q] |= 4 << direction
    return links


@kernel
def passages(z: Vector, triangle: Indices, width: int) -> Vector:
    """The level at which water can pass through each pixel. It is the height, unless the pixel flanks a diagonal way.

    Water passes only through the sides of pixels. So a gutter that runs across them, or along a slanting wall, would
    be dammed at each step. The lower flank is therefore opened, down to the saddle of the bilinear surface. A bank
    loses at most `_NOTCH` by that.
    """
    passage = z.copy()
    for p in range(len(z) - width - 1):
        for turn in range(2 * ((p + 1) % width > 0)):
            a, d, b, c = p + turn, p + width + 1 - turn, p + 1 - turn, p + width + turn
            if triangle[a] < 0 or triangle[d] < 0 or max(triangle[b], triangle[c]) < 0:
                continue
            if triangle[b] < 0 or (triangle[c] >= 0 and z[c] < z[b]):
                b, c = c, b
            way = max(z[a], z[d])
            if z[b] > way and triangle[c] >= 0:
                way = max(way + (z[b] - way) * (z[c] - way) / (z[b] + z[c] - z[a] - z[d]), z[b] - _NOTCH)
            passage[b] = min(passage[b], way)
    return passage


@kernel
def group(cell: Indices, count: int) -> tuple[Indices, Indices]:
    """The `offsets` and the `members` of `count` cells."""
    offsets = np.zeros(count + 2, np.int32)
    for c in cell:
        offsets[c + 2] += c >= 0
    for c in range(count):
        offsets[c + 2] += offsets[c + 1]
    members = np.empty(offsets[-1], np.int32)
    for p in range(len(cell)):
        if cell[p] >= 0:
            members[offsets[cell[p] + 1]] = p
            offsets[cell[p] + 1] += 1
    return offsets[:-1], members


@threaded(grain=64)
def find_spills(span: range, pixels: Pixels, cells: Indices) -> None:
    """Set the spill levels in some cells. That of a pixel which cannot be reached is infinite."""
    for c in cells[span.start : span.stop]:
        own = pixels.members[pixels.offsets[c] : pixels.offsets[c + 1]]
        if len(own):
            lowest = own[len(own) // 2]
            for p in own:
                pixels.spill[p], lowest = np.inf, p if pixels.z[p] < pixels.z[lowest] else lowest
            keys, heap = np.empty(len(own)), np.empty(len(own), np.int32)
            pixels.spill[lowest] = keys[0] = pixels.z[lowest]
            heap[0] = lowest
            _flood(pixels, pixels.spill, own[:0], keys, heap, 1)


@threaded(grain=64)
def reassign(span: range, pixels: Pixels, cells: Indices, open_: Mask, level: Vector, donor: Indices) -> None:
    """Set `donor` to a better cell for each pixel that lies behind a crest in its own. Only `open_` cells take any."""
    for c in cells[span.start : span.stop]:
        own, hidden = pixels.members[pixels.offsets[c] : pixels.offsets[c + 1]], False
        for p in own:
            hidden |= pixels.spill[p] - pixels.z[p] > CREST
        if not hidden:
            continue
        keys, heap, size = np.empty(2 * len(own)), np.empty(2 * len(own), np.int32), 0
        for p in own:
            level[p] = np.inf
            for direction in range(4):
                q = neighbour(p, direction, pixels.width)
                beside = pixels.links[p] >> direction & 1 and pixels.cell[q] != c and open_[pixels.cell[q]]
                if beside and max(pixels.spill[q], pixels.passage[p]) < level[p]:
                    level[p], donor[p] = max(pixels.spill[q], pixels.passage[p]), pixels.cell[q]
            if level[p] < np.inf:
                size = _push(keys, heap, size, level[p], p)
        _flood(pixels, level, donor, keys, heap, size)
        for p in own:
            donor[p] = donor[p] if level[p] + CREST < pixels.spill[p] else c


@kernel
def _flood(pixels: Pixels, level: Vector, label: Indices, keys: Vector, heap: Indices, size: int) -> None:
    """Spread the levels, and any labels, from the pixels on a heap through their cell, the lowest first."""
    z, cell, links, width = pixels.passage, pixels.cell, pixels.links, pixels.width
    while size:
        key, p = keys[0], heap[0]
        size = _pop(keys, heap, size)
        if key > level[p]:
            continue
        for direction in range(4):
            q = neighbour(p, direction, width)
            if links[p] >> direction & 1 and cell[q] == cell[p] and max(key + _STEP, z[q]) < level[q]:
                level[q] = max(key + _STEP, z[q])
                size = _push(keys, heap, size, level[q], q)
                if len(label):
                    label[q] = label[p]


@inlined
def _push(keys: Vector, heap: Indices, size: int, key: float, item: int) -> int:
    at = size
    while at and keys[(at - 1) >> 1] > key:
        keys[at], heap[at] = keys[(at - 1) >> 1], heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    keys[at], heap[at] = key, item
    return size + 1


@inlined
def _pop(keys: Vector, heap: Indices, size: int) -> int:
    size, at = size - 1, 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[child] >= keys[size]:
            break
        keys[at], heap[at] = keys[child], heap[child]
        at = child
    keys[at], heap[at] = keys[size], heap[size]
    return size


@kernel
def close_gaps(pixels: Pixels) -> None:
    """Give each pixel that its cell does not reach the highest spill level of that cell, or its own height."""
    for c in range(len(pixels.offsets) - 1):
        own, highest = pixels.members[pixels.offsets[c] : pixels.offsets[c + 1]], -np.inf
        for p in own:
            highest = max(highest, pixels.spill[p]) if pixels.spill[p] < np.inf else highest
        for p in own:
            if pixels.spill[p] == np.inf:
                pixels.spill[p] = max(highest, pixels.z[p])
