"""The pictures: the flood map, and the mesh."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LightSource, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from meshing import Mesh

from ..flood.state import WET
from ..study.gauges import Gauges
from ..study.site import Site
from .grid import Grid
from .sheet import INK, Sheet

_CLASSES = [WET, 0.1, 0.25, 0.5, 1.0, 1.5, 2.0]  # m
_BLUES = ["#d2ecf4", "#a3d5ea", "#6bb6df", "#3b8fcb", "#2264ad", "#183f8a", "#2a1659"]
_STANDING_WATER = "#9fb8b5"
_LAND = "#f1ece1"
_GAUGE: dict[str, Any] = {
    "marker": "o",
    "markersize": 5,
    "color": "#d7301f",
    "markeredgecolor": "white",
    "linestyle": "",
}
_MOST_LABELS = 40
_CELLS = ["#fbb4ae", "#b3cde3", "#ccebc5", "#fed9a6"]


def base_map(titles: tuple[str, str], site: Site, mesh: Mesh, gauges: Gauges) -> tuple[Sheet, list[Any]]:
    """Shaded terrain, buildings and gauges; and their legend."""
    sheet = Sheet(site, *titles)
    _terrain(sheet, site)
    legend: list[Any] = sheet.buildings(mesh.domain.buildings)
    if gauges.names:
        sheet.axes.plot(*gauges.points.T, **_GAUGE, zorder=5, clip_on=False)
        legend.append(Line2D([], [], **_GAUGE, label="gauges"))
    halo = [withStroke(linewidth=2, foreground="white")]
    style: dict[str, Any] = {"size": 7, "color": INK, "path_effects": halo, "parse_math": False, "zorder": 5}
    for name, point in zip(gauges.names[:_MOST_LABELS], gauges.points, strict=False):
        sheet.axes.annotate(name, point, (4, 4), textcoords="offset points", **style)
    return sheet, legend


def flood_map(
    path: Path,
    base: tuple[Sheet, list[Any]],
    grid: Grid,
    depth: NDArray[np.float32],
    standing: NDArray[np.bool_] | None,
) -> None:
    """Depth in classes. `standing` marks the sea, and what else was water from the start."""
    sheet, features = base
    classes = np.searchsorted(np.array(_CLASSES), np.nan_to_num(depth)).astype(np.uint8)
    if standing is not None:
        classes[standing] = len(_BLUES) + 1
    palette = (255 * to_rgba_array(["none", *_BLUES, _STANDING_WATER])).round().astype(np.uint8)
    extent = grid.west, grid.east, grid.south, grid.north
    sheet.axes.imshow(palette[classes], extent=extent, aspect="auto", interpolation="bilinear", zorder=2)

    labels = [f"{low:g} to {high:g}" for low, high in pairwise(_CLASSES)] + [f"over {_CLASSES[-1]:g}"]
    legend: list[Any] = [Patch(facecolor=colour, label=label) for colour, label in zip(_BLUES, labels, strict=True)][
        ::-1
    ]
    if standing is not None and standing.any():
        legend.append(Patch(facecolor=_STANDING_WATER, label="water at the start"))
    sheet.save(path, "Maximum depth (m)", legend + features)


def mesh_map(path: Path, title: str, site: Site, mesh: Mesh) -> None:
    """The triangles, coloured by subdomain."""
    nx, ny = mesh.subdomains
    sheet = Sheet(site, title, f"{len(mesh.points):,} nodes, {len(mesh.triangles):,} triangles, {nx} × {ny} subdomains")
    west, south, east, north = sheet.bounds
    row, column = np.indices((ny, nx))
    cells = sheet.axes.imshow(
        to_rgba_array(_CELLS)[2 * (row % 2) + column % 2],
        extent=(west, east, south, north),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    sheet.fill(site.outline.envelope.difference(site.outline), facecolor="white", linewidth=0, zorder=cells.zorder + 1)
    legend: list[Any] = [Patch(facecolor=_CELLS[1], label="subdomains")]
    side = np.sqrt(2 * np.median(mesh.areas)) / sheet.pixel
    if side > 2.5:  # smaller triangles would only darken the picture
        edges = mesh.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        lines = np.full((len(edges), 3, 2), np.nan)
        lines[:, :2] = mesh.points[edges]
        for part in np.array_split(lines[edges[:, 0] < edges[:, 1]], 1 + len(edges) // 20_000):
            sheet.axes.plot(*part.reshape(-1, 2).T, color=INK, linewidth=min(0.5, 0.03 * side), zorder=3)
        legend.append(Line2D([], [], color=INK, linewidth=0.5, label="triangles"))
    sheet.save(path, "Mesh", legend + sheet.buildings(mesh.domain.buildings))


def _terrain(sheet: Sheet, site: Site) -> None:
    west, south, east, north = sheet.bounds
    step = 4 * sheet.pixel
    x, y = np.meshgrid(
        np.linspace(west, east, max(2, round((east - west) / step))),
        np.linspace(north, south, max(2, round((north - south) / step))),
    )
    z = site.elevation(np.stack([x.ravel(), y.ravel()], axis=1), strict=False).reshape(x.shape)
    northwards, eastwards = np.nan_to_num(np.gradient(z, -step, step))
    normals = np.stack([-3 * eastwards, -3 * northwards, np.ones_like(z)], axis=-1)  # heights × 3
    light = LightSource(azdeg=315, altdeg=45).direction
    shade = (normals * light).sum(axis=-1) / np.linalg.norm(normals, axis=-1) - light[2]
    colours = np.clip(to_rgba_array(_LAND)[0, :3] * (0.97 + 0.32 * shade[..., None]), 0, 1)
    sheet.axes.imshow(
        (255 * colours).astype(np.uint8), extent=(west, east, south, north), aspect="auto", interpolation="bilinear"
    )
    sheet.fill(site.outline.envelope.difference(site.outline), facecolor="white", alpha=0.75, linewidth=0, zorder=3)
