"""The times of a series: finding their columns, and reading them as numbers, clock times or dates."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.period import Period
from . import dates
from .input_files import SeriesFile
from .numbers import is_number
from .sheets import TIME_TITLE, Sheet
from .zones import localise, parse_zone, zone_in

_DAY = 86400
_CALENDAR = "year|yyyy|yr|jahr|année", "month|mm|mo|monat|mois", "day|dd|tag|jour", "hour|hh|hr|stunde", "minute|min|mi"
_ORIGIN = re.compile(r"[ _]since[ _](\d{4}-\d[^)\]]*)", re.I)  # as in "hours since 2024-06-01 14:00"

Warn = Callable[[str], None]


class Times(NamedTuple):
    """The times of the rows of a series.

    Attributes
    ----------
    readings : ndarray, shape (1, rows) or (2, rows)
        In s. There are two readings if the day and the month of the dates could be swapped.
    dated : bool
        Whether they count from 1970, and not from the start of the run.
    zone : datetime.tzinfo or None
        The time zone that the file or its options state.
    """

    readings: NDArray[np.float64]
    dated: bool = False
    zone: tzinfo | None = None


def time_cells(sheet: Sheet) -> tuple[list[int], list[str]]:
    """Find the columns that hold the time, and join them into one text for each row."""
    first, titles = sheet.rows[0][1], sheet.titles
    date, clock = ([c for c, cell in enumerate(first) if test(cell)] for test in (dates.is_date, dates.is_clock))
    named = [c for c, title in enumerate(titles) if re.match(f"{TIME_TITLE}|yyyymm", title, re.I)]
    date = date or [c for c in named if dates.is_compact(first[c])]
    parts = [next((c for c, title in enumerate(titles) if re.fullmatch(p, title, re.I)), None) for p in _CALENDAR]
    hours = [c for c in parts[3:] if c is not None and is_number(first[c])] if parts[3] is not None else []
    digits = [
        c for c, title in enumerate(titles) if re.search("hhmm", title, re.I) and re.fullmatch(r"\d{1,4}", first[c])
    ]
    if (chosen := sheet.chosen_column("time_column")) is not None:
        columns, form = (
            ([chosen, *clock[:1]], "{} {}")
            if chosen in date and clock and len(first[chosen]) < 11
            else ([chosen], "{}")
        )
    elif not date and None not in parts[:3] and not clock:
        columns, form = (
            [c for c in parts[:3] if c is not None] + hours,
            "{}-{}-{}" + ["", " {}:00", " {}:{:0>2}"][len(hours)],
        )
    elif date and hours and not clock and len(first[date[0]]) < 11:
        columns, form = date[:1] + hours, ["{} {:0>2}:00", "{} {:0>2}:{:0>2}"][len(hours) - 1]
    else:
        columns = date[:1] + (clock or digits)[:1] or named[:1] or [0]
        form = " ".join(["{}"] * len(columns))
    if zone := [c for c, title in enumerate(titles) if re.fullmatch(r"tz(_cd)?|time[ _]?zone", title, re.I) and date]:
        columns, form = columns + zone[:1], form + " {}"
    rows = (
        [f"{row[c][:-2] or 0:0>2}:{row[c][-2:]:0>2}" if c in digits else row[c] for c in columns]
        for _, row in sheet.rows
    )
    return columns, [form.format(*row) for row in rows]


def read_times(given: SeriesFile, sheet: Sheet, period: Period, warn: Warn) -> Times:
    """Read the times of a series.

    Parameters
    ----------
    given : SeriesFile
        The file and its options.
    sheet : Sheet
        Its cells.
    period : Period
        The run, beside whose start clock times are placed.
    warn : callable
        Is told what had to be assumed.

    Raises
    ------
    InputError
        If a time cannot be read, if the times do not increase, or if an option does not apply to them.
    """
    columns, cells = time_cells(sheet)
    title = " ".join(sheet.titles[c] for c in columns)
    try:
        stated = given.time_zone or zone_in(_ORIGIN.sub("", title)) or sheet.note("time ?zone|tz|zeitzone")
        is_compact = all(map(dates.is_compact, cells)) and (
            not cells[0].isdigit() or re.search("dat|yy", title, re.I) or not sheet.unit_name(columns[0], "time")
        )
        if dates.is_clock(cells[0]):
            times, options = _clock_times(given, cells, title, stated, period, warn), ["clock"]
        elif dates.is_date(cells[0]) or (is_compact and not given.time_unit):
            readings = dates.read_dates(cells, title, given.date_order)
            times, options = _dated_times(given, readings, title, stated, period, warn), ["date_order"]
        else:
            times, options = _counted_times(given, sheet, columns[0], stated, period, warn), ["time_unit"]
    except dates.BadCell as error:
        raise InputError(f"{given.file}: line {sheet.rows[error.row][0]}: {error}") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{given.file}: {error}; {given.advice(time_zone='UTC+1')}") from None
    for option in {"clock", "date_order", "time_unit", "time_zone"} - {*options, "time_zone" * times.dated}:
        if getattr(given, option):
            raise InputError(f'{given.file}: {option} does not apply to its times, such as "{cells[0]}"')
    if (backwards := np.diff(times.readings) <= 0).any(axis=1).all():
        row = int(np.argmax(backwards[0])) + 1
        cause = "is repeated; keep one of its rows" if cells[row] in cells[:row] else "is out of order; sort the rows"
        if times.dated and 0 <= times.readings[0, row - 1] - times.readings[0, row] <= 3600:
            cause += f". If summer time ends there, name the zone; {given.advice(time_zone='Europe/Paris')}"
        elif "clock" in options:
            cause += ". If they are times of day that pass midnight, give time.start"
        raise InputError(f"{given.file}: line {sheet.rows[row][0]}: the time {cells[row]} {cause}")
    return times


def _dated_times(
    given: SeriesFile, readings: list[list[datetime]], title: str, stated: str | None, period: Period, warn: Warn
) -> Times:
    """Place dates in their time zone. With none stated they are in UTC, which is doubtful if other dates are not."""
    own = next((date.tzinfo for date in readings[0] if date.tzinfo), None)
    has_naive = any(date.tzinfo is None for date in readings[0])
    if given.time_zone and not has_naive:
        raise InputError(f"{given.file}: time_zone does not apply, since each of its dates names its own")
    zone = parse_zone(stated) if stated and has_naive else None
    if has_naive and not (zone or period.stated_zone) and any(date.utcoffset() for date in readings[0]):
        raise ValueError("some of its dates name a time zone, and some do not")
    placed = [localise(reading, zone or period.stated_zone) for reading in readings]
    if period.start is not None:
        start = datetime.fromtimestamp(period.start, period.zone)
        if period.zone_from == "default" and (offset := placed[0][0]).utcoffset():
            warn(
                f"{given.file.name}: its dates are in {offset:%Z}, but time.start names no time zone, and is taken to "
                "be in UTC; to set that, write time.time_zone"
            )
        elif period.zone_from == "dates" and not (zone or own) and (start.utcoffset() or "local" in title.lower()):
            warn(
                f"{given.file.name}: its dates name no time zone, and are taken to be in UTC, while the run starts at "
                f"{start:%H:%M %Z}; {given.advice(time_zone=str(period.zone))}"
            )
    return Times(np.array([[date.timestamp() for date in reading] for reading in placed]), True, zone or own)


def _clock_times(
    given: SeriesFile, cells: list[str], title: str, stated: str | None, period: Period, warn: Warn
) -> Times:
    """Read times such as 14:30, as the time since the start of the run or as the time of day.

    If nothing says which, it is the reading that begins nearer to the start of the run.
    """
    seconds = np.array(dates.clock_seconds(cells, title))
    elapsed = Times(seconds[None])
    is_duration = seconds.max() > _DAY or re.search(
        r"elapsed|duration|since|from start|(?<![:m])m+(in)?:s", title, re.I
    )
    if given.clock == "time of day" and period.start is None:
        raise InputError(f"{given.file}: has times of day, but the run has no date; give time.start")
    if period.start is None or given.clock == "elapsed" or (is_duration and not given.clock):
        return elapsed
    zone = parse_zone(stated) if stated else period.zone
    start = datetime.fromtimestamp(period.start, zone).replace(tzinfo=None)
    days = np.append(0, np.cumsum(np.diff(seconds) < -_DAY / 2))  # a clock that goes far back has passed midnight
    midnight, seconds = datetime.combine(start, datetime.min.time()), seconds + _DAY * days
    first, last = seconds[[0, -1]] - (start - midnight).total_seconds()
    # They begin on the day before the run, on its day or on the next: whichever leaves the least time between the two.
    day = min((0, -1, 1), key=lambda day: max(first + day * _DAY, -last - day * _DAY, 0))
    first, last, length = first + day * _DAY, last + day * _DAY, period.length or np.inf
    if not (
        given.clock or stated or days.any() or first == 0 or re.search("[ap]m|of day|local", cells[0] + title, re.I)
    ):
        meets_run = last > 0 and first < length
        is_elapsed = seconds[0] < length and (not meets_run or seconds[0] <= abs(first))
        if meets_run and seconds[0] < length and first != seconds[0] and first < seconds[0] + 3 * 3600:
            taken, other = ("elapsed", "time of day") if is_elapsed else ("time of day", "elapsed")
            warn(
                f'{given.file.name}: its times are read as "{taken}", but may be "{other}"; {given.advice(clock=taken)}'
            )
        if is_elapsed:
            return elapsed
    local = [midnight + timedelta(days=day, seconds=time) for time in seconds]
    if stated:
        return _dated_times(given, [local], title, stated, period, warn)
    return Times(np.array([[date.timestamp() for date in localise(local, zone)]]), True)


def _counted_times(
    given: SeriesFile, sheet: Sheet, column: int, stated: str | None, period: Period, warn: Warn
) -> Times:
    """Read times that are numbers. They count from the start of the run, unless the title gives another origin."""
    title, numbers = sheet.titles[column], sheet.numbers(column, warn=warn)
    kind, scale = sheet.unit(column, "time")
    if since := _ORIGIN.search(title):
        if not kind:
            raise InputError(f'{given.file}: "{title}" has no unit of time; {given.advice(time_unit="h")}')
        origin = _dated_times(given, dates.read_dates([since[1].strip()], ""), title, stated, period, warn)
        return origin._replace(readings=origin.readings + numbers * scale)
    if re.search("unix|epoch|posix|timestamp", title, re.I) and numbers.min() * scale > 1e8:
        return Times(numbers[None] * (scale if kind or numbers.min() < 1e11 else 1e-3), True, UTC)
    if (
        not kind and ((numbers > 20_000) & (numbers < 80_000)).all()
    ):  # a spreadsheet counts days, and is now near 45,000
        if re.match("date|datum", title, re.I):
            days = [datetime(1899, 12, 30) + timedelta(seconds=round(number * _DAY)) for number in numbers]
            return _dated_times(given, [days], title, stated, period, warn)
        if (numbers % 1).any() and 0 < np.ptp(numbers) < 31:
            raise InputError(
                f"{given.file}: times such as {numbers[0]:.10g} may be a spreadsheet's day numbers, or seconds; "
                f'title their column "date" if they are days; {given.advice(time_unit="s")}'
            )
    return Times(numbers[None] * scale)
