"""Rasters: terrain, and any other field on a grid."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from ..crs import Bounds, parse_crs, reproject, reproject_bounds, vertical_unit
from ..errors import MeshingError
from . import cells as windows
from .tiles import mosaic

if TYPE_CHECKING:
    from pyproj import CRS

_RIM = 3  # cells beyond the raster for which the nearest value stands in
_GAP = 5.0  # m from data up to which a gap is filled, if that is more than _RIM cells
_FINE = 3  # cells to a point's size, from which they are averaged
_BLOCK = 2048  # cells on a side that are read at once
_NO_DATA = -999, -9999, -32767, -32768, 32767, 65535  # marks that are often not declared
_HIGHEST = 9000  # m


@dataclass(frozen=True)
class Raster:
    """The first band of a raster file, or of a folder of tiles. Only the windows that a call needs are read."""

    path: Path
    crs: CRS | None
    outline: shapely.Polygon  # in its own system
    unit: str | None = None  # of its values, if the file says
    scale: float = 1.0  # by which they are multiplied
    _mosaic: str | None = None

    @property
    def bounds(self) -> Bounds:
        return self.outline.bounds

    def count_cells(self, bounds: Bounds, crs: Any = None) -> float:
        """How many lie in a box, about."""
        box = shapely.box(*reproject_bounds(bounds, parse_crs(crs), self.crs))
        with _opened(self.path, self._mosaic) as file:
            return float(self.outline.intersection(box).area / abs(file.transform.determinant))

    def sample(
        self,
        points: NDArray[np.float64],
        crs: Any = None,
        *,
        strict: bool = True,
        sizes: ArrayLike = 0.0,
        warn: Callable[[str], None] | None = None,
    ) -> NDArray[np.float64]:
        """Bilinear values at (n, 2) points, given in `crs` or else in the raster's own system.

        A point with a size of three cells or more gets the mean over a square of that size. Gaps are filled up to
        three cells or 5 m from data, of which `warn` is told, and the nearest value stands in up to three cells beyond
        the rim. A point further from any data is an error, or NaN if not `strict`.
        """
        values, patched = self._filled(points, crs, sizes)
        if strict and (missing := ~np.isfinite(values)).any():
            first = points[missing][0]
            raise MeshingError(
                f"{self.path}: no data at {missing.sum():,} of {len(points):,} points, such as "
                f"({first[0]:.1f}, {first[1]:.1f}). The raster spans {[round(v, 4) for v in self.bounds]} "
                "in its own system; fill its gaps, or keep the domain inside it"
            )
        if warn and (count := patched.sum()):
            warn(f"{self.path.name}: small gaps of no-data were filled from the cells around them, at {count:,} points")
        return values

    def sample_partial(
        self, points: NDArray[np.float64], crs: CRS | None, ground: shapely.Geometry
    ) -> NDArray[np.float64]:
        """Of a field that need not be everywhere: NaN in a cell with no data, or beyond the rim.

        But a cell whose centre is off the `ground`, as under a building, says nothing. So that gap is filled.
        """
        values, patched = self._filled(points, crs, 0.0)
        known = np.flatnonzero(np.isfinite(values))
        with _opened(self.path, self._mosaic) as file:
            cells = self._places(file, points[known], crs)[0].round()
            empty = patched[known] | ((cells.T < 0) | (file.shape <= cells.T)).any(axis=1)
            a, b, c, d, e, f = file.transform[:6]
        centres = (cells.T[empty] + 0.5) @ np.array([[b, e], [a, d]]) + (c, f)
        values[known[empty][shapely.intersects_xy(ground, reproject(centres, self.crs, crs))]] = np.nan
        return values

    def _filled(self, points: NDArray[np.float64], crs: Any, sizes: ArrayLike) -> tuple[Any, Any]:
        """The values, and which are in a gap."""
        values, patched = np.full(len(points), np.nan), np.zeros(len(points), dtype=bool)
        with _opened(self.path, self._mosaic) as file:
            at, density = self._places(file, points, parse_crs(crs))
            halves = density[:, None] * np.broadcast_to(sizes, len(points)) / 2
            size, reach = np.array(file.shape)[:, None], int(np.clip(_GAP * density.min(), _RIM, 50))
            covered = np.flatnonzero(((at >= -_RIM) & (at <= size - 1 + _RIM)).all(axis=0))
            at = np.clip(at, 0, size - 1)
            block = np.array([size.max() // _BLOCK + 1, 1]) @ (at[:, covered] // _BLOCK)
            for number in np.unique(block):
                here = covered[block == number]
                margin = int(halves[:, here].max()) + 3 * reach + 2
                low, high = at[:, here].min(axis=1).astype(int) - margin, at[:, here].max(axis=1).astype(int) + margin
                raw = self._read(file, low := np.maximum(low, 0), np.minimum(high, file.shape))
                cells, local = windows.filled(raw, reach), at[:, here] - low[:, None]
                values[here] = windows.bilinear(cells, local)
                patched[here] = cells is not raw and np.isnan(raw[tuple(local.round().astype(int))])
                if (coarse := (halves[:, here].max(axis=0) >= _FINE / 2) & np.isfinite(values[here])).any():
                    values[here[coarse]] = windows.box_means(cells, local[:, coarse], halves[:, here[coarse]])
        return values, patched

    def _places(self, file: Any, points: NDArray[np.float64], crs: CRS | None) -> tuple[Any, Any]:
        """The row and the column of each point; and how many of each there are to a metre."""
        first = points[:1] if len(points) else np.zeros((1, 2))
        system = crs or self.crs
        metre = 1 / 111_000 if system and system.is_geographic else 1.0
        x, y = reproject(np.vstack([points, first + metre * np.array([[0, 0], [1, 0], [0, 1]])]), crs, self.crs).T
        a, b, c, d, e, f = (~file.transform)[:6]
        with np.errstate(invalid="ignore"):
            at = np.stack([d * x + e * y + f, a * x + b * y + c]) - 0.5
            return at[:, :-3], np.nan_to_num(np.hypot(*(at[:, -2:] - at[:, -3:-2]).T))

    def _read(self, file: Any, low: NDArray[np.int64], high: NDArray[np.int64]) -> NDArray[np.float64]:
        cells = file.read(1, window=tuple(zip(low, high, strict=True)), masked=True, out_dtype=float).filled(np.nan)
        marks = _NO_DATA if file.scales[0] == 1 else (-9999, -32768, 65535)
        with np.errstate(over="ignore"):
            values = (cells * file.scales[0] + file.offsets[0]) * self.scale
        values[np.isin(cells, marks) | (np.abs(values) > _HIGHEST)] = np.nan
        return values


def read_raster(path: str | PathLike[str]) -> Raster:
    """Open any raster file that GDAL reads, or a folder of them that are tiles of one raster."""
    path = Path(path)
    tiles = mosaic(path, _opened) if path.is_dir() else None
    with _opened(path, tiles) as file:
        if not file.count:
            raise MeshingError(f"{path}: holds several rasters; save the one that you mean as a GeoTIFF")
        if file.colorinterp[0].name == "red":
            raise MeshingError(f"{path}: is a picture in colours, not a grid of values")
        a, b, c, d, e, f = file.transform[:6]
        column, row = np.array([0, 1, 1, 0]) * file.width, np.array([0, 0, 1, 1]) * file.height
        outline = shapely.polygons(np.stack([a * column + b * row + c, d * column + e * row + f], axis=1))
        system = file.crs.to_wkt() if file.crs else None
        unit = file.units[0] or vertical_unit(system)
        return Raster(path, parse_crs(system), outline, unit, _mosaic=tiles)


@contextmanager
def _opened(path: Path, text: str | None = None) -> Iterator[Any]:
    """The file; or the virtual raster with this text, which stands for it."""
    import rasterio

    if not path.exists():
        raise MeshingError(f"{path}: no such file")
    try:
        with (
            warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
            rasterio.Env(GDAL_CACHEMAX=2**27, GTIFF_REPORT_COMPD_CS=True),
            rasterio.open(text or path) as file,
        ):
            yield file
    except rasterio.errors.RasterioError as error:
        raise MeshingError(f"{path}: cannot be read as a raster: {error.__cause__ or error}") from error
