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

from ..io.grid import RasterGrid
from ..scenario.site import Site
from .sheet import INK, Sheet

BLUES = ["#d2ecf4", "#a3d5ea", "#6bb6df", "#3b8fcb", "#2264ad", "#183f8a", "#2a1659"]
_REDS = ["#fff3b0", "#fed976", "#feb24c", "#fd8d3c", "#f03b20", "#bd0026", "#67001f"]
_CONCENTRATIONS = ("kg/m³", 1.0), ("g/m³", 1e-3), ("mg/m³", 1e-6), ("µg/m³", 1e-9)
_LAND, BUILDING = "#f1ece1", "#6b6560"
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

Legend = list[tuple[str, str]]  # a colour and a label for each entry
Marks = Sequence[Sequence[tuple[str, Any]]]  # the names and shapes of the sources, and of the gauges


def class_legend(colours: Sequence[str], bounds: Sequence[float]) -> Legend:
    """Label each colour with its range of values, highest first. `bounds` has the lower bound of each colour."""
    labels = [f"{low:,.10g} to {high:,.10g}" for low, high in pairwise(bounds)] + [f"over {bounds[-1]:,.10g}"]
    return list(zip(colours, labels, strict=True))[::-1]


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
    grid: RasterGrid,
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
    draw_terrain(sheet, site)
    classes = classify(values, bounds)
    if flooded is not None:
        classes[flooded & (classes == 0)] = len(_REDS) + 1
    sheet.raster(palette(["#00000000", *_REDS, BLUES[0]])[classes], grid.bounds)
    sheet.fill(buildings, BUILDING)
    unit, scale = concentration_unit(1e3 * bounds[0])
    legend = class_legend(_REDS, [bound / scale for bound in bounds])
    legend += [(BLUES[0], "other water")] * bool((classes > len(_REDS)).any())
    legend += [(BUILDING, "buildings")] * bool(len(buildings))
    for (label, colour), places in zip((("sources", "#0868ac"), ("gauges", INK)), marks, strict=True):
        legend += draw_places(sheet, places, colour, label)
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


def classify(depth: NDArray[np.float32], bounds: Sequence[float]) -> NDArray[np.uint8]:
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
    sheet.save(path, title, subtitle, "Mesh", legend + draw_buildings(sheet, mesh) + _repairs(sheet, mesh))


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


def draw_buildings(sheet: Sheet, mesh: Mesh) -> list[tuple[str, str]]:
    sheet.fill(mesh.domain.buildings, BUILDING)
    return [(BUILDING, "buildings and walls")] if len(mesh.domain.buildings) else []


def draw_places(sheet: Sheet, places: Sequence[tuple[str, Any]], colour: str, label: str) -> Legend:
    """Mark named shapes on a sheet, and return their legend entry. The names are left out if there are too many."""
    for name, shape in places:
        sheet.outline(shape, colour, name if len(places) <= _MOST_LABELS else "")
    return [(colour, label)] * bool(places)


def draw_terrain(sheet: Sheet, site: Site) -> None:
    west, south, east, north = sheet.bounds
    columns, rows = (max(2, side // 4) for side in sheet.size)
    x, y = np.meshgrid(np.linspace(west, east, columns), np.linspace(north, south, rows))
    z = site.elevation(np.stack([x.ravel(), y.ravel()], axis=1), strict=False).reshape(x.shape)
    sheet.raster(shaded(z, x[0, 1] - west, north - y[1, 0]))
