"""Reading levels, discharges and concentrations over time, from a number or a CSV file."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.inputs import InputLog
from ..core.period import Period
from ..core.series import Series
from . import dates
from .input_files import SeriesFile
from .sheets import Sheet, is_number

_SERIAL_1970 = 25569  # the day number of 1 January 1970 in a spreadsheet, which can save dates as such numbers
# Patterns for the titles of columns: the time, and each kind of value.
_TIME = r"time|t\b|t_|date|temps|zeit|heure|(hour|minute|second|day)s?\b"
_TITLES = {
    "length": r"level|stage|tide|height|elev|niveau|cote|pegel|^(h|z|wl)\b",
    "discharge": r"discharge|flow|d[ée]bit|abfluss|^q",
    "intensity": r"rain|intens|precip|pluie|regen|^(i|p|rr)\b",
    "emission": r"emission|rate|release|load|^q",
    "concentration": r"conc|^c\b",
}


@dataclass(frozen=True)
class Record:
    """A series file, with its times read and its column of values identified.

    Attributes
    ----------
    sheet : Sheet
        The cells.
    column : int
        The column of the values.
    readings : ndarray, shape (1, rows) or (2, rows)
        The times, in s. There are two readings if the day and the month of the dates could be swapped.
    dated : bool
        Whether the times count from 1970, and not from the start of the run.
    """

    sheet: Sheet
    column: int
    readings: NDArray[np.float64]
    dated: bool

    @classmethod
    def read(cls, given: SeriesFile, kind: str) -> "Record":
        """Read a file that has a time and one `kind` of quantity, such as "discharge".

        InputError is raised if it is not clear which column holds the values, or if the times do not increase.
        """
        sheet = Sheet.read(path := given.file)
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
        """Return the times in seconds from the start of the run.

        `start` is the date of that start, in seconds since 1970. If it is None, the run starts at the file's first
        date. InputError is raised if the result depends on whether the day or the month comes first.
        """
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
    """Tell whether times with no unit are a spreadsheet's day numbers, which lie near 45,000 for present dates.

    InputError is raised if they look like day numbers, but the title does not say that they are dates.
    """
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


def read_series(value: float | SeriesFile, kind: str, period: Period, log: InputLog) -> Series:
    """Make a series from a constant or from a CSV file.

    Parameters
    ----------
    value : float or SeriesFile
        The constant, or the file.
    kind : {"length", "discharge", "emission", "concentration"}
        The kind of quantity, which decides the units and titles that are understood.
    period : Period
        The run. If it has no date, it starts at the file's first.
    log : InputLog
        Hears what was read.

    Returns
    -------
    Series
        The values in SI units, against seconds from the start of the run.

    Raises
    ------
    InputError
        If the file cannot be read, or is ambiguous.
    """
    if not isinstance(value, SeriesFile):
        return Series.of(value)
    record = Record.read(value, kind)
    return Series(record.times(period.start), record.sheet.numbers(record.column, kind))
