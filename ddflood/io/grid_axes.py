"""The coordinates of a NetCDF variable: when its frames are, and in which of its cells some points lie.

References
----------
Eaton et al., NetCDF Climate and Forecast (CF) Metadata Conventions, section 4.4 (time) and chapter 5 (grids).
"""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import cftime
import netCDF4
import numpy as np
from numpy.typing import NDArray

from meshing.crs import parse_crs, reproject

from ..core.errors import InputError
from ..core.inputs import InputLog
from ..core.units import factor
from .input_files import RainFile
from .zones import parse_zone

Array = NDArray[np.float64]

# Patterns for a coordinate's name, standard_name, axis or units.
_TIME = r"t$|.*time|.* since |step$"
_X = r"xc?$|x_|r?lon|east|projection_x|grid_lon|degrees?_?e"
_Y = r"yc?$|y_|r?lat|north|projection_y|grid_lat|degrees?_?n"
_LONGITUDE, _LATITUDE = r"(x|nav_)?lon(g|gitude)?s?$|degrees?_?e", r"(x|nav_)?lat(itude)?s?$|degrees?_?n"
_REFERENCE = re.compile(r"(\d+)-(\d\d?)(?:-(\d\d?))?(?:[ T_]+(\d\d?)(?::(\d\d?)(?::(\d\d?\.?\d*))?)?)?\s*(.*)")
_REAL_CALENDARS = {"standard", "gregorian", "proleptic_gregorian"}


def numbers(values: Any) -> Array:
    """Convert what netCDF4 has read to floats, with NaN for the fill values."""
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)


class TimeAxis:
    """The times of a variable's frames.

    Parameters
    ----------
    given : RainFile
        The file. Its `time_unit` and `time_zone` replace those in the `units` of the times.
    file : netCDF4.Dataset
        The same file, open.
    variable : netCDF4.Variable
        The variable.

    Attributes
    ----------
    dimension : str
        The name of the dimension of time.
    label : str
        The words that describe the times.
    dated : bool
        Whether the times are dates, and not times from the start of the run.

    Raises
    ------
    InputError
        If the times are missing or out of order, or their unit, zone or calendar is unknown.
    """

    def __init__(self, given: RainFile, file: netCDF4.Dataset, variable: Any) -> None:
        if not (found := _coordinates(file, variable, _TIME)):
            raise InputError(
                f"{given.file}: {variable.name} is over {variable.dimensions}, which has no time coordinate"
            )
        time = max(found, key=lambda time: (time.size > 1, " since " in str(getattr(time, "units", ""))))
        self._given, self._units = given, str(getattr(time, "units", "")).strip()
        self._calendar = str(getattr(time, "calendar", "standard")).lower()
        self.dimension, self.label = time.dimensions[0], f"{time.name} {getattr(time, 'long_name', '')}"
        unit, *reference = re.split(r"\s+since\s+", self._units, maxsplit=1, flags=re.I)
        self.dated = bool(reference)
        if given.time_zone and not self.dated:
            raise InputError(f"{given.file}: time_zone does not apply, as its times are not dates")

        def seconds(values: Any) -> Array:
            scale = factor(given.time_unit or unit or "s", "time")
            try:
                if scale is None or re.match("month|year", unit, re.I):  # their lengths vary
                    raise ValueError
                elapsed = np.round(numbers(values) * scale, 3)
                return self._since_1970(elapsed, reference[0]) if reference else elapsed
            except (ValueError, OverflowError):
                raise InputError(
                    f'{given.file}: time is in "{self._units}", in the calendar "{self._calendar}"; use, say, '
                    '"minutes since 2024-03-31 14:00 +02:00", in a calendar of the CF conventions'
                ) from None

        self._times, bounds = seconds(time[:]), getattr(time, "bounds", None)
        self._bounds = np.sort(seconds(file[bounds][:])) if bounds in file.variables else None
        is_known = np.isfinite(self._times).all() and (self._bounds is None or np.isfinite(self._bounds).all())
        if not (len(self._times) and is_known and (np.diff(self._times) > 0).all()):
            raise InputError(f"{given.file}: its times are missing, repeated or out of order")

    def first_date(self) -> float | None:
        """Return the date at which the data begin, in s since 1970, or None if the times are not dates."""
        if not self.dated or self._calendar in _REAL_CALENDARS:
            return self._first() if self.dated else None
        date = self._date(1970, 1, 1) + timedelta(seconds=self._first())
        try:
            return datetime.fromisoformat(date.isoformat()).replace(tzinfo=UTC).timestamp()
        except ValueError:
            raise InputError(
                f'{self._given.file}: begins on {date}, a date of the calendar "{self._calendar}" only; set time.start'
            ) from None

    def from_start(self, start: float | None, log: InputLog) -> tuple[Array, Array | None]:
        """Return the times, and their (frames, 2) bounds if the file has any, in s from the start of the run.

        `start` is the date of that start, in s since 1970, and None stands for the file's first. In a model's calendar,
        such as "360_day", the run starts on the date of the same name. `log` is warned if the times have no unit.
        """
        given, origin = self._given, 0.0
        if not (self._units or given.time_unit) and self._times.any():
            log.warn(f"{given.file.name}: its times state no unit, and are taken in s; {given.advice(time_unit='s')}")
        if self.dated:
            origin = self._first() if start is None else start
        if self.dated and start is not None and self._calendar not in _REAL_CALENDARS:
            date = datetime(1970, 1, 1) + timedelta(seconds=start)
            try:
                day = self._date(date.year, date.month, date.day) - self._date(1970, 1, 1)
                origin = day.total_seconds() + start % 86400
            except ValueError:
                raise InputError(
                    f'{given.file}: its calendar, "{self._calendar}", has no {date:%Y-%m-%d}, on which the run starts'
                ) from None
        return self._times - origin, None if self._bounds is None else self._bounds - origin

    def _first(self) -> float:
        return float(self._times[0] if self._bounds is None else self._bounds.min())

    def _date(self, year: int, month: int, day: int) -> Any:
        return cftime.datetime(year, month, day, calendar=self._calendar)

    def _since_1970(self, elapsed: Array, reference: str) -> Array:
        """Convert seconds from a `reference` date to seconds from the start of 1970 in UTC, in the file's calendar."""
        if not (match := _REFERENCE.fullmatch(reference)):
            raise ValueError
        day = self._date(int(match[1]), int(match[2]), int(match[3] or 1)) - self._date(1970, 1, 1)
        clock = sum(scale * float(field or 0) for scale, field in zip((3600, 60, 1), match.groups()[3:6], strict=True))
        local = elapsed + day.total_seconds() + clock
        if self._given.time_zone:  # every frame shows the local clock, which may change to summer time
            zone = parse_zone(self._given.time_zone)
            return local - np.vectorize(lambda time: _offset(zone, time), otypes=[float])(local)
        name = re.sub(r"^(?=\d)", "+", match[7])  # UDUNITS lets an offset go without its sign
        return local - (_offset(parse_zone(name), day.total_seconds() + clock) if name else 0)


