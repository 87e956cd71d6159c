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
    return np.where(known, cells, np.where(_near(known, reach), guess + middle, np.nan))


def _near(known: NDArray[np.bool_], reach: int) -> NDArray[np.bool_]:
    from scipy.ndimage import maximum_filter

    return maximum_filter(known, 2 * reach + 1)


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
