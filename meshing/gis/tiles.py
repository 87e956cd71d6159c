"""The grid of cells in one raster file, or in a folder or zip archive of tiles, and how its cells are read."""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..crs import parse_crs, vertical_axis
from ..errors import MeshingError
from .cells import Cells

Corner = Sequence[int] | NDArray[np.int64]  # a row and a column
Reader = Callable[[Corner, Corner], Cells]  # reads the cells from one corner up to, but not including, another
Warn = Callable[[str], None]

_SUFFIXES = {".tif", ".tiff", ".asc", ".img", ".bil", ".flt", ".hgt", ".xyz", ".dem", ".dt1", ".dt2"}
_NO_DATA = -999, -9999, -99999, -32767, -32768, 32767, 65535  # values that often mean "no data" without being declared
_SCALED_NO_DATA = -9999, -32768, 65535  # those that still do in a band with a scale, which may use its whole range
_HIGHEST = 9000  # a value of larger magnitude, both as it is stated and once converted, also means "no data"
_AGREEMENT = 0.02  # m: overlapping tiles may differ by this much, or by 1 % of their values if that is less


@dataclass(frozen=True)
class Tile:
    """The description of one raster file: its `name` for messages, and its `address` for GDAL."""

    name: str
    address: str
    transform: Any
    shape: tuple[int, int]
    system: str | None  # as WKT
    unit: str | None  # of the band, or else of the system's vertical axis
    downward: bool
    whole_bytes: bool  # as in a hill shading

    @classmethod
    def of(cls, name: str, address: str) -> Tile:
        """Read the description of a file. MeshingError is raised if it is not one grid of values."""
        with _open(address) as file:
            if not file.count:
                raise MeshingError(f"{address}: holds several rasters; save the one that you mean as a GeoTIFF")
            if file.colorinterp[0].name == "red":
                raise MeshingError(f"{address}: is a picture in colours, not a grid of values")
            system = file.crs.to_wkt() if file.crs else None
            unit, downward = _vertical_axis(system) or (None, False)
            downward |= file.tags(1).get("positive", "").lower() == "down"
            unit, whole_bytes = file.units[0] or unit, file.dtypes[0] == "uint8"
            return cls(name, address, file.transform, file.shape, system, unit, downward, whole_bytes)


def place(transform: Any, cells: NDArray[Any]) -> NDArray[np.float64]:
    """Convert (2, n) rows and columns, counted from the corner of a grid, to (n, 2) points."""
    (a, b, c, d, e, f), (row, column) = transform[:6], cells
    return np.stack([a * column + b * row + c, d * column + e * row + f], axis=1)


def corners_of(transform: Any, shape: tuple[int, int]) -> NDArray[np.float64]:
    """Return the x and y of the four corners of a grid, in order round it."""
    return place(transform, np.array([[0, 0, 1, 1], [0, 1, 1, 0]]) * np.array(shape)[:, None])


def find_tiles(path: Path) -> list[Tile]:
    """Describe the tiles in a folder, in the folders under it, and in zip archives. Any other file is one tile."""
    if not path.exists():
        raise MeshingError(f"{path}: no such file")
    addresses: dict[str, str] = {}
    for file in sorted(path.rglob("[!.]*")) if path.is_dir() else [path]:
        name = file.relative_to(path if path.is_dir() else path.parent).as_posix()
        if file.suffix.lower() == ".zip":
            try:
                with zipfile.ZipFile(file) as archive:
                    addresses |= {f"{name}/{part}": f"/vsizip/{file.resolve()}/{part}" for part in archive.namelist()}
            except (OSError, zipfile.BadZipFile) as error:
                raise MeshingError(f"{file}: cannot be read as a zip archive: {error}") from error
        else:
            addresses[name] = str(file)
    names = [n for n in sorted(addresses) if (p := PurePosixPath(n)).suffix.lower() in _SUFFIXES and p.name[0] != "."]
    return [Tile.of(name, addresses[name]) for name in names] or [Tile.of(path.name, str(path))]


