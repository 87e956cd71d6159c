"""Rasters: terrain, and any other field on a grid."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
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

_MARGIN = 3  # cells beyond the raster's edge in which the nearest value is used
_GAP = 5.0  # m: a gap is filled up to this distance from data, or up to _MARGIN cells if that is more
_FINE = 3  # a point whose size is this many cells or more gets their mean
_BLOCK = 2048  # cells on a side that are read at once
_NO_DATA = -999, -9999, -32767, -32768, 32767, 65535  # values that often mean "no data" without being declared
_HIGHEST = 9000  # m: a value of larger magnitude also means "no data"


@dataclass(frozen=True)
class Raster:
    """The first band of a raster file, or of a folder of tiles. `read_raster` makes it.

    It holds no cells. Each call opens the file and reads only the windows that it needs.

    Attributes
    ----------
    path : pathlib.Path
        The file or the folder.
    crs : pyproj.CRS or None
        The coordinate system, or None if the file names none.
    outline : shapely.Polygon
        The area that the cells cover, in that system.
    unit : str or None
        The unit of the values, if the file states one.
    scale : float
        A factor by which all sampled values are multiplied, for instance to convert feet to metres.
    """

    path: Path
    crs: CRS | None
    outline: shapely.Polygon
    unit: str | None = None
    scale: float = 1.0
    _mosaic: str | None = None  # for a folder of tiles, the text of the VRT file that joins them

    @property
    def bounds(self) -> Bounds:
        """The extent in the raster's own system, as (xmin, ymin, xmax, ymax)."""
        return self.outline.bounds

    def open(self) -> AbstractContextManager[Any]:
        """Open the raster with rasterio, to read its cells directly. A folder of tiles opens as one dataset.

        Returns
        -------
        context manager of rasterio.DatasetReader
            The dataset. `crs` and `scale` are not applied to it.

        Raises
        ------
        MeshingError
            If rasterio fails, on opening or inside the ``with`` block.
        """
        return _open(self.path, self._mosaic)

    def count_cells(self, bounds: Bounds, crs: Any = None) -> float:
        """Estimate how many of the raster's cells lie in a box.

        Parameters
        ----------
        bounds : tuple of float
            The box, as (xmin, ymin, xmax, ymax).
        crs : str, int or pyproj.CRS, optional
            The system of the box. The default is the raster's own.

        Returns
        -------
        float
            The area that the box and the raster share, divided by the area of a cell.
        """
        box = shapely.box(*reproject_bounds(bounds, parse_crs(crs), self.crs))
        with self.open() as file:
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
        """Interpolate the raster bilinearly at some points.

        Gaps of no-data are filled up to three cells or 5 m from data, whichever is more. Up to three cells beyond the
        raster's edge, the nearest value is used.

        Parameters
        ----------
        points : ndarray, shape (n, 2)
            The x and y of each point.
        crs : str, int or pyproj.CRS, optional
            The system of the points. The default is the raster's own.
        strict : bool, optional
            If false, a point that is too far from any data gets NaN instead of raising an error.
        sizes : float or array_like, shape (n,), optional
            The side, in m, of the square that each point stands for. Where that is three cells or more, the point
            gets the mean over the square instead of the bilinear value.
        warn : callable, optional
            Called with a message if any point lies in a gap that was filled.

        Returns
        -------
        ndarray, shape (n,)
            The values in the file's `unit`, times `scale`.

        Raises
        ------
        MeshingError
            If the file cannot be read, or if `strict` and a point is too far from any data.
        """
        values, in_gap = self._interpolate(points, crs, sizes)
        if strict and (missing := ~np.isfinite(values)).any():
            first = points[missing][0]
            raise MeshingError(
                f"{self.path}: no data at {missing.sum():,} of {len(points):,} points, such as "
                f"({first[0]:.1f}, {first[1]:.1f}). The raster spans {[round(v, 4) for v in self.bounds]} "
                "in its own system; fill its gaps, or keep the domain inside it"
            )
        if warn and (count := in_gap.sum()):
            warn(f"{self.path.name}: small gaps of no-data were filled from the cells around them, at {count:,} points")
        return values

    def sample_partial(
        self, points: NDArray[np.float64], crs: CRS | None, ground: shapely.Geometry
    ) -> NDArray[np.float64]:
        """Interpolate a field that covers only part of the domain, such as an initial water level.

        Unlike in `sample`, a cell with no data means that the field is absent there, and so does a place beyond the
        raster's edge. The exception is a cell whose centre is not on the `ground`, as under a building. It could not
        have held a value, so it is filled from its neighbours.

        Parameters
        ----------
        points : ndarray, shape (n, 2)
            The x and y of each point.
        crs : pyproj.CRS or None
            The system of the points and of the ground. None stands for the raster's own.
        ground : shapely.Geometry
            The open ground.

        Returns
        -------
        ndarray, shape (n,)
            The values, with NaN where the field is absent.
        """
        values, in_gap = self._interpolate(points, crs, 0.0)
        known = np.flatnonzero(np.isfinite(values))
        with self.open() as file:
            cells = self._places(file, points[known], crs)[0].round()
            empty = in_gap[known] | ((cells.T < 0) | (file.shape <= cells.T)).any(axis=1)
            a, b, c, d, e, f = file.transform[:6]
        centres = (cells.T[empty] + 0.5) @ np.array([[b, e], [a, d]]) + (c, f)
        values[known[empty][shapely.intersects_xy(ground, reproject(centres, self.crs, crs))]] = np.nan
        return values

    def _interpolate(self, points: NDArray[np.float64], crs: Any, sizes: ArrayLike) -> tuple[Any, Any]:
        """Return the value at each point, NaN if it is far from data; and whether the point is in a filled gap."""
        values, in_gap = np.full(len(points), np.nan), np.zeros(len(points), dtype=bool)
        with self.open() as file:
            at, density = self._places(file, points, parse_crs(crs))
            halves = density[:, None] * np.broadcast_to(sizes, len(points)) / 2
            size, reach = np.array(file.shape)[:, None], int(np.clip(_GAP * density.min(), _MARGIN, 50))
            covered = np.flatnonzero(((at >= -_MARGIN) & (at <= size - 1 + _MARGIN)).all(axis=0))
            at = np.clip(at, 0, size - 1)
            block = np.array([size.max() // _BLOCK + 1, 1]) @ (at[:, covered] // _BLOCK)
            for number in np.unique(block):
                here = covered[block == number]
                margin = int(halves[:, here].max()) + 3 * reach + 2
                low, high = at[:, here].min(axis=1).astype(int) - margin, at[:, here].max(axis=1).astype(int) + margin
                raw = self._read(file, low := np.maximum(low, 0), np.minimum(high, file.shape))
                cells, local = windows.fill_gaps(raw, reach), at[:, here] - low[:, None]
                values[here] = windows.bilinear(cells, local)
                in_gap[here] = cells is not raw and np.isnan(raw[tuple(local.round().astype(int))])
                if (coarse := (halves[:, here].max(axis=0) >= _FINE / 2) & np.isfinite(values[here])).any():
                    values[here[coarse]] = windows.box_means(cells, local[:, coarse], halves[:, here[coarse]])
        return values, in_gap

    def _places(self, file: Any, points: NDArray[np.float64], crs: CRS | None) -> tuple[Any, Any]:
        """Return the fractional row and column of each point; and the number of rows and of columns to a metre."""
        first = points[:1] if len(points) else np.zeros((1, 2))
        system = crs or self.crs
        metre = 1 / 111_000 if system and system.is_geographic else 1.0
        x, y = reproject(np.vstack([points, first + metre * np.array([[0, 0], [1, 0], [0, 1]])]), crs, self.crs).T
        a, b, c, d, e, f = (~file.transform)[:6]
        with np.errstate(invalid="ignore"):
            at = np.stack([d * x + e * y + f, a * x + b * y + c]) - 0.5
            return at[:, :-3], np.nan_to_num(np.hypot(*(at[:, -2:] - at[:, -3:-2]).T))

    def _read(self, file: Any, low: NDArray[np.int64], high: NDArray[np.int64]) -> NDArray[np.float64]:
        """Read the cells from (row, column) `low` up to `high`, scaled, with NaN for no data."""
        cells = file.read(1, window=tuple(zip(low, high, strict=True)), masked=True, out_dtype=float).filled(np.nan)
        marks = _NO_DATA if file.scales[0] == 1 else (-9999, -32768, 65535)
        with np.errstate(over="ignore"):
            values = (cells * file.scales[0] + file.offsets[0]) * self.scale
        values[np.isin(cells, marks) | (np.abs(values) > _HIGHEST)] = np.nan
        return values


def read_raster(path: str | PathLike[str]) -> Raster:
    """Open a raster. Only its description is read now, and its cells when they are sampled.

    Parameters
    ----------
    path : str or path-like
        Any raster file that GDAL reads, or a folder of files that are tiles of one raster.

    Returns
    -------
    Raster
        Its first band.

    Raises
    ------
    MeshingError
        If the file is missing, cannot be read, is a colour picture or holds several rasters; or if tiles do not
        have north up, or differ in their system or unit.
    """
    path = Path(path)
    tiles = mosaic(path, _open) if path.is_dir() else None
    with _open(path, tiles) as file:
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
def _open(path: Path, text: str | None = None) -> Iterator[Any]:
    """Open a file with rasterio; or, if `text` is given, the virtual raster that this VRT text describes."""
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