def _offset(zone: tzinfo, local: float) -> float:
    """Return by how many seconds a zone is ahead of UTC, when its clocks show `local` seconds since 1970."""
    return (zone.utcoffset(datetime(1970, 1, 1) + timedelta(seconds=max(local, -2e9))) or timedelta()).total_seconds()


def locate(
    given: RainFile, file: netCDF4.Dataset, variable: Any, time: str, points: Array, crs: Any
) -> dict[str, NDArray[np.intp]]:
    """Find the cell of a grid that holds each point.

    Parameters
    ----------
    given : RainFile
        The file. Its `crs` replaces the grid's own.
    file : netCDF4.Dataset
        The same file, open.
    variable : netCDF4.Variable
        The variable.
    time : str
        The name of its dimension of time.
    points : ndarray, shape (n, 2)
        The points.
    crs : pyproj.CRS or None
        Their coordinate system. A grid that has none is taken to be in it.

    Returns
    -------
    dict of str to ndarray of int, shape (n,)
        The indices of the cells along each of the two dimensions of space, by the dimension's name.

    Raises
    ------
    InputError
        If the grid's coordinates are missing or not understood, or do not cover the points.
    """
    x, y = (next(iter(_coordinates(file, variable, pattern)), None) for pattern in (_X, _Y))
    lon, lat = (next(iter(_coordinates(file, variable, pattern, (2, 3))), None) for pattern in (_LONGITUDE, _LATITUDE))
    has_axes = x is not None and y is not None and x.dimensions != y.dimensions
    system = _system(given, file, variable, x) if has_axes else None
    if system is None and crs is not None and lon is not None and lat is not None and not (given.crs and has_axes):
        if given.crs:
            raise InputError(f"{given.file}: crs does not apply, as its cells have only longitudes and latitudes")
        return _nearest_cells(given, lon, lat, time, reproject(points, crs, parse_crs("EPSG:4326")))
    if x is None or y is None or not has_axes:
        raise InputError(
            f"{given.file}: {variable.name} is over {variable.dimensions}, which has no x and y coordinates. "
            "Longitudes and latitudes of its cells will do, if the scenario has a crs"
        )
    is_angular = system is not None and system.is_geographic
    if is_angular and crs is None and x.size * y.size > 1:
        raise InputError(f"{given.file}: is in degrees, but the domain has no place on Earth; set the scenario's crs")
    placed, indices = reproject(points, crs, system), {}
    for axis, along in zip((y, x), placed.T[::-1], strict=True):
        centres = numbers(axis[:])
        if not is_angular:
            centres = centres * _axis_unit(given, axis, system)
        elif axis is x:  # longitudes are made continuous, and the points are brought within 180° of their middle
            centres = np.unwrap(centres, period=360)
            along = (along - (west := (centres.min() + centres.max()) / 2 - 180)) % 360 + west
        indices[axis.dimensions[0]] = _cells_along(given, axis.name, centres, along)
    return indices


