"""Interpolating and averaging in a window of a raster.

A place is a fractional row and column, counted from the centre of the window's first cell. NaN marks no data.
"""

import numpy as np
from numpy.typing import NDArray

Cells = NDArray[np.float64]
Places = NDArray[np.float64]  # (2, n): the rows, then the columns
Values = NDArray[np.float64]


def fill_gaps(cells: Cells, reach: int) -> Cells:
    """Interpolate the cells that have no data, but are within `reach` cells of data.

    If there is no gap, or no data at all, the array itself is returned.
    """
    from rasterio.fill import fillnodata

    if (known := np.isfinite(cells)).all() or not known.any():
        return cells
    middle = cells[known].mean()  # subtracted, because GDAL fills in single precision
    guess = fillnodata((cells - middle).astype(np.float32), known.view(np.uint8), max_search_distance=3 * reach)
    return np.where(known, cells, np.where(near(known, reach), guess + middle, np.nan))


def near(known: NDArray[np.bool_], reach: int) -> NDArray[np.bool_]:
    """Mark the cells that are within `reach` rows and columns of a `known` one."""
    from scipy.ndimage import maximum_filter

    return maximum_filter(known, 2 * reach + 1)


def nearest(cells: Cells, places: Places) -> Values:
    """Return the value of the cell in which each place lies, or of the nearest cell if it lies outside them all."""
    return cells[tuple(np.clip(places.round(), 0, np.subtract(cells.shape, 1)[:, None]).astype(int))]


def has_data_within(cells: Cells, places: Places, distances: Values) -> NDArray[np.bool_]:
    """Tell whether there are data within some `distances` of each place: up to three rows, and up to three columns."""
    steps = np.stack(np.meshgrid(*np.linspace(-distances, distances, 7).T)).reshape(2, -1).T
    return np.any([np.isfinite(nearest(cells, places + step[:, None])) for step in steps], axis=0)


def across_gaps(cells: Cells, places: Places) -> Values:
    """Interpolate at places in gaps of any size, linearly on a Delaunay triangulation of the cells that border gaps.

    A place that those cells do not surround gets the value of the nearest one. There must be data and a gap.
    """
    from scipy.spatial import Delaunay, KDTree, QhullError

    rim = np.argwhere(np.isfinite(cells) & near(np.isnan(cells), 1))
    heights = cells[tuple(rim.T)]
    values = heights[KDTree(rim).query(places.T)[1]]
    try:
        triangles = Delaunay(rim)
    except QhullError:  # the cells are in one line, as along a straight shore
        return values
    inside = (found := triangles.find_simplex(places.T)) >= 0
    maps = triangles.transform[found[inside]]
    weights = np.einsum("nij,nj->ni", maps[:, :2], places.T[inside] - maps[:, 2])
    first, second, third = heights[triangles.simplices[found[inside]]].T
    values[inside] = third + weights[:, 0] * (first - third) + weights[:, 1] * (second - third)
    return values


def bilinear(cells: Cells, places: Places) -> Values:
    """Interpolate between the centres of the cells. Beyond the outermost centres, the value is constant."""
    (row, column), last = np.clip(places, 0, np.subtract(cells.shape, 1)[:, None]), np.subtract(cells.shape, 1)
    i, j = row.astype(int), column.astype(int)
    down, right = np.minimum(i + 1, last[0]), np.minimum(j + 1, last[1])
    above = cells[i, j] + (column - j) * (cells[i, right] - cells[i, j])
    below = cells[down, j] + (column - j) * (cells[down, right] - cells[down, j])
    return above + (row - i) * (below - above)


def box_means(cells: Cells, places: Places, halves: Places) -> Values:
    """Average the cells with data in a box around each place, by means of a summed-area table.

    `halves` has the half height and half width of each box, in cells. Near the window's edge a box shrinks, so that
    it stays centred.
    """
    known, size = np.isfinite(cells), np.array(cells.shape)[:, None]
    places = np.clip(places + 0.5, 0.5, size - 0.5)  # now from the first cell's corner
    halves = np.clip(halves, 0.5, np.minimum(places, size - places))

    def integrals(values: Cells) -> Values:
        table = np.pad(values.cumsum(axis=0).cumsum(axis=1), (1, 0))
        signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        return np.sum([sign.prod() * bilinear(table, places + sign[:, None] * halves) for sign in signs], axis=0)

    middle = cells[known].mean()
    area = 4 * halves.prod(axis=0) if known.all() else integrals(known.astype(float))
    return middle + integrals(np.where(known, cells - middle, 0)) / area