def check_alike(tiles: Sequence[Tile], unit_key: Callable[[str | None], Hashable], check_systems: bool) -> None:
    """Raise MeshingError unless tiles have the same unit and, if `check_systems`, the same coordinate system."""
    first = tiles[0]
    for tile in tiles[1:]:
        if (unit_key(tile.unit), tile.downward) != (unit_key(first.unit), first.downward):
            one, other = (f"{each.unit or 'no stated unit'}{' downwards' * each.downward}" for each in (tile, first))
            raise MeshingError(f"{tile.address}: has values in {one}, and {first.name} in {other}; convert one")
    named = {tile.system: tile for tile in tiles if tile.system and check_systems}
    systems = [(parse_crs(text), tile) for text, tile in named.items()]
    for (before, second), (system, tile) in pairwise(systems):
        if system and before and system != before and not (system.to_epsg() and system.to_epsg() == before.to_epsg()):
            raise MeshingError(f"{tile.address}: is in another coordinate system than {second.name}; convert one")


class Mosaic:
    """Tiles as one grid, which has the cells of the finest. Where tiles overlap, the finer one lies on top.

    Attributes
    ----------
    tiles : list of Tile
        From the bottom to the top.
    transform : affine.Affine
        From a column and a row of the grid to x and y.
    shape : tuple of int
        The numbers of rows and of columns.
    """

    def __init__(self, tiles: Sequence[Tile]) -> None:
        from rasterio import Affine

        self.tiles = sorted(tiles, key=lambda t: (-float(f"{abs(t.transform.determinant):.4g}"), not t.whole_bytes))
        self.transform, self.shape = tiles[0].transform, tiles[0].shape
        if len(tiles) == 1:
            return
        for tile in tiles:
            if tile.transform.b or tile.transform.d:
                raise MeshingError(f"{tile.address}: a tile must not be rotated; merge the folder with gdalwarp")
        corners = np.array([corners_of(tile.transform, tile.shape) for tile in self.tiles])
        (west, south), (east, north) = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
        dx, dy = np.abs([(tile.transform.a, tile.transform.e) for tile in tiles]).min(axis=0)
        self.transform = Affine(dx, 0, west, 0, -dy, north)
        self.shape = round((north - south) / dy), round((east - west) / dx)
        cells = ((corners - (west, north)) / (dx, -dy))[..., ::-1]
        self._low, self._high = cells.min(axis=1).round().astype(int), cells.max(axis=1).round().astype(int)

    @contextmanager
    def reader(self, scale: float, nodata: Sequence[float], warn: Warn | None = None) -> Iterator[Reader]:
        """Give a function that reads windows of the grid, times `scale`, with NaN for no data.

        `nodata` lists further stored values that mean no data. When the ``with`` block ends, `warn` is called if
        tiles disagreed in any window that was read.
        """
        if len(self.tiles) == 1:
            with _open(self.tiles[0].address) as file:
                yield lambda low, high: _read(file, low, high, scale, nodata)
            return
        disputes: dict[tuple[int, int], float] = {}
        yield lambda low, high: self._merge(np.array(low), np.array(high), scale, nodata, disputes)
        if warn and disputes:
            worst = sorted(disputes.items(), key=lambda item: -item[1])[:3]
            pairs = (f"{self.tiles[b].name} hides {self.tiles[a].name} (by up to {gap:.3g})" for (a, b), gap in worst)
            more = f", and {len(disputes) - 3} more" if len(disputes) > 3 else ""
            warn(
                f"tiles overlap and disagree: {', '.join(pairs)}{more}. The finer one is used, or else the last by "
                "name; take out any that does not belong, such as a hill shading or a surface model"
            )

    def _merge(
        self, low: Any, high: Any, scale: float, nodata: Sequence[float], disputes: dict[tuple[int, int], float]
    ) -> Cells:
        """Lay the tiles in a window one over another, and add each pair that disagrees to `disputes`."""
        cells, owner = np.full(high - low, np.nan), np.full(high - low, -1, dtype=np.int32)
        slack = np.zeros(high - low, dtype=np.float32)
        starts, stops = np.maximum(self._low, low), np.minimum(self._high, high)
        for number in np.flatnonzero((starts < stops).all(axis=1)).tolist():
            part = tuple(map(slice, starts[number] - low, stops[number] - low))
            values, spread = self._resample(self.tiles[number], starts[number], stops[number], scale, nodata)
            known = np.isfinite(values)
            both = known & (owner[part] >= 0)
            for below in np.unique(owner[part][both]).tolist():
                shared = both & (owner[part] == below)
                gaps = np.abs(values[shared] - cells[part][shared])
                tolerance = min(_AGREEMENT, 0.01 * np.abs(values[shared]).mean())
                if np.mean(gaps > tolerance + slack[part][shared]) > 0.01:
                    disputes[below, number] = max(gaps.max(), disputes.get((below, number), 0.0))
            for target, source in (cells, values), (owner, number), (slack, spread):
                np.copyto(target[part], source, where=known)
        return cells

    def _resample(self, tile: Tile, low: Any, high: Any, scale: float, nodata: Sequence[float]) -> tuple[Cells, Any]:
        """Read a tile's value at each cell of a window, and how far a finer tile may differ from it by slope alone."""
        from scipy.ndimage import maximum_filter

        own, grid = tile.transform, self.transform
        rows = (grid.f + grid.e * (np.arange(low[0], high[0]) + 0.5) - own.f) / own.e
        columns = (grid.c + grid.a * (np.arange(low[1], high[1]) + 0.5) - own.c) / own.a
        rows, columns = (at.astype(int).clip(0, n - 1) for at, n in zip((rows, columns), tile.shape, strict=True))
        first = np.maximum([rows.min() - 1, columns.min() - 1], 0)
        with _open(tile.address) as file:
            cells = _read(file, first, np.minimum([rows.max() + 2, columns.max() + 2], tile.shape), scale, nodata)
        pick = np.ix_(rows - first[0], columns - first[1])
        if abs(own.determinant) < 1.01 * abs(grid.determinant):
            return cells[pick], 0.0
        highest, lowest = (sign * maximum_filter(np.nan_to_num(sign * cells, nan=-np.inf), 3) for sign in (1, -1))
        return cells[pick], (highest - lowest)[pick]


