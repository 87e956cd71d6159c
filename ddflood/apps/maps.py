"""The pictures: the flood map, a concentration, and the mesh."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from PIL import ImageColor

from meshing import Mesh

from ..core.progress import duration
from ..flood.state import WET
from ..io.grid import Grid
from ..scenario.site import Site
from .flood.study.study import Study
from .sheet import INK, Sheet

_CLASSES = [WET, 0.1, 0.25, 0.5, 1.0, 1.5, 2.0]  # m
BLUES = ["#d2ecf4", "#a3d5ea", "#6bb6df", "#3b8fcb", "#2264ad", "#183f8a", "#2a1659"]
_REDS = ["#fff3b0", "#fed976", "#feb24c", "#fd8d3c", "#f03b20", "#bd0026", "#67001f"]
_CONCENTRATIONS = ("kg/m³", 1.0), ("g/m³", 1e-3), ("mg/m³", 1e-6), ("µg/m³", 1e-9)
STANDING_WATER, _LAND, BUILDING, _GAUGE = "#9fb8b5", "#f1ece1", "#6b6560", "#d7301f"
_CELLS = ["#fbb4ae", "#b3cde3", "#ccebc5", "#fed9a6"]
_REPAIRS = {
    "courtyards_filled": "#b9a0d6",
    "invalid": "#d7301f",
    "unusable": "#000000",
    "gaps_closed": "#0868ac",
    "contacts_sealed": "#f08c00",
}
_MOST_LABELS = 40
_SHOWN = 0.25  # of a plume's area, at least
_SUN = np.array([-0.5, 0.5, np.sqrt(0.5)])  # in the north-west, 45° high
_RELIEF = 3  # heights are shaded as if this many times as large

Marks = Sequence[Sequence[tuple[str, Any]]]  # the names and shapes of the sources, and of the gauges


def _labels(bounds: Sequence[float]) -> list[str]:
    return [f"{low:,.10g} to {high:,.10g}" for low, high in pairwise(bounds)] + [f"over {bounds[-1]:,.10g}"]


DEPTH_LEGEND = tuple(zip(BLUES, _labels(_CLASSES), strict=True))[::-1]


def flood_map(path: Path, study: Study, grid: Grid, depth: NDArray[np.float32]) -> None:
    """Depth in classes over shaded terrain. The sea, and what else was water from the start, has its own colour."""
    sheet = Sheet(study.site)
    _terrain(sheet, study.site)
    legend, classes = list(DEPTH_LEGEND), depth_classes(depth)
    if 0 < np.count_nonzero(study.start.depth > WET) < len(study.start.depth):
        classes[grid.sample(study.mesh.points, study.mesh.triangles, study.start.depth) > WET] = len(BLUES) + 1
        legend.append((STANDING_WATER, "water at the start"))
    sheet.raster(palette(["#00000000", *BLUES, STANDING_WATER])[classes], grid.bounds)

    legend += _buildings(sheet, study.mesh)
    for name, point in zip(study.gauges.names, study.gauges.points, strict=True):
        sheet.mark(point, _GAUGE, name if len(study.gauges.names) <= _MOST_LABELS else "")
    legend += [(_GAUGE, "gauges")] if study.gauges.names else []
    subtitle = f"Maximum water depth in {duration(study.end)}, by {study.model.description}"
    sheet.save(path, study.name, subtitle, "Maximum depth (m)", legend)


def concentration_files(names: Iterable[str]) -> list[str]:
    return [f"max_concentration_{name}.{kind}" for name in names for kind in ("tif", "png")]


def concentration_unit(highest: float) -> tuple[str, float]:
    """One in which that is 10 or more, and its size in kg/m³."""
    return next((pair for pair in _CONCENTRATIONS if highest >= 10 * pair[1]), _CONCENTRATIONS[-1])


def write_concentration(
    folder: Path,
    name: str,
    site: Site,
    buildings: Any,
    grid: Grid,
    values: NDArray[np.float32],
    titles: tuple[str, str],
    marks: Marks,
    *,
    flooded: NDArray[np.bool_] | None = None,
    background: float = 0.0,
) -> None:
    """A GeoTIFF; and a map, which leaves out the `background`."""
    raster, path = (folder / file for file in concentration_files([name]))
    grid.write(raster, values, site.crs, titles[1], "kg m-3", "the largest concentration of any step")
    if background:
        values = np.where(values > background * (1 + 1e-5), values - np.float32(background), values * 0)
        titles = titles[0], f"{titles[1]}, over a background of {background:g} kg/m³"
    sheet, bounds = Sheet(site), _concentration_bounds(values)
    _terrain(sheet, site)
    classes = depth_classes(values, bounds)
    if flooded is not None:
        classes[flooded & (classes == 0)] = len(_REDS) + 1
    sheet.raster(palette(["#00000000", *_REDS, BLUES[0]])[classes], grid.bounds)
    sheet.fill(buildings, BUILDING)
    unit, scale = concentration_unit(1e3 * bounds[0])
    legend = list(zip(_REDS, _labels([bound / scale for bound in bounds]), strict=True))[::-1]
    legend += [(BLUES[0], "other water")] * bool((classes > len(_REDS)).any())
    legend += [(BUILDING, "buildings")] * bool(len(buildings))
    for (label, colour), places in zip((("sources", "#0868ac"), ("gauges", INK)), marks, strict=True):
        for text, place in places:
            sheet.outline(place, colour, text if len(places) <= _MOST_LABELS else "")
        legend += [(colour, label)] * bool(places)
    sheet.save(path, *titles, f"Concentration ({unit})", legend)


def _concentration_bounds(values: NDArray[np.float32]) -> list[float]:
    """Half a decade apart, down from the peak. Or a whole one, if that would hide most of the plume."""
    peak = float(np.nanmax(values, initial=0)) or 1.0
    plume = values[values > peak * 10.0 ** -len(_REDS)]
    for step in (0.5, 1.0):
        top = np.floor(np.log10(peak) / step - 1e-6)
        bounds = [float(f"{10 ** (step * (top - k)):.0e}") for k in range(len(_REDS))][::-1]
        if np.count_nonzero(plume > bounds[0]) >= _SHOWN * plume.size:
            break
    return bounds


def depth_classes(depth: NDArray[np.float32], bounds: Sequence[float] = _CLASSES) -> NDArray[np.uint8]:
    """0 where dry, and then the number of the `bounds` that it is over."""
    classes = np.zeros(depth.shape, dtype=np.uint8)
    for bound in bounds:
        classes += depth > bound
    # A cell under a wall takes its neighbours' class, or dry ground would show along the wall's edge.
    around = np.pad(classes, 1)
    nearby = np.maximum.reduce([around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:]])
    return np.where(np.isnan(depth), nearby, classes)


def shaded(z: NDArray[np.floating], dx: float, dy: float) -> NDArray[np.uint8]:
    """The colours of a terrain with north up, in cells of dx by dy."""
    northwards, eastwards = _RELIEF * np.nan_to_num(np.gradient(z, -dy, dx))
    light = (_SUN[2] - _SUN[0] * eastwards - _SUN[1] * northwards) / np.sqrt(1 + eastwards**2 + northwards**2)
    shade = 0.97 + 0.32 * (light - _SUN[2])
    return (palette([_LAND])[0, :3] * shade[..., None]).clip(0, 255).astype(np.uint8)


def mesh_map(path: Path, title: str, site: Site, mesh: Mesh) -> None:
    """The triangles, coloured by subdomain."""
    sheet, (nx, ny) = Sheet(site), mesh.subdomains
    row, column = np.indices((ny, nx))
    sheet.raster(palette(_CELLS)[2 * (row % 2) + column % 2][::-1], smooth=False)
    legend = [(_CELLS[1], "subdomains")]
    side = np.sqrt(2 * np.median(mesh.areas)) / sheet.pixel
    if side > 2.5:  # smaller triangles would only darken the picture
        sheet.lines(mesh.points[mesh.triangles[:, [0, 1, 2, 0]]], INK, opacity=min(1, 0.12 * side))
    subtitle = f"{len(mesh.points):,} nodes, {len(mesh.triangles):,} triangles, {nx} × {ny} subdomains"
    sheet.save(path, title, subtitle, "Mesh", legend + _buildings(sheet, mesh) + _repairs(sheet, mesh))


def _repairs(sheet: Sheet, mesh: Mesh) -> list[tuple[str, str]]:
    """A courtyard is painted over. Any other repair is a dot."""
    legend = []
    for name, colour in _REPAIRS.items():
        if not (count := getattr(mesh.domain.repairs, name)):
            continue
        legend.append((colour, f"{count:,} {name.replace('_', ' ')}"))
        if name == "courtyards_filled":
            sheet.fill(mesh.domain.repaired[name], colour)
            continue
        points = shapely.get_coordinates(shapely.centroid(mesh.domain.repaired[name]))
        for point in points[shapely.intersects_xy(mesh.domain.outline, points)]:
            sheet.mark(point, colour, "")
    return legend


def palette(colours: list[str]) -> NDArray[np.uint8]:
    return np.array([ImageColor.getcolor(colour, "RGBA") for colour in colours], dtype=np.uint8)


def _buildings(sheet: Sheet, mesh: Mesh) -> list[tuple[str, str]]:
    sheet.fill(mesh.domain.buildings, BUILDING)
    return [(BUILDING, "buildings and walls")] if len(mesh.domain.buildings) else []


def _terrain(sheet: Sheet, site: Site) -> None:
    west, south, east, north = sheet.bounds
    columns, rows = (max(2, side // 4) for side in sheet.size)
    x, y = np.meshgrid(np.linspace(west, east, columns), np.linspace(north, south, rows))
    z = site.elevation(np.stack([x.ravel(), y.ravel()], axis=1), strict=False).reshape(x.shape)
    sheet.raster(shaded(z, x[0, 1] - west, north - y[1, 0]))
