"""The terrain around the box, and the part of the box in which it has heights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import shapely
from numpy.typing import NDArray
from rasterio.features import shapes
from rasterio.fill import fillnodata
from scipy.ndimage import find_objects, label
from shapely.affinity import affine_transform
from shapely.geometry import shape

import meshing
from meshing.crs import reproject

from ...core.errors import InputError
from ...core.units import factor
from .area import Area

MARGIN = 4  # cells kept around the box, so that interpolation on its edge has data on both sides
_NO_DATA = -99999
_SMALLEST_ISLAND = 50  # m²: a smaller piece of land is left out of the domain


@dataclass(frozen=True)
class Terrain:
    """A grid of heights in memory, with its georeferencing and the unit of its heights."""

    heights: NDArray[np.float32]  # NaN where there is no data
    transform: rasterio.Affine
    crs: Any
    unit: str | None = "m"

    @classmethod
    def cut(cls, raster: meshing.Raster, area: Area) -> Terrain:
        """Read the cells of a user's raster around the area. A raster with no system is taken to be in the area's."""
        crs = raster.crs or area.crs
        bounds = area.bounds_in(crs)
        if not (np.isfinite(bounds).all() and raster.outline.intersection(shapely.box(*bounds)).area):
            raise InputError(
                f"{raster.path}: spans {[round(v, 4) for v in raster.bounds]}, away from the box "
                f"{[round(v, 4) for v in bounds]} in {crs.name}. Check the order W,S,E,N, --crs and the file's system"
            )
        metres = factor(raster.unit or "m", "length") or 1.0  # a height beyond 9,000 m is a mark for no data
        try:
            heights, transform = replace(raster, scale=-metres if raster.downward else metres).read(bounds, MARGIN)
        except meshing.MeshingError as error:
            raise InputError(str(error)) from error
        return cls((heights / metres).astype(np.float32), transform, crs, raster.unit)

    def fill_holes(self) -> int:
        """Interpolate, in place, across each gap that data surround, and return the number of cells filled.

        Such a gap would otherwise become a hole in the domain, through whose edge water would drain away.
        """
        gaps, _ = label(~np.isfinite(self.heights), np.ones((3, 3)))
        filled = 0
        for number, spans in enumerate(find_objects(gaps), start=1):
            if all(span.start > 0 and span.stop < size for span, size in zip(spans, gaps.shape, strict=True)):
                # Only a window is passed, or GDAL would also fill the sea, which takes minutes.
                window = tuple(slice(span.start - 1, span.stop + 1) for span in spans)
                cells, hole = self.heights[window], gaps[window] == number
                cells[hole] = fillnodata(np.nan_to_num(cells), gaps[window] == 0, sum(cells.shape))[hole]
                filled += int(hole.sum())
        return filled

    def land(self, area: Area) -> shapely.Geometry:
        """Return the part of the area that has heights, accurate to about one cell."""
        known = np.isfinite(self.heights)
        cells = shapely.MultiPolygon([shape(patch) for patch, _ in shapes(known.view(np.uint8), known)])
        if not known.all():
            cells = cells.simplify(1)  # a staircase of single cells would force tiny triangles along a shore
        if self.crs != area.crs:
            cells = cells.segmentize(max(known.shape) / 8)
        placed = affine_transform(cells, self.transform.to_shapely())
        placed = shapely.transform(placed, lambda xy: reproject(xy, self.crs, area.crs))
        parts = shapely.get_parts(shapely.make_valid(placed).intersection(area.polygon))
        return shapely.union_all(parts[shapely.area(parts) >= _SMALLEST_ISLAND])

    def write(self, path: Path) -> None:
        """Write the heights as a compressed GeoTIFF."""
        height, width = self.heights.shape
        place = {"crs": self.crs.to_wkt(), "transform": self.transform, "nodata": _NO_DATA}
        packing = {"tiled": True, "compress": "deflate", "predictor": 3}
        # If a write fails while GDAL closes a file, GDAL only logs it. So the file is built in memory, and written by
        # Python, which raises an error.
        with rasterio.MemoryFile() as memory:
            with memory.open("GTiff", width, height, 1, dtype="float32", **place, **packing) as file:
                file.write(np.nan_to_num(self.heights, nan=_NO_DATA), 1)
                file.units = (self.unit or "",)
            path.write_bytes(memory.getbuffer())
