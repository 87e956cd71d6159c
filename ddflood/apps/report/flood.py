"""The contents of a flood's report."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import shapely
from numpy.typing import NDArray
from PIL import Image
from rasterio import Affine, features

from ...flood.grid.state import WET
from ...io.grid import RasterGrid
from ..flood.results.exposure import COLUMNS
from ..flood.results.final_maps import EXPOSURE
from ..flood.results.flood_map import DEPTH_BOUNDS, DEPTH_LEGEND, STANDING_WATER
from ..flood.results.outputs import RESULTS
from ..flood.results.rasters import PIXEL_FILES
from ..maps import BLUES, BUILDING, classify, shaded
from .charts import Chart, concentration_charts
from .pictures import Layers, buildings_image, class_image, frames_to_show, image_url
from .results import Results

_PIXELS = 1600  # on the map's longer side
_MOST_CHARTS, _MOST_TRACER_CHARTS, _MOST_BUILDINGS = 24, 6, 20


def contents(results: Results) -> dict[str, Any]:
    """Return the values that the template flood.html needs, besides the summary."""
    with netCDF4.Dataset(results.folder / RESULTS) as file:
        file.set_auto_mask(False)
        start = file["depth"][0].astype(float)
        standing = (start > WET) & (start.min() <= WET)  # the sea or a lake, unless it covers the whole domain
        layers, deepest = (
            _layers(file, start * standing.any(), results.folder),
            float(file["max_depth"][:][~standing].max()),
        )
    return {
        "layers": layers,
        "inertia": results.summary.get("equations") == "shallow-water",
        "deepest": deepest,
        "standing": standing.any(),
        "buildings": _most_exposed(results),
        "hydrographs": _hydrographs(results),
        "tracers": _tracers(results),
        "balance": _balance(results),
        "health": _health(results),
    }


def _layers(file: netCDF4.Dataset, standing: NDArray[np.float64], folder: Path) -> Layers:
    """Draw the depth over time. `standing` is the depth at the nodes of the water that gets a colour of its own."""
    points, triangles = np.stack([file["node_x"][:], file["node_y"][:]], axis=1), file["face_nodes"][:]
    box = shapely.box(*points.min(axis=0), *points.max(axis=0))
    outline = shapely.from_wkt(file.outline) if "outline" in file.ncattrs() else box
    grid = RasterGrid(outline.bounds, float(np.ptp(np.reshape(outline.bounds, (2, 2)), axis=0).max()) / _PIXELS)
    bed, shown = grid.sample(points, triangles, file["bed"][:]), frames_to_show(len(file["time"]))
    depths: Callable[[Any], NDArray[np.float32]] = partial(grid.sample, points, triangles)
    maximum = depths(file["max_depth"][:].astype(float))
    if "mean_depth" in file.variables:  # the run had sub-grid tables
        ground, node, maximum = (grid.read(folder / name) for name in (*PIXEL_FILES, "max_depth.tif"))
        node = np.nan_to_num(node).astype(int)
        rise = ground - file["bed"][:][node]

        def depths(greatest: Any) -> NDArray[np.float32]:
            return np.minimum(greatest[node] - rise, maximum).astype(np.float32)

    lakes = depths(standing) > WET

    def water(depth: NDArray[np.float32]) -> str:
        classes = classify(depth, DEPTH_BOUNDS)
        return class_image(np.where(lakes & (classes > 0), len(BLUES) + 1, classes), [*BLUES, STANDING_WATER])

    outside = features.geometry_mask([outline], grid.shape, Affine(grid.cell, 0, grid.west, 0, -grid.cell, grid.north))
    lake_entry = [(STANDING_WATER, "water at the start")] if standing.any() else []
    return Layers(
        grid,
        ground=image_url(Image.fromarray(shaded(bed, grid.cell, grid.cell)).quantize(32)),
        buildings=buildings_image(np.isnan(bed), outside),
        maximum=water(maximum),
        frames=[water(depths(file["depth"][frame].astype(float))) for frame in shown],
        times=file["time"][:][shown].tolist(),
        heading="Depth, m",
        legend=[*DEPTH_LEGEND, *lake_entry, (BUILDING, "buildings and walls")],
    )


def _most_exposed(results: Results) -> list[dict[str, Any]]:
    """List the flooded buildings with the deepest water. "attributes" has the user's own columns that are not empty."""
    header, *rows = results.rows(f"{EXPOSURE}.csv")
    ours, depth = len(COLUMNS), COLUMNS.index("max_depth")
    rows = sorted((row for row in rows if float(row[depth] or 0) > WET), key=lambda row: -float(row[depth]))
    return [
        {name: float(cell or "nan") for name, cell in zip(COLUMNS, row, strict=False)}
        | {"attributes": [(_unescape(k), _unescape(v)) for k, v in zip(header[ours:], row[ours:], strict=True) if v]}
        for row in rows[:_MOST_BUILDINGS]
    ]


def _unescape(cell: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from running a cell as a formula."""
    return cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell


def _hydrographs(results: Results) -> list[Chart]:
    """Chart the level at the deepest gauges, and the largest discharges."""
    gauges, meters = results.summary["gauges"], results.summary.get("discharges", {})
    levels, flows = results.columns("gauges.csv"), results.columns("discharges.csv")
    deepest = sorted(gauges, key=lambda name: -gauges[name]["peak_depth"])[:_MOST_CHARTS]
    largest = sorted(meters, key=lambda name: -abs(meters[name]["peak"]))[:_MOST_CHARTS]
    return [
        Chart.of(name, "gauge, level in m", levels["time"], {"level": levels[f"level_{name}"]}, least_span=0.05)
        for name in gauges
        if name in deepest
    ] + [
        Chart.of(name, f"{meter['kind']}, m³/s", flows["time"], {"flow": flows[f"discharge_{name}"]})
        for name, meter in meters.items()
        if name in largest
    ]


def _tracers(results: Results) -> list[dict[str, Any]]:
    """Give each tracer its map, its mass balance, and charts at the gauges where its concentration is highest."""
    at_gauges, masses, tracers = results.columns("tracer_gauges.csv"), results.columns("tracer_balance.csv"), []
    for name, tracer in results.summary.get("tracers", {}).items():
        charts = concentration_charts(name, tracer["gauges"], at_gauges, _MOST_TRACER_CHARTS)
        terms = [term for term in ("lying", "outflow", "losses", "decayed") if masses[f"{name}_{term}"].any()]
        fate = Chart.of("Where it is", "kg", masses["time"], {t: masses[f"{name}_{t}"] for t in ("stored", *terms)})
        picture = results.concentration_picture(name)
        tracers.append({"name": name, "map": picture, "charts": [*charts, fate], "mass": tracer["mass"]})
    return tracers


def _balance(results: Results) -> Chart:
    columns = results.columns("balance.csv")
    terms = [
        term for term in ("inflow", "rain", "outflow", "infiltration", "drains") if results.summary["volume"].get(term)
    ]
    return Chart.of("Since the start", "m³", columns["time"], {term: columns[term] for term in ("stored", *terms)})


def _health(results: Results) -> list[Chart]:
    if not (steps := results.columns("steps.csv")):
        return []
    iterations = {"outer": steps["outer_iterations"], "linear": steps["linear_iterations"]}
    used = {name: counts for name, counts in iterations.items() if name == "outer" or counts.any()}
    return [
        Chart.of("Length of each step", "s", steps["time"], {"step": steps["step"]}),
        Chart.of("Iterations in each step", "count", steps["time"], used),
    ]
