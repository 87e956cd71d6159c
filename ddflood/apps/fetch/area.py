"""The box to fetch, in some coordinate system."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import shapely

from meshing import metric_crs
from meshing.crs import Bounds, parse_crs, reproject_bounds

from ...core.errors import InputError

DEGREES = "EPSG:4326"
_DEGREE = 111_195  # m: the length of one degree of a great circle
_LARGEST = 50  # km²: the largest area that may be fetched
_SIDES = (10, 20_000)  # m: the shortest and the longest side


@dataclass(frozen=True)
class Area:
    """A box (west, south, east, north), and the coordinate system that it is in."""

    bounds: Bounds
    crs: Any

    @classmethod
    def of(cls, box: str | Sequence[float], crs: str | None) -> Area:
        """Parse and check a user's box, which is in degrees unless `crs` names a system.

        Raises InputError if the box is malformed, too large or too small.
        """
        try:
            west, south, east, north = bounds = tuple(map(float, box.split(",") if isinstance(box, str) else box))
        except (TypeError, ValueError):
            raise InputError(f"--box {box}: give four numbers, W,S,E,N, as in 7.27,43.69,7.29,43.71") from None
        if not (all(map(math.isfinite, bounds)) and west < east and south < north):
            raise InputError(f"--box {box}: the order is W,S,E,N, with west less than east and south less than north")
        system = parse_crs(crs or DEGREES)
        if system is None or not (system.is_geographic or system.is_projected):
            raise InputError(f"--crs {crs}: places nothing on a map; name a system such as EPSG:2154")
        if system.is_geographic and (max(-west, east) > 180 or max(-south, north) > 90):
            raise InputError(f"--box {box}: is not in degrees; name its system, as in --crs EPSG:2154")
        area = cls((west, south, east, north), system)
        width, height = area._sides()
        size = f"--box {box}: is {width / 1e3:,.3f} × {height / 1e3:,.3f} km"
        if not (width * height <= _LARGEST * 1e6 and max(width, height) <= _SIDES[1]):
            raise InputError(
                f"{size}, or {width * height / 1e6:,.0f} km² and {4 * width * height / 1e6:,.0f} MB of terrain at 1 m. "
                f"Choose at most {_LARGEST} km², and {_SIDES[1] // 1000} km on a side"
            )
        if min(width, height) < _SIDES[0]:
            raise InputError(f"{size}; choose at least {_SIDES[0]} m on a side, and check --crs")
        return area

    @property
    def polygon(self) -> shapely.Polygon:
        """The box as a polygon."""
        return shapely.box(*self.bounds)

    def bounds_in(self, crs: Any) -> Bounds:
        """Return the bounding box of this one in another system."""
        return reproject_bounds(self.bounds, self.crs, parse_crs(crs))

    def snap_to_metres(self, crs: Any) -> Area:
        """Return the smallest box in the system `crs` that holds this one and has its edges on whole metres."""
        west, south, east, north = self.bounds_in(crs)
        return Area((math.floor(west), math.floor(south), math.ceil(east), math.ceil(north)), parse_crs(crs))

    def _sides(self) -> tuple[float, float]:
        """Return the width and the height, in m."""
        if metric_crs(self.crs, self.bounds) == self.crs:
            return self.bounds[2] - self.bounds[0], self.bounds[3] - self.bounds[1]
        # Measured in degrees, because the box may be far too large for one UTM zone.
        west, south, east, north = self.bounds_in(DEGREES)
        return _DEGREE * (east - west) * math.cos(math.radians(south + north) / 2), _DEGREE * (north - south)
