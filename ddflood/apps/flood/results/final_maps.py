"""The rasters, the picture and the GeoPackages that are made from a flood's maxima, once the run has ended."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from preconditioners.compiled import Vector, n_threads

from ....flood.grid.state import WET
from ....io.extent import write_extent
from ....io.grid import RasterGrid
from ..study.study import Study
from .exposure import write_exposure
from .flood_map import flood_map
from .peaks import MAPS

EXPOSURE, _EXTENT, _PICTURE = "building_exposure", "flood_extent.gpkg", "max_depth.png"
FILES = *(f"{name}.tif" for name in MAPS), _PICTURE, _EXTENT, f"{EXPOSURE}.csv", f"{EXPOSURE}.gpkg"


def write(folder: Path, study: Study, grid: RasterGrid, fields: dict[str, Vector]) -> dict[str, Any]:
    """Write the `FILES`, given the nodal `fields` of `MAPS`. Return the flooded area and the counts of buildings.

    Rasters and vector files are written on two threads, which gains time because GDAL and GEOS release Python's lock.
    """
    mesh = study.mesh
    depth = grid.sample(mesh.points, mesh.triangles, fields["max_depth"])

    def raster(name: str) -> None:
        values = depth if name == "max_depth" else grid.sample(mesh.points, mesh.triangles, fields[name])
        if name in ("max_level", "arrival_time"):
            values[~(depth > WET)] = np.nan
        grid.write(folder / f"{name}.tif", values, study.site.crs, *MAPS[name])

    def vectors() -> dict[str, Any]:
        return {
            "flooded_area_m2": write_extent(folder / _EXTENT, mesh, fields["max_depth"], WET, study.site.crs),
            "buildings": write_exposure(folder / EXPOSURE, study.ground, fields),
        }

    def pictures() -> None:
        flood_map(folder / _PICTURE, study, grid, depth)
        for name in MAPS:
            raster(name)

    # The libraries swap Python's filters of warnings in and out. On two threads that can leave an "ignore" in place,
    # which would hide every later warning, so the filters are restored afterwards.
    with warnings.catch_warnings(), ThreadPoolExecutor(min(n_threads(), 2)) as pool:
        drawn, counted = pool.submit(pictures), pool.submit(vectors)
        drawn.result()
        return counted.result()
