"""Rasters: terrain, and any other field on a grid."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import NDArray

from ..errors import MeshingError
from . import crs as systems

if TYPE_CHECKING:
    from pyproj import CRS

_LARGEST_GAP = 3  # cells of no data that the nearest value may stand in for


@dataclass(frozen=True)
class Raster:
    """The first band of a raster file. Only the window that a call needs is read."""

    path: Path
    crs: CRS | None
    outline: shapely.Polygon  # in its own system

    @property
    def bounds(self) -> systems.Bounds:
        return self.outline.bounds

    def sample(self, points: NDArray[np.float64], crs: Any = None, *, strict: bool = True) -> NDArray[np.float64]:
        """Bilinear values at (n, 2) points, given in `crs` or else in the raster's own system.

        The nearest value stands in up to three cells into a gap or beyond the rim. A point further from any
        data is an error, or NaN if not `strict`.
        """
        x, y = systems.reproject(points, systems.parse(crs), self.crs).T
        with _opened(self.path) as file:
            a, b, c, d, e, f = (~file.transform)[:6]
            at = np.stack([d * x + e * y + f, a * x + b * y + c]) - 0.5  # row and column, from cell centres
            size = np.array(file.shape)[:, None]
            covered = ((at >= -_LARGEST_GAP) & (at <= size - 1 + _LARGEST_GAP)).all(axis=0)
            values = np.full(len(points), np.nan)
            if covered.any():
                at = np.clip(at[:, covered], 0, size - 1)
                low = np.maximum(at.min(axis=1).astype(int) - _LARGEST_GAP, 0)
                high = np.minimum(at.max(axis=1).astype(int) + _LARGEST_GAP + 2, file.shape)
                cells = file.read(1, window=tuple(zip(low, high, strict=True)), masked=True, out_dtype=float)
                cells = cells.filled(np.nan) * file.scales[0] + file.offsets[0]
                values[covered] = _bilinear(_filled(cells), *(at - low[:, None]))
        if strict and (missing := ~np.isfinite(values)).any():
            first = points[missing][0]
            raise MeshingError(
                f"{self.path}: no data at {missing.sum():,} of {len(points):,} points, such as "
                f"({first[0]:.1f}, {first[1]:.1f}). The raster spans {[round(v, 4) for v in self.bounds]} "
                "in its own system; fill its gaps, or keep the domain inside it"
            )
        return values


def read_raster(path: str | PathLike[str]) -> Raster:
    """Open any raster file that GDAL reads."""
    with _opened(Path(path)) as file:
        a, b, c, d, e, f = file.transform[:6]
        column, row = np.array([0, 1, 1, 0]) * file.width, np.array([0, 0, 1, 1]) * file.height
        outline = shapely.polygons(np.stack([a * column + b * row + c, d * column + e * row + f], axis=1))
        return Raster(Path(path), systems.parse(file.crs.to_wkt() if file.crs else None), outline)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import rasterio

    if not path.exists():
        raise MeshingError(f"{path}: no such file")
    try:
        with (
            warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
            rasterio.open(path) as file,
        ):
            yield file
    except rasterio.errors.RasterioError as error:
        raise MeshingError(f"{path}: cannot be read as a raster: {error}") from error


def _filled(cells: NDArray[np.float64]) -> NDArray[np.float64]:
    """With the nearest value in the cells of a gap that are close to data."""
    gap = ~np.isfinite(cells) | (cells <= -9999)  # the usual mark for no data, often undeclared
    if gap.all():
        return np.full_like(cells, np.nan)
    if not gap.any():
        return cells
    from scipy.ndimage import distance_transform_edt

    distance, nearest = distance_transform_edt(gap, return_indices=True)
    return np.where(distance <= _LARGEST_GAP, cells[tuple(nearest)], np.nan)


def _bilinear(cells: NDArray[np.float64], row: NDArray[np.float64], column: NDArray[np.float64]) -> NDArray[np.float64]:
    cells = np.pad(cells, (0, 1), mode="edge")
    i, j = row.astype(int), column.astype(int)
    above = cells[i, j] + (column - j) * (cells[i, j + 1] - cells[i, j])
    below = cells[i + 1, j] + (column - j) * (cells[i + 1, j + 1] - cells[i + 1, j])
    return above + (row - i) * (below - above)
