"""Rasters: terrain, and any other field on a grid."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from ..crs import Bounds, parse_crs, reproject, reproject_bounds
from ..errors import MeshingError
from . import cells as windows
from .tiles import Mosaic, Reader, check_alike, corners_of, find_tiles, place

if TYPE_CHECKING:
    from pyproj import CRS

_MARGIN = 3  # cells beyond the raster's edge in which the nearest value is used
_GAP = 5.0  # m: a gap is filled up to this distance from data, or up to _MARGIN cells if that is more
_FINE = 3  # a point whose size is this many cells or more gets their mean
_BLOCK = 2048  # cells on a side that are read at once
_SURROUNDINGS = 512  # cells around a gap that are read, at first, to interpolate across it
_SMALLEST_ISLAND = 16  # cells: a smaller patch of data is left out of `Raster.data_outline`


class Samples(NamedTuple):
    """What a raster holds at some points. `Raster.interpolate` makes it.

    Attributes
    ----------
    values : ndarray, shape (n,)
        The interpolated values, with NaN at the points that are too far from data.
    cells : ndarray, shape (n,)
        The value of the cell in which each point lies, or NaN if that cell has no data. Up to one cell or 5 m beyond
        the raster's edge, whichever is less, a point counts as lying in the cell at the edge.
    """

    values: NDArray[np.float64]
    cells: NDArray[np.float64]

    @property
    def filled(self) -> NDArray[np.bool_]:
        """A mask of the points that have a value although the raster has no data there."""
        return np.isfinite(self.values) & np.isnan(self.cells)


@dataclass(frozen=True)
class Raster:
    """The first band of a raster file, or of a folder or zip archive of tiles. `read_raster` makes it.

    It holds no cells. Each call opens the files and reads only the windows that it needs. To change how the cells are
    read, make a copy with `dataclasses.replace`.

    Attributes
    ----------
    path : pathlib.Path
        The file or the folder.
    crs : pyproj.CRS or None
        The coordinate system, or None if the file names none.
    outline : shapely.Polygon
        The area that the cells cover, in that system.
    unit : str or None
        The unit of the values, if the file states one for its band or in its vertical coordinate system.
    scale : float
        A factor by which all values are multiplied, for instance to convert feet to metres.
    downward : bool
        Whether the file states that its values are depths, counted downwards. This does not change their sign.
    nodata : tuple of float
        Stored values that mean "no data", besides the one that the file declares and the usual marks such as −9999.
    fill : bool or float
        What becomes of cells with no data. False: only small gaps are interpolated. True: all gaps are. A number:
        all such cells have this value, which is not scaled, and so has everything beyond the raster's edge.
    reach : float
        The greatest distance, in m, from data to a point in a small gap or beyond the edge, however large the cells.
    """

    path: Path
    crs: CRS | None
    outline: shapely.Polygon
    unit: str | None = None
    scale: float = 1.0
    downward: bool = False
    nodata: tuple[float, ...] = ()
    fill: bool | float = False
    reach: float = np.inf
    _tiles: Mosaic | None = field(default=None, compare=False, repr=False)

    @cached_property
    def _grid(self) -> Mosaic:
        """The tiles that `read_raster` found. A raster that was constructed directly looks for them itself."""
        return self._tiles or Mosaic(find_tiles(self.path))

    @property
    def bounds(self) -> Bounds:
        """The extent in the raster's own system, as (xmin, ymin, xmax, ymax)."""
        return self.outline.bounds

    @property
    def cell_size(self) -> tuple[float, float]:
        """The width and the height of a cell, in the unit of the raster's own system."""
        a, b, _, d, e, _ = self._grid.transform[:6]
        return float(np.hypot(a, d)), float(np.hypot(b, e))

    def read(self, bounds: Bounds, margin: int = 0) -> tuple[NDArray[np.float64], Any]:
        """Read the cells under a box, without filling any gap.

        Parameters
        ----------
        bounds : tuple of float
            The box, as (xmin, ymin, xmax, ymax) in the raster's own system. It must overlap the raster.
        margin : int, optional
            How many more cells are read on each side, where the raster has them.

        Returns
        -------
        cells : ndarray, shape (rows, columns)
            The values in the file's `unit`, times `scale`, with NaN for no data.
        transform : affine.Affine
            The map from a column and a row of `cells` to x and y.

        Raises
        ------
        MeshingError
            If a file cannot be read.
        """
        at = np.floor(self._places(shapely.get_coordinates(shapely.box(*bounds)), None)[0] + 0.5).astype(int)
        low, high = np.maximum(at.min(axis=1) - margin, 0), np.minimum(at.max(axis=1) + margin + 1, self._grid.shape)
        (a, b, _, d, e, _), (x, y) = self._grid.transform[:6], place(self._grid.transform, low[:, None])[0]
        with self._grid.reader(self.scale, self.nodata) as read:
            return read(low, high), type(self._grid.transform)(a, b, x, d, e, y)

    def data_outline(self, ignored: shapely.Geometry | None = None) -> shapely.Geometry:
        """Outline the part of the raster that has data, as for a terrain that was clipped to a catchment.

        This is `outline`, less each gap that touches the raster's edge and is too large to be filled as a small gap.
        Gaps that data surround stay inside it.

        Parameters
        ----------
        ignored : shapely.Geometry, optional
            An area in the raster's own system, such as the buildings, in which missing data do not make a gap large.

        Returns
        -------
        shapely.Geometry
            Polygons in the raster's own system, accurate to about one cell. It is `outline` itself if there is no
            such gap, and empty if there are no data.

        Raises
        ------
        MeshingError
            If a file cannot be read.
        """
        from rasterio.features import shapes
        from scipy.ndimage import label

        shape, transform = self._grid.shape, self._grid.transform
        with self._grid.reader(self.scale, self.nodata) as read:
            edges = [((n, 0), (n + 1, shape[1])) for n in (0, shape[0] - 1)]
            edges += [((0, n), (shape[0], n + 1)) for n in (0, shape[1] - 1)]
            if all(np.isfinite(read(*edge)).all() for edge in edges):
                return self.outline
            cells, step = _read_thinned(read, np.zeros(2, dtype=int), np.array(shape))
        known, density = np.isfinite(cells), self._places(np.array(self.outline.centroid.coords), None)[1]
        gaps = label(~known)[0]
        on_edge = np.isin(gaps, np.concatenate([gaps[[0, -1]].ravel(), gaps[:, [0, -1]].ravel()])) & ~known
        # A point needs a value in the cells on both sides of it, so the last ring of cells that are filled is too far.
        far = on_edge & ~windows.near(known, int(min(_gap_reach(density) - 1, self.reach * density.min())) // step)
        if ignored is not None:
            far[far] = ~shapely.intersects_xy(ignored, place(transform, (np.array(far.nonzero()) + 0.5) * step))
        if not far.any():
            return self.outline
        outside = np.isin(gaps, np.unique(gaps[far]))
        inside = ~(windows.near(outside, 1) if step > 1 else outside)
        patches = np.array([shapely.geometry.shape(patch) for patch, _ in shapes(inside.view(np.uint8), inside)])
        areas = shapely.area(patches) if len(patches) else np.empty(0)
        whole = shapely.MultiPolygon(list(patches[areas >= min(_SMALLEST_ISLAND, areas.max(initial=0))]))
        whole = whole.simplify(1 if density.min() * _GAP > 1 else 0)  # a fine staircase would force tiny triangles
        return shapely.transform(whole, lambda xy: place(transform, np.minimum(xy[:, ::-1] * step, shape).T))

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
        return float(self.outline.intersection(box).area / abs(self._grid.transform.determinant))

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
        raster's edge, the nearest value is used. The attributes `reach` and `fill` narrow and widen this.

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
            Called with a message if any point lies where there are no data, or if overlapping tiles disagree.

        Returns
        -------
        ndarray, shape (n,)
            The values in the file's `unit`, times `scale`.

        Raises
        ------
        MeshingError
            If the file cannot be read, or if `strict` and a point is too far from any data.
        """
        values, _ = samples = self.interpolate(points, crs, sizes=sizes, warn=warn)
        if strict and (missing := ~np.isfinite(values)).any():
            first = points[missing][0]
            raise MeshingError(
                f"{self.path}: no data at {missing.sum():,} of {len(points):,} points, such as "
                f"({first[0]:.1f}, {first[1]:.1f}). The raster spans {[round(v, 4) for v in self.bounds]} "
                "in its own system; fill its gaps, or keep the domain inside it"
            )
        if warn and (count := samples.filled.sum()):
            warn(f"{self.path.name}: small gaps of no-data were filled from the cells around them, at {count:,} points")
        return values

    def sample_partial(
        self,
        points: NDArray[np.float64],
        crs: CRS | None,
        ground: shapely.Geometry,
        warn: Callable[[str], None] | None = None,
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
        warn : callable, optional
            Called with a message if overlapping tiles disagree.

        Returns
        -------
        ndarray, shape (n,)
            The values, with NaN where the field is absent.
        """
        values, own = self.interpolate(points, crs, warn=warn)
        known = np.flatnonzero(np.isfinite(values))
        cells = self._places(points[known], crs)[0].round()
        empty = np.isnan(own[known]) | ((cells.T < 0) | (self._grid.shape <= cells.T)).any(axis=1)
        centres = place(self._grid.transform, cells[:, empty] + 0.5)
        values[known[empty][shapely.intersects_xy(ground, reproject(centres, self.crs, crs))]] = np.nan
        return values

    def interpolate(
        self,
        points: NDArray[np.float64],
        crs: Any = None,
        *,
        sizes: ArrayLike = 0.0,
        warn: Callable[[str], None] | None = None,
    ) -> Samples:
        """Interpolate as `sample` does, but leave it to the caller to judge the points that have no data.

        Parameters
        ----------
        points, crs, sizes
            As for `sample`.
        warn : callable, optional
            Called with a message if overlapping tiles disagree near the points.

        Returns
        -------
        Samples
            The value at each point, and that of the cell in which it lies.

        Raises
        ------
        MeshingError
            If a file cannot be read.
        """
        values, own = np.full((2, len(points)), np.nan)
        at, density = self._places(points, parse_crs(crs))
        halves = density[:, None] * np.broadcast_to(sizes, len(points)) / 2
        size, reach = np.array(self._grid.shape)[:, None], _gap_reach(density)
        furthest = np.minimum(self.reach * density, _MARGIN) if np.isfinite(self.reach) else np.full(2, _MARGIN)
        beyond = np.maximum(-0.5 - at, at - size + 0.5)  # cells from the raster's edge
        off_edge = (beyond > np.minimum(_GAP * density, 1)[:, None]).any(axis=0)
        covered = np.flatnonzero((beyond <= np.minimum(furthest, _MARGIN - 0.5)[:, None]).all(axis=0))
        at = np.clip(at, 0, size - 1)
        block = np.array([size.max() // _BLOCK + 1, 1]) @ (at[:, covered] // _BLOCK)
        constant = None if isinstance(self.fill, bool) else self.fill
        with self._grid.reader(
            self.scale, self.nodata, warn and (lambda text: warn(f"{self.path.name}: {text}"))
        ) as read:
            for number in np.unique(block):
                here = covered[block == number]
                margin = int(halves[:, here].max()) + 3 * reach + 2
                low, high = at[:, here].min(axis=1).astype(int) - margin, at[:, here].max(axis=1).astype(int) + margin
                raw = read(low := np.maximum(low, 0), np.minimum(high, self._grid.shape))
                cells = windows.fill_gaps(raw, reach) if constant is None else np.nan_to_num(raw, nan=constant)
                local = at[:, here] - low[:, None]
                values[here], own[here] = windows.bilinear(cells, local), windows.nearest(raw, local)
                if (coarse := (halves[:, here].max(axis=0) >= _FINE / 2) & np.isfinite(values[here])).any():
                    values[here[coarse]] = windows.box_means(cells, local[:, coarse], halves[:, here[coarse]])
                if furthest.min() < _MARGIN and (gap := np.isnan(own[here])).any():
                    values[here[gap][~windows.has_data_within(raw, local[:, gap], furthest)]] = np.nan
            if self.fill is True and len(gap := covered[np.isnan(own[covered] + values[covered])]):
                values[gap] = self._across_gaps(read, at[:, gap], values[gap])
        own[off_edge] = np.nan
        if constant is not None:
            values[off_edge | np.isnan(values)] = constant
        return Samples(values, own)

    def _across_gaps(self, read: Reader, at: NDArray[np.float64], values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Interpolate at places in gaps of any size. Those in small gaps already have `values`."""
        margin, cells = _SURROUNDINGS, np.empty(0)
        while not np.isfinite(cells).any():
            if margin > 4 * max(*self._grid.shape, _SURROUNDINGS):
                return values
            low = np.maximum(at.min(axis=1).astype(int) - margin, 0)
            cells, step = _read_thinned(read, low, np.minimum(at.max(axis=1).astype(int) + margin, self._grid.shape))
            margin *= 4
        wanted = np.isnan(values) | (step == 1)  # thinned cells do not show the small gaps
        if wanted.any() and np.isnan(cells).any():
            values[wanted] = windows.across_gaps(cells, (at[:, wanted] - low[:, None]) / step)
        return values

    def _places(self, points: NDArray[np.float64], crs: CRS | None) -> tuple[Any, Any]:
        """Return the fractional row and column of each point; and the number of rows and of columns to a metre."""
        first = points[:1] if len(points) else np.zeros((1, 2))
        system = crs or self.crs
        metre = 1 / 111_000 if system and system.is_geographic else 1.0
        x, y = reproject(np.vstack([points, first + metre * np.array([[0, 0], [1, 0], [0, 1]])]), crs, self.crs).T
        a, b, c, d, e, f = (~self._grid.transform)[:6]
        with np.errstate(invalid="ignore"):
            at = np.stack([d * x + e * y + f, a * x + b * y + c]) - 0.5
            return at[:, :-3], np.nan_to_num(np.hypot(*(at[:, -2:] - at[:, -3:-2]).T))


def _gap_reach(density: NDArray[np.float64]) -> int:
    """Return how many cells from data a small gap may reach, given the numbers of rows and of columns to a metre."""
    return int(np.clip(_GAP * density.min(), _MARGIN, 50))


def _read_thinned(read: Reader, low: NDArray[np.int64], high: NDArray[np.int64]) -> tuple[NDArray[np.float64], int]:
    """Read every `step`-th row and column of a window, so that about four blocks are kept at most. Return the step."""
    step = int(np.ceil(np.sqrt(np.prod(high - low, dtype=float)) / (2 * _BLOCK)))
    side = step * (_BLOCK // step + 1)
    rows, columns = (range(start, stop, side) for start, stop in zip(low, high, strict=True))
    blocks = [
        [read((i, j), np.minimum((i + side, j + side), high))[::step, ::step].copy() for j in columns] for i in rows
    ]
    return np.block(blocks), step


def _spelling(unit: str | None) -> str:
    return re.sub("met(er|re)s?", "m", (unit or "m").strip().lower())


def read_raster(
    path: str | PathLike[str],
    *,
    crs: Any = None,
    unit_key: Callable[[str | None], Hashable] = _spelling,
    warn: Callable[[str], None] | None = None,
) -> Raster:
    """Open a raster. Only its description is read now, and its cells when they are sampled.

    Parameters
    ----------
    path : str or path-like
        Any raster file that GDAL reads; or a folder or a zip archive of files that are tiles of one raster. Each tile
        is read with its own mask, no-data value, scale and offset. Where tiles overlap, the finer one is used.
    crs : str, int or pyproj.CRS, optional
        A system that replaces the file's own.
    unit_key : callable, optional
        Maps the unit that a tile states, or None, to something that is equal for equal units. By default, "m",
        "metre", "meter" and no unit at all are one unit, and other units must be spelt alike.
    warn : callable, optional
        Called with a message if some tiles name no system, and are taken to be in that of the others.

    Returns
    -------
    Raster
        Its first band.

    Raises
    ------
    MeshingError
        If the file is missing, cannot be read, is a colour picture or holds several rasters; or if tiles are rotated,
        or differ in their system or unit.
    """
    tiles = find_tiles(path := Path(path))
    check_alike(tiles, unit_key, check_systems=crs is None)
    if crs is None:
        crs = next((tile.system for tile in tiles if tile.system), None)
        if warn and crs and (bare := [tile.name for tile in tiles if not tile.system]):
            warn(f"{path.name}: {len(bare)} tile(s), such as {bare[0]}, name no CRS; that of the others is taken")
    grid = Mosaic(tiles)
    outline, unit = (
        shapely.polygons(corners_of(grid.transform, grid.shape)),
        next((t.unit for t in tiles if t.unit), None),
    )
    return Raster(path, parse_crs(crs), outline, unit, downward=tiles[0].downward, _tiles=grid)
