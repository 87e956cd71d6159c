"""Reading rain that varies in space and time, such as radar data, from a NetCDF file."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from meshing.crs import parse_crs, reproject

from ..core.errors import InputError
from ..core.series import Hyetograph
from ..core.units import MM_PER_HOUR, factor
from . import dates
from .rain import from_depths, over_intervals

_AXES = {"T": r"t$|.*time", "X": r"x$|x_|lon|east|projection_x", "Y": r"y$|y_|lat|north|projection_y"}


def is_grid(value: float | Path) -> bool:
    """Tell, by its suffix, whether a scenario's value of rain names a NetCDF file."""
    return isinstance(value, Path) and value.suffix.lower() in {".nc", ".nc4", ".cdf", ".netcdf"}


class RainGrid:
    """A NetCDF variable of rain over time, y and x, in any order. Only its coordinates are read at first.

    Parameters
    ----------
    path : pathlib.Path
        The file.
    variable : str or None
        The name of the variable. With None, it is the only three-dimensional one, or the only one named like rain.

    Attributes
    ----------
    dated : bool
        Whether the file's times are dates, and not times from the start of the run.

    Raises
    ------
    InputError
        If the file cannot be read, the variable is not clear, or its coordinates are missing or out of order.
    """

    def __init__(self, path: Path, variable: str | None) -> None:
        self._path = path
        with self._opened() as file:
            rain = self._variable(file, variable)
            self._name, self._units = rain.name, str(getattr(rain, "units", "mm/h"))
            self._order = [self._axis(file, rain, axis) for axis in "TYX"]
            time, y, x = (file[rain.dimensions[position]] for position in self._order)
            self._crs, self._centres = _system(file, rain, x), [_coordinates(axis) for axis in (x, y)]
            self._times, self.dated = self._seconds(time, time[:])
            bounds = getattr(time, "bounds", None)
            self._spans = self._seconds(time, file[bounds][:])[0] if bounds in file.variables else None
        for name, values in (("times", self._times), *zip("xy", self._centres, strict=True)):
            steps = np.diff(values) * (1 if name == "times" else np.sign(values[-1] - values[0]))
            if not (len(values) and (steps > 0).all() and np.isfinite(values).all()):
                raise InputError(f"{path}: its {name} are missing, repeated or out of order")

    @property
    def first(self) -> float:
        """The time at which the data begin, in s. It counts from 1970 if the times are `dated`."""
        return float(self._times[0] if self._spans is None else self._spans.min())

    def at(
        self, points: NDArray[np.float64], crs: Any, start: float | None, warn: Callable[[str], None]
    ) -> tuple[Hyetograph, NDArray[np.intp]]:
        """Read the rain at some points. Only the window of the grid around them is read.

        Parameters
        ----------
        points : ndarray, shape (n, 2)
            The points.
        crs : pyproj.CRS or None
            Their coordinate system.
        start : float or None
            The start of the run in seconds since 1970. None stands for the file's first date.
        warn : callable
            Called with a message if it had to be assumed in which interval a depth falls.

        Returns
        -------
        hyetograph : Hyetograph
            The intensities, in m/s, on the grid cells that hold a point.
        cell : ndarray of int, shape (n,)
            The index of each point's cell in the hyetograph.

        Raises
        ------
        InputError
            If the grid does not cover the points, has missing or negative values there, or has an unknown unit.
        """
        placed = reproject(points, crs, self._crs)
        if self._crs and self._crs.is_geographic:
            placed = placed + (360 * (placed[:, :1] < self._centres[0].max() - 270)) * (1, 0)
        column, row = (self._cells(placed, axis) for axis in (0, 1))
        window = [slice(None), slice(row.min(), row.max() + 1), slice(column.min(), column.max() + 1)]
        with self._opened() as file:
            values = file[self._name][tuple(window[self._order.index(position)] for position in range(3))]
        values = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan).transpose(self._order)
        used, cell = np.unique((row - row.min()) * values.shape[2] + column - column.min(), return_inverse=True)
        values = values.reshape(len(values), -1)[:, used]
        if (bad := ~(np.isfinite(values) & (values > -1e-9))).any():
            raise InputError(
                f"{self._path}: {self._name} is missing or negative over the domain in frame "
                f"{np.argmax(bad.any(axis=1)) + 1} of {len(values)}; write 0 where it is dry"
            )
        origin = (self.first if start is None else start) if self.dated else 0.0
        return self._hyetograph(values.clip(0), origin, warn), cell

    def _hyetograph(self, values: NDArray[np.float64], origin: float, warn: Callable[[str], None]) -> Hyetograph:
        """Convert (frames, cells) values from the file's unit to intensities, with times counted from `origin`."""
        units = re.sub(r"kg[ .]*(m\W*-2|/m\W*2)", "mm", self._units)  # 1 kg of water on 1 m² is 1 mm deep
        rate, depth = factor(units, "intensity"), factor(units, "length")
        if not (rate or depth):
            raise InputError(f'{self._path}: {self._name} is in "{self._units}"; use mm/h, kg m-2 s-1, or mm a frame')
        values = values * (rate * MM_PER_HOUR if rate else depth or 0)
        if self._spans is None:
            times = self._times - origin
            return Hyetograph(times, values) if rate else from_depths(times, values, self._path, warn)
        low, high = np.sort(self._spans - origin).T
        if (low >= high).any() or (low[1:] < high[:-1] - 1e-3).any():
            raise InputError(f"{self._path}: the bounds of its times overlap; give each frame's own rain")
        edges = np.unique(np.append(low, high))
        depths = np.zeros((len(edges) - 1, values.shape[1]))
        depths[np.searchsorted(edges, low)] = values * (high - low)[:, None] if rate else values
        return over_intervals(edges, depths)

    def _cells(self, points: NDArray[np.float64], axis: int) -> NDArray[np.intp]:
        """Return the index, along x (axis 0) or y (axis 1), of the cell that holds each point."""
        centres = np.sort(self._centres[axis])
        reach = 0.501 * np.diff(centres).max() if len(centres) > 1 else np.inf
        if not ((points[:, axis] >= centres[0] - reach) & (points[:, axis] <= centres[-1] + reach)).all():
            raise InputError(
                f"{self._path}: does not cover the domain. Its {'xy'[axis]} runs from {centres[0]:.8g} to "
                f"{centres[-1]:.8g}, and the domain's from {points[:, axis].min():.8g} to {points[:, axis].max():.8g}"
            )
        return np.argsort(self._centres[axis])[np.searchsorted((centres[1:] + centres[:-1]) / 2, points[:, axis])]

    def _variable(self, file: netCDF4.Dataset, name: str | None) -> Any:
        grids = [key for key, variable in file.variables.items() if variable.ndim == 3]
        likely = [key for key in grids if re.search(r"rain|precip|^(tp|pr|rr)$|intens", key, re.I)] or grids
        if name in grids or (name is None and len(likely) == 1):
            return file[name or likely[0]]
        if not grids:
            raise InputError(f"{self._path}: has no variable over time, y and x")
        raise InputError(f"{self._path}: set rain.variable to one of {', '.join(grids)}")

    def _axis(self, file: netCDF4.Dataset, rain: Any, axis: str) -> int:
        """Return the position of the axis "T", "Y" or "X" among the variable's dimensions."""
        for position, name in enumerate(rain.dimensions):
            if name in file.variables and file[name].ndim == 1:
                labels = name, getattr(file[name], "standard_name", ""), getattr(file[name], "axis", "")
                if any(re.match(_AXES[axis], label, re.I) for label in labels):
                    return position
        raise InputError(f"{self._path}: {rain.name} is over {rain.dimensions}, which has no {axis} coordinate")

    def _seconds(self, time: Any, values: Any) -> tuple[NDArray[np.float64], bool]:
        """Convert values in the unit of the variable `time` to seconds, and tell whether they count from 1970."""
        units, values = str(getattr(time, "units", "s")), np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
        unit, since, date = units.partition(" since ")
        try:
            scale = factor(unit, "time") or {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}[unit]
            zero = netCDF4.num2date([0], f"seconds since {date}", only_use_cftime_datetimes=False) if since else None
            return values * scale + (0 if zero is None else dates.seconds_of(np.asarray(zero).item())), bool(since)
        except (KeyError, ValueError, AttributeError, TypeError):
            raise InputError(f'{self._path}: time is in "{units}"; use, say, "minutes since 2024-03-31"') from None

    @contextmanager
    def _opened(self) -> Iterator[netCDF4.Dataset]:
        try:
            with netCDF4.Dataset(self._path) as file:
                yield file
        except (OSError, RuntimeError) as error:
            raise InputError(f"{self._path}: cannot be read as NetCDF: {error}") from error


def _coordinates(axis: Any) -> NDArray[np.float64]:
    return np.ma.filled(axis[:].astype(float), np.nan) * (1000 if getattr(axis, "units", "") == "km" else 1)


def _system(file: netCDF4.Dataset, rain: Any, x: Any) -> Any:
    """Find the grid's coordinate system. None means that the file names none, so it is the scenario's."""
    import pyproj

    if (name := getattr(rain, "grid_mapping", "crs")) in file.variables:
        try:
            return parse_crs(pyproj.CRS.from_cf(file[name].__dict__))
        except (pyproj.exceptions.CRSError, KeyError):
            if code := getattr(file[name], "epsg_code", None) or getattr(file[name], "epsg", None):
                return parse_crs(str(code) if isinstance(code, str) else int(code))
            raise InputError(f'{file.filepath()}: "{name}" is no CF grid mapping; give it a crs_wkt') from None
    degrees = str(getattr(x, "units", "")).startswith("degree") or x.name.lower().startswith("lon")
    return parse_crs("EPSG:4326" if degrees else None)