def _coordinates(file: netCDF4.Dataset, variable: Any, pattern: str, ranks: tuple[int, ...] = (1,)) -> list[Any]:
    """List the variables over dimensions of `variable` that have a label like `pattern`, those of dimensions first."""
    found = [
        other
        for other in file.variables.values()
        if other.ndim in ranks
        and set(other.dimensions) <= set(variable.dimensions)
        and any(
            re.match(pattern, str(getattr(other, key, "")), re.I) for key in ("name", "standard_name", "axis", "units")
        )
    ]
    return sorted(found, key=lambda other: other.name not in variable.dimensions)


def _system(given: RainFile, file: netCDF4.Dataset, variable: Any, x: Any) -> Any:
    """Find the coordinate system of the axis `x`. None means that the file names none."""
    import pyproj

    if given.crs:
        return parse_crs(given.crs)
    mappings = [name for name, other in file.variables.items() if hasattr(other, "grid_mapping_name")]
    name = str(getattr(variable, "grid_mapping", mappings[0] if len(mappings) == 1 else "crs")).partition(":")[0]
    is_rotated = re.search(
        "rlon|grid_lon|rotated", f"{x.name} {getattr(x, 'standard_name', '')} {getattr(x, 'long_name', '')}"
    )
    if not is_rotated and _is_longitude(x) and name not in file.variables:
        return parse_crs("EPSG:4326")
    if name not in file.variables:
        return None
    mapping = dict(file[name].__dict__)
    for key in mapping.keys() & {"false_easting", "false_northing"}:  # CF has them in the unit of the axes
        mapping[key] = mapping[key] * (factor(str(getattr(x, "units", "m")), "length") or 1)
    try:
        return parse_crs(pyproj.CRS.from_cf(mapping))
    except (pyproj.exceptions.CRSError, KeyError):
        for key in ("epsg_code", "epsg", "proj4", "proj4_params", "proj4string"):
            if code := mapping.get(key):
                return parse_crs(code if isinstance(code, str) else int(code))
        raise InputError(f'{given.file}: "{name}" is no CF grid mapping; {given.advice(crs="EPSG:2154")}') from None


def _is_longitude(x: Any) -> bool:
    return str(getattr(x, "units", "")).startswith("degree") or x.name.lower().startswith("lon")


def _axis_unit(given: RainFile, axis: Any, system: Any) -> float:
    """Return the factor from the unit of an axis to that of a projected system, or to metres if `system` is None."""
    if (unit := str(getattr(axis, "units", "")).strip()) in {"", "1"} and not re.match("rl(on|at)", axis.name):
        return 1.0
    if (metres := factor(unit, "length")) is None:
        raise InputError(
            f'{given.file}: {axis.name} is in "{unit}", which is no length. A rotated grid needs a grid_mapping; '
            f"{given.advice(crs='...')}"
        )
    return float(metres / (system.axis_info[0].unit_conversion_factor if system else 1))


def _cells_along(given: RainFile, name: str, centres: Array, points: Array) -> NDArray[np.intp]:
    """Return the index of the cell that holds each point, along an axis whose `centres` may be in any order."""
    order = np.argsort(centres)
    centres, steps = centres[order], np.diff(centres[order])
    if not (len(centres) and np.isfinite(centres).all() and (steps > 0).all()):
        raise InputError(f"{given.file}: its values of {name} are missing or repeated")
    reach = 0.501 * steps.max() if len(steps) else np.inf
    if not ((points >= centres[0] - reach) & (points <= centres[-1] + reach)).all():
        raise InputError(
            f"{given.file}: does not cover the domain. Its {name} runs from {centres[0]:.8g} to {centres[-1]:.8g}, and "
            f"the domain's from {points.min():.8g} to {points.max():.8g}. Its coordinate system may be another; "
            f"{given.advice(crs='EPSG:...')}"
        )
    return order[np.searchsorted(centres[:-1] + steps / 2, points)]


def _nearest_cells(given: RainFile, lon: Any, lat: Any, time: str, points: Array) -> dict[str, NDArray[np.intp]]:
    """Find the nearest cell to each of some (lon, lat) points, given the longitude and latitude of every cell."""
    from scipy.spatial import KDTree

    def on_sphere(lon: Array, lat: Array) -> Array:
        lon, lat = np.radians(lon), np.radians(lat)
        return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)

    first_frame = tuple(0 if name == time else slice(None) for name in lon.dimensions)
    centres = on_sphere(numbers(lon[first_frame]), numbers(lat[first_frame]))
    distance, nearest = KDTree(np.nan_to_num(centres).reshape(-1, 3)).query(on_sphere(*points.T))
    sides = [np.nanmax(np.linalg.norm(np.diff(centres, axis=axis), axis=-1), initial=0) for axis in (0, 1)]
    if centres.size > 3 and distance.max() > 0.51 * np.hypot(*sides):  # half the diagonal of a cell
        raise InputError(
            f"{given.file}: does not cover the domain, which is up to {6371 * distance.max():.3g} km from its cells"
        )
    names = [name for name in lon.dimensions if name != time]
    return dict(zip(names, np.unravel_index(nearest, centres.shape[:2]), strict=True))
