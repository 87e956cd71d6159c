"""A terrain on square pixels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from preconditioners.compiled import Vector


@dataclass(frozen=True, eq=False)
class Terrain:
    """The ground level on square pixels. Given as a model's `bed`, it makes the model use sub-grid tables.

    The pixels should be smaller than the triangles. A node that gets fewer than three is treated as without tables.

    Parameters
    ----------
    heights : (rows, columns) array
        In m, with the first row in the north, and NaN for no data. It is read a block at a time, so it may be a memory
        map, or anything else that has a `shape` and takes two slices as an index.
    west, north : float
        The outer edges of the first column and of the first row, in m.
    cell_size : float
        The side of a pixel, in m.
    friction : callable, optional
        Takes an (n, 2) array of points, and returns the `Friction.coefficient` at each. By default a point has the
        coefficient of its triangle.

    References
    ----------
    Casulli (2009).

    Examples
    --------
    A square of two triangles, with a trench of 1 m by 10 m that passes through none of its nodes:

    >>> import ddflood
    >>> heights = np.ones((10, 10))
    >>> heights[:, 4] = 0
    >>> points, triangles = [(0, 0), (10, 0), (10, 10), (0, 10)], [(0, 1, 2), (0, 2, 3)]
    >>> terrain = ddflood.Terrain(heights, west=0, north=10, cell_size=1)
    >>> model = ddflood.DiffusiveWave(points, triangles, terrain, ddflood.Friction.manning(0.03))
    >>> round(model.volume(model.start(level=0.5)), 4)
    5.0
    """

    heights: Any
    west: float
    north: float
    cell_size: float
    friction: Callable[[Vector], Vector] | None = None

    def __post_init__(self) -> None:
        if len(getattr(self.heights, "shape", ())) != 2:
            raise ValueError("the heights of a terrain must be an array with rows and columns")
        if not (0 < self.cell_size < np.inf and np.isfinite([self.west, self.north]).all()):
            raise ValueError("a terrain needs a positive cell_size, and a finite west and north")

    def places(self, points: Vector) -> Vector:
        """The fractional column and row of some points, counted from the north-west corner.

        Parameters
        ----------
        points : (n, 2) array
            In m.
        """
        return (points - (self.west, self.north)) / (self.cell_size, -self.cell_size)

    def points(self, places: Vector) -> Vector:
        """The x and y of some places, in m.

        Parameters
        ----------
        places : (n, 2) array
            As `places` returns them.
        """
        return places * (self.cell_size, -self.cell_size) + (self.west, self.north)