def _read(file: Any, low: Corner, high: Corner, scale: float, nodata: Sequence[float]) -> Cells:
    """Read a window of one file. Its own scale and offset are applied, and then `scale`. NaN marks no data."""
    window = tuple((int(start), int(stop)) for start, stop in zip(low, high, strict=True))
    cells = file.read(1, window=window, masked=True, out_dtype=float).filled(np.nan)
    large = (cells <= -999) | (cells >= 32767)
    cells[large] = np.where(
        np.isin(cells[large], _NO_DATA if file.scales[0] == 1 else _SCALED_NO_DATA), np.nan, cells[large]
    )
    for mark in nodata:
        cells[np.isclose(cells, mark, rtol=1e-7, atol=0)] = np.nan  # as close as single precision stores it
    with np.errstate(over="ignore"):
        cells *= file.scales[0]
        cells += file.offsets[0]
        cells *= scale
    limit = _HIGHEST * max(abs(scale), 1)
    cells[(cells > limit) | (cells < -limit)] = np.nan
    return cells


_vertical_axis = cache(vertical_axis)  # most tiles have the same system, which is slow to parse


@contextmanager
def _open(address: str) -> Iterator[Any]:
    """Open a file with rasterio, and raise any of its errors as a MeshingError."""
    import rasterio

    try:
        with (
            warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
            rasterio.Env(GDAL_CACHEMAX=2**27, GTIFF_REPORT_COMPD_CS=True),
            rasterio.open(address) as file,
        ):
            yield file
    except rasterio.errors.RasterioError as error:
        raise MeshingError(f"{address}: cannot be read as a raster: {error.__cause__ or error}") from error
