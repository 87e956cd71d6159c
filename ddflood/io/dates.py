"""Reading dates and clock times from the cells of a table, as seconds.

A date with no time zone is taken to be in UTC, which has no summer time.
"""

import re
from datetime import UTC, datetime

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NUMERIC = re.compile(r"(\d\d?)([/.-])(\d\d?)\2(\d{4}|\d\d)\b")
_DATE = re.compile(
    rf"\d{{4}}[/.-]\d\d?[/.-]\d\d?|{_NUMERIC.pattern}|\d\d?[ -]?{_MONTH}[ -]?\d\d|{_MONTH} \d\d?,? \d{{4}}", re.I
)
_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?", re.I)


class BadCell(ValueError):
    """A cell cannot be read. `row` is its index among the cells, for the caller to turn into a line number."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def is_date(cell: str) -> bool:
    """Tell whether a cell starts like a date, such as 2024-03-31, 31/03/2024 or 31 Mar 2024."""
    return _DATE.match(cell) is not None


def is_clock(cell: str) -> bool:
    """Tell whether a cell is a clock time, such as 01:30, 01:30:15 or 1:30 pm."""
    return _CLOCK.fullmatch(cell) is not None


def seconds_of(date: datetime) -> float:
    """Convert a date to seconds since the start of 1970, in UTC."""
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp()


def clock_seconds(cells: list[str], title: str) -> list[float]:
    """Convert a column of clock times to seconds.

    A cell is hh:mm or hh:mm:ss, unless the column's `title` says mm:ss. BadCell is raised for any other cell.
    """
    seconds, scale = [], 1 / 60 if re.search(r"(?<![:m])(mm?|min):s", title, re.I) else 1
    for row, cell in enumerate(cells):
        if not (match := _CLOCK.fullmatch(cell)):
            raise BadCell(row, f'"{cell}" is not a time such as 01:30, as the others are')
        hours = int(match[1]) % 12 + 12 * (match[4].lower() == "pm") if match[4] else int(match[1])
        seconds.append(scale * (3600 * hours + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))))
    return seconds


def date_seconds(cells: list[str], title: str) -> list[list[float]]:
    """Convert a column of dates to seconds since 1970.

    The result has one list of times if the `title` or the cells settle whether the day or the month comes first.
    Otherwise it has two: the reading with the day first, then that with the month first. BadCell is raised for a
    cell that is not a date.
    """
    numeric = [match for cell in cells if (match := _NUMERIC.match(cell))]
    hint = re.search(r"\b(dd?|jj|tt|mm?)[/.-](?:mm?|dd?)[/.-]", title, re.I)
    if hint:
        orders = [not hint[1].lower().startswith("m")]
    elif any(int(match[1]) > 12 or match[2] == "." for match in numeric) or all(m[1] == m[3] for m in numeric):
        orders = [True]
    else:
        orders = [False] if any(int(match[3]) > 12 for match in numeric) else [True, False]
    return [[_parse_date(row, cell, day_first) for row, cell in enumerate(cells)] for day_first in orders]


def _parse_date(row: int, cell: str, day_first: bool) -> float:
    """Convert one date to seconds since 1970. A time of 24:00 is the start of the next day."""
    from dateutil import parser

    text = cell
    if match := _NUMERIC.match(cell):
        day, month, year = int(match[1 if day_first else 3]), int(match[3 if day_first else 1]), int(match[4])
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        text = f"{year}-{month:02}-{day:02}{cell[match.end() :]}"
    text, midnight = re.subn(r"(?<=[ T])24:00(?!:[0-9]*[1-9])", "00:00", text)
    try:
        if not is_date(text):
            raise ValueError
        return seconds_of(parser.parse(text)) + 86400 * midnight
    except (ValueError, OverflowError):
        raise BadCell(row, f'"{cell}" is not a date such as 2024-03-31 14:30, as the others are') from None
