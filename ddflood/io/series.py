"""Levels, discharges and rain over time, from a number or a CSV file."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.series import Hyetograph, Series
from . import dates
from .sheets import Sheet, is_number

MM_PER_HOUR = 1e-3 / 3600  # m/s

_SERIAL_1970 = 25569  # a spreadsheet can save a date as a number of days
_TIME = r"time|t\b|t_|date|temps|zeit|heure|(hour|minute|second|day)s?\b"
_TITLES = {
    "length": r"level|stage|tide|height|elev|niveau|cote|pegel|^(h|z|wl)\b",
    "discharge": r"discharge|flow|d[ée]bit|abfluss|^q",
    "intensity": r"rain|intens|precip|pluie|regen|^(i|p|rr)\b",
    "emission": r"emission|rate|release|load|^q",
    "concentration": r"conc|^c\b",
}
_AMOUNT = r"depth|amount|total|hauteur|\bsum"
_RUNNING = r"cumulative|accumulated|running|cumul[ée]"


@dataclass(frozen=True)
class Record:
    """The two columns of a series file that matter."""

    sheet: Sheet
    column: int  # of the values
    readings: NDArray[np.float64]  # of the times in seconds: one row, or two if day and month could be swapped
    dated: bool  # whether those are since 1970

    @classmethod
    def read(cls, path: Path, kind: str) -> "Record":
        sheet = Sheet.read(path)
        first, titles = sheet.rows[0][1], sheet.titles
        date, clock = ([c for c, cell in enumerate(first) if test(cell)] for test in (dates.is_date, dates.is_clock))
        named = [c for c, title in enumerate(titles) if re.match(_TIME, title, re.I)]
        timing = date[:1] + clock[:1] or named[:1] or [0]
        others = [c for c in range(len(first)) if c not in timing + date + clock]
        if len(others) > 1:
            others = [c for c in others if any(is_number(row[c]) for _, row in sheet.rows)]
        if len(others) > 1 and (date or clock or named):
            others = [c for c in others if re.search(_TITLES[kind], titles[c], re.I)] or others
        if len(others) != 1:
            raise InputError(f"{path}: has {len(first)} columns; keep two, the time and the {kind}")

        cells, title = [" ".join(row[c] for c in timing) for _, row in sheet.rows], titles[timing[0]]
        try:
            if date:
                readings = np.array(dates.date_seconds(cells, title))
            else:
                readings = np.array([dates.clock_seconds(cells, title) if clock else sheet.numbers(timing[0], "time")])
        except dates.BadCell as error:
            raise InputError(f"{path}: line {sheet.rows[error.row][0]}: {error}") from None
        if serial := not (date or clock or sheet.unit(timing[0], "time")[0]) and _are_days(path, readings, title):
            readings = np.round((readings - _SERIAL_1970) * 86400)
        if (backwards := np.diff(readings) <= 0).any(axis=1).all():
            row = int(np.argmax(backwards[0])) + 1
            cause = (
                "is repeated; keep one of its rows" if cells[row] in cells[:row] else "is out of order; sort the rows"
            )
            raise InputError(f"{path}: line {sheet.rows[row][0]}: the time {cells[row]} {cause}")
        return cls(sheet, others[0], readings, bool(date or serial))

    def times(self, start: float | None) -> NDArray[np.float64]:
        """From the `start` of the run, which is in seconds since 1970; or else from the first date."""
        if not self.dated:
            return self.readings[0]
        times = self.readings - (self.readings[:, :1] if start is None else start)
        if not np.array_equal(times[0], times[-1]):
            line, row = self.sheet.rows[-1]
            raise InputError(
                f'{self.sheet.path}: line {line}: "{next(filter(dates.is_date, row))}" may have the day or the month '
                'first. Write dates as 2024-03-31, or title the column "date (dd/mm/yyyy)" or "date (mm/dd/yyyy)"'
            )
        return times[0]


def _are_days(path: Path, numbers: NDArray[np.float64], title: str) -> bool:
    """Whether times with no unit are a spreadsheet's dates. As seconds, they would begin hours into the run."""
    if not ((numbers > 20_000) & (numbers < 80_000)).all():
        return False
    if re.match("date|datum", title, re.I):
        return True
    if (numbers % 1).any() and 0 < np.ptp(numbers) < 31:
        raise InputError(
            f"{path}: times such as {numbers.flat[0]:.10g} may be a spreadsheet's day numbers, or seconds; "
            'title their column "date" or "time (s)"'
        )
    return False


def read_series(value: float | Path, kind: str, start: float | None = None) -> Series:
    if not isinstance(value, Path):
        return Series.of(value)
    record = Record.read(value, kind)
    return Series(record.times(start), record.sheet.numbers(record.column, kind))


def read_rain(value: float | Path, start: float | None, warn: Callable[[str], None]) -> Hyetograph:
    """An intensity; or a depth for each interval, or a running total, if the header says so."""
    if not isinstance(value, Path):
        return Hyetograph(np.zeros(1), np.full((1, 1), value * MM_PER_HOUR))
    record = Record.read(value, "intensity")
    sheet, times, title = record.sheet, record.times(start), record.sheet.titles[record.column]
    values = sheet.numbers(record.column)
    if values.min() < 0:
        raise InputError(f"{value}: line {sheet.rows[int(np.argmin(values))][0]}: rain cannot be negative")
    kind, scale = sheet.unit(record.column, "intensity", "length")
    if kind == "intensity" or not (kind or re.search(f"{_AMOUNT}|{_RUNNING}", title, re.I)):
        return Hyetograph(times, values[:, None] * scale * MM_PER_HOUR)
    depths = values[:, None] * (scale if kind else 1e-3)
    if not re.search(_RUNNING, title, re.I):
        return from_depths(times, depths, value, warn)
    if (falls := np.diff(values) < 0).any():
        raise InputError(f"{value}: line {sheet.rows[int(np.argmax(falls)) + 1][0]}: a running total cannot fall")
    return over_intervals(np.append(0, times) if times[0] > 0 else times, np.diff(depths, axis=0, prepend=0), True)


def from_depths(
    times: NDArray[np.float64], depths: NDArray[np.float64], path: Path, warn: Callable[[str], None]
) -> Hyetograph:
    """Each row's depth falls until the next row, unless the rows plainly stand at the ends of their intervals."""
    if len(times) == 1 and times[0] <= 0:
        raise InputError(f"{path}: has one depth of rain, and no time in which it falls; add a row for its end")
    starts_late = times[0] > 0 and (len(times) == 1 or np.isclose(times[1], 2 * times[0]))
    ending = bool(depths[-1].any() and (starts_late or not depths[0].any()))
    if depths[-1].any():
        warn(f"{path.name}: each depth of rain is taken to fall {'up to' if ending else 'from'} the time in its row")
    edges = np.append(0, times) if ending and starts_late else times
    return over_intervals(edges if ending else np.append(times, 2 * times[-1] - times[-2]), depths, ending)


def over_intervals(edges: NDArray[np.float64], depths: NDArray[np.float64], ending: bool = False) -> Hyetograph:
    """Depths in metres between successive `edges`. If `ending`, a first depth with no interval is left out."""
    depths = depths[len(depths) - len(edges) + 1 :] if ending else depths
    return Hyetograph(edges, np.vstack([depths / np.diff(edges)[:, None], np.zeros(depths.shape[1])]))
