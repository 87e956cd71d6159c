"""The layers of the report's map, as PNG files in data URLs."""

import base64
import io
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
import shapely
from numpy.typing import NDArray
from PIL import Image
from rasterio import Affine, features

from ...flood.state import WET
from ...io.grid import RasterGrid
from ..flood.results.flood_map import DEPTH_BOUNDS, STANDING_WATER
from ..maps import BLUES, BUILDING, classify, palette, shaded

_PIXELS = 1600  # on the longer side
_MOST_FRAMES = 61


@dataclass(frozen=True)
class Layers:
    """They all cover the grid. The buildings go on top."""

    grid: RasterGrid
    terrain: str
    buildings: str
    maximum: str
    frames: list[str]
    times: list[float]
    duration: float
    deepest: float  # m, but for the standing water
    standing: bool  # whether some ground, but not all, was under water at the start

    @classmethod
    def read(cls, path: Path) -> "Layers":
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            points, triangles = np.stack([file["node_x"][:], file["node_y"][:]], axis=1), file["face_nodes"][:]
            box = shapely.box(*points.min(axis=0), *points.max(axis=0))
            outline = shapely.from_wkt(file.outline) if "outline" in file.ncattrs() else box
            grid = RasterGrid(outline.bounds, float(np.ptp(np.reshape(outline.bounds, (2, 2)), axis=0).max()) / _PIXELS)

            start = file["depth"][0].astype(float)
            standing = (start > WET) & (start.min() <= WET)
            lakes = grid.sample(points, triangles, start * standing.any()) > WET

            def water(depth: NDArray[np.float32]) -> str:
                classes = classify(grid.sample(points, triangles, depth.astype(float)), DEPTH_BOUNDS)
                return _png(np.where(lakes & (classes > 0), len(BLUES) + 1, classes), [*BLUES, STANDING_WATER])

            bed, times, peak = grid.sample(points, triangles, file["bed"][:]), file["time"][:], file["max_depth"][:]
            shown = np.unique(np.linspace(0, len(times) - 1, _MOST_FRAMES).round().astype(int))
            frames, maximum = [water(file["depth"][frame]) for frame in shown], water(peak)
        place = Affine(grid.cell, 0, grid.west, 0, -grid.cell, grid.north)
        outside = features.geometry_mask([outline], grid.shape, place)
        built = _png((np.isnan(bed) * (1 + outside)).astype(np.uint8), [BUILDING, "white"])
        terrain = Image.fromarray(shaded(bed, grid.cell, grid.cell)).quantize(32)
        return cls(
            grid,
            _url(terrain),
            built,
            maximum,
            frames,
            times[shown].tolist(),
            float(times[-1]),
            float(peak[~standing].max()),
            bool(standing.any()),
        )

    def place(self, x: float, y: float) -> tuple[float, float]:
        """In pixels."""
        return round((x - self.grid.west) / self.grid.cell, 1), round((self.grid.north - y) / self.grid.cell, 1)


def _png(classes: NDArray[np.uint8], colours: list[str]) -> str:
    """Class 0 is clear."""
    image = Image.fromarray(classes)
    image.putpalette(palette(["#00000000", *colours]).tobytes(), "RGBA")
    return _url(image)


def _url(image: Image.Image) -> str:
    image.save(data := io.BytesIO(), "PNG")
    return embedded(data.getvalue())


def embedded(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()
