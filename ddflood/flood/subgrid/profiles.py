"""Kernels that find the faces between cells, and what each conveys under each level.

A face is made of the sides of pixels. Water passes a side above the spill levels of both its pixels, so the sill of a
face is the highest ground on the best way between the lowest pixels of its two cells.
"""

from typing import NamedTuple

import numpy as np

from preconditioners.compiled import Indices, Mask, Vector, kernel, threaded

from ..physics.conveyance import lowered_power
from .hypsometry import Shapes, above_plane, deepest_sheet
from .tables import DEPTHS
from .watershed import Pixels, neighbour

SMOOTH = 0.05  # on a smaller slope the ground is smooth, and a side lies halfway between the heights of its pixels
_NEAREST = 1.0  # pixels: the least distance between the centres of two cells
_OBLIQUE = 0.3  # the least cosine between a face's normal and the line between those centres
_GENTLE = 0.15  # the least fall from one bed to the next, as a share of what the tilt gives over their distance


class Sides(NamedTuple):
    """The sides of pixels between cells, face by face."""

    offsets: Indices  # where each face starts, and where the last one ends
    pixel: Indices  # the one in the cell with the lower number
    direction: Indices  # from there to the other
    friction: Vector  # the coefficient c
    unit: float  # of `DEPTHS`, in m


class Faces(NamedTuple):
    """What is known of each face."""

    sill: Vector  # m
    table: Vector  # (faces, knots): K^(1/α) at the `DEPTHS` over the sill
    area: Vector  # the flow area over the distance, at the same depths; or no columns, if that is not needed
    distance: Vector  # between the centres of its cells, in pixels
    width: Vector  # in pixels
    resistance: Vector  # its flow area across the line between the centres, over K / h^(α−1), in pixels
    slant: Vector  # the tangent of the angle from that line to its normal, anticlockwise on the map


@kernel
def find_sides(pixels: Pixels, wanted: Mask, resolved: Mask) -> tuple[Indices, Indices, Indices]:
    """The offsets, pixels and directions of the sides from each `wanted` cell to later ones, if both are resolved."""
    offsets, found = np.zeros(len(pixels.members) + 2, np.int32), np.empty((2, 2 * len(pixels.members)), np.int32)
    faces = count = 0
    for c in range(len(wanted)):
        own = pixels.members[pixels.offsets[c] : pixels.offsets[c + 1]]
        if not (wanted[c] and resolved[c]):
            continue
        sides, size = np.empty((4 * len(own), 3), np.int32), 0
        for p in own:
            for direction in range(4):
                if pixels.links[p] >> direction & 1:
                    other = pixels.cell[neighbour(p, direction, pixels.width)]
                    sides[size, 0], sides[size, 1], sides[size, 2] = other, p, direction
                    size += other > c and resolved[other]
        for first in range(size):
            other = sides[first, 0]
            if other >= 0:
                for s in range(first, size):
                    if sides[s, 0] == other:
                        found[0, count], found[1, count], sides[s, 0], count = sides[s, 1], sides[s, 2], -1, count + 1
                faces += 1
                offsets[faces] = count
    return offsets[: faces + 1].copy(), found[0, :count].copy(), found[1, :count].copy()


@threaded(grain=64)
def tabulate(span: range, pixels: Pixels, shapes: Shapes, sides: Sides, alpha: float, film: bool, faces: Faces) -> None:
    """Fill in every face.

    K = N · d / |d|², where N sums c h^α times the normal over the sides, and d joins the centres of the cells.

    So a channel has its true width and length, at whatever angle it crosses the face.
    """
    for f in span:
        first, count = sides.offsets[f], sides.offsets[f + 1] - sides.offsets[f]
        a = pixels.cell[sides.pixel[first]]
        b = pixels.cell[neighbour(sides.pixel[first], sides.direction[first], pixels.width)]
        dx, dy = shapes.centre[b, 0] - shapes.centre[a, 0], shapes.centre[b, 1] - shapes.centre[a, 1]
        d, upper = max(np.hypot(dx, dy), _NEAREST), a if shapes.bed[a] >= shapes.bed[b] else b
        tilt, top = shapes.tilt[upper], shapes.outlet[upper] + deepest_sheet(shapes, upper)
        fall = max(abs(shapes.bed[a] - shapes.bed[b]), _GENTLE * np.hypot(tilt[0], tilt[1]) * d, 1e-9)

        # For each side: its height and its normal; the height and weight of a sheet down the upper cell; and c.
        profile, lowest, sill, wx, wy = np.empty((count, 6)), np.inf, np.inf, 0.0, 0.0
        for s in range(count):
            p, direction, c = sides.pixel[first + s], sides.direction[first + s], sides.friction[first + s]
            q, nx, ny = neighbour(p, direction, pixels.width), (1, 0, -1, 0)[direction], (0, 1, 0, -1)[direction]
            step = abs(pixels.spill[p] - pixels.spill[q])
            height = max(pixels.spill[p], pixels.spill[q]) - step / 2 * (step < SMOOTH * shapes.pixel)
            profile[s, 0], profile[s, 1], profile[s, 2] = max(height, shapes.bed[upper]), nx, ny
            lowest, wx, wy, profile[s, 3], profile[s, 4] = min(lowest, profile[s, 0]), wx + nx, wy + ny, np.inf, 0.0
            profile[s, 5] = c
            if film:
                rise = max(above_plane(pixels, shapes, upper, p), above_plane(pixels, shapes, upper, q))
                profile[s, 3] = shapes.outlet[upper] + rise
                profile[s, 4] = (tilt[0] * nx + tilt[1] * ny) * (-1 if upper == a else 1) / fall
                if profile[s, 4] > 0 and profile[s, 3] < top:
                    sill = min(sill, profile[s, 3])
        faces.sill[f] = sill = min(sill, lowest)
        faces.distance[f], faces.width[f] = d, max(np.hypot(wx, wy), 1.0)
        faces.resistance[f] = d / sides.friction[first : first + count].mean()
        K = area = 0.0
        for k in range(len(DEPTHS)):
            level = sill + DEPTHS[k] * sides.unit
            conveyed, slant = _conveyed(profile, level, top, alpha, True, dx / d, dy / d, d)
            K = max(K, conveyed)
            faces.table[f, k] = K ** (1 / alpha)
            if DEPTHS[k] == 0.25:
                faces.slant[f] = slant
            if faces.area.shape[1]:
                area = max(area, _conveyed(profile, level, top, 1.0, False, dx / d, dy / d, d)[0])
                faces.area[f, k] = area


@kernel
def _conveyed(
    profile: Vector, level: float, top: float, alpha: float, friction: bool, dx: float, dy: float, d: float
) -> tuple[float, float]:
    """K of one face under a level, and its slant. With α = 1 and no `friction`, K is the flow area over d."""
    x = y = sheet = 0.0
    for s in range(len(profile)):
        h, thin, c = level - profile[s, 0], min(level, top) - profile[s, 3], profile[s, 5] if friction else 1.0
        power = c * h * lowered_power(h, alpha)
        x, y = x + power * profile[s, 1], y + power * profile[s, 2]
        if thin > 0:
            sheet += c * thin * lowered_power(thin, alpha) * profile[s, 4]
    across = max(x * dx + y * dy, _OBLIQUE * np.hypot(x, y))
    return max(across / d, sheet), (x * dy - y * dx) / across if across > 0 else 0.0
