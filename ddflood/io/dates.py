"""Reading dates and clock times from the cells of a table."""

import re
from datetime import UTC, datetime, timedelta

from .zones import localise, parse_zone

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NUMERIC = re.compile(r"(\d\d?)([/.-])(\d\d?)\2(\d{4}|\d\d)\b")
_DATE = re.compile(
    rf"\d{{4}}[/.-]\d\d?[/.-]\d\d?|{_NUMERIC.pattern}|\d\d?[ -]?{_MONTH}[ -]?\d\d|{_MONTH} \d\d?,? \d{{4}}", re.I
)
_CLOCK = re.compile(r"(\d+)[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?", re.I)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])(?:[T _:-]?(\d\d):?(\d\d)?:?(\d\d)?)?(?![\d.,])")
# A time of day, and whatever follows it. dateutil must not see a zone: it reads "UTC+2" as two hours behind UTC.
_ZONED = re.compile(r"(.*?[ T]\d\d?(?::\d\d)+(?:[.,]\d+)?(?: ?[ap]\.?m\b\.?)?+) *\(?([-+−a-z].*?)\)?", re.I)


class BadCell(ValueError):
    """A cell cannot be read. `row` is its index among the cells, for the caller to turn into a line number."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def is_date(cell: str) -> bool:
    """Tell whether a cell starts like a date, such as 2024-03-31, 31/03/2024 or 31 Mar 2024."""
    return _DATE.match(cell) is not None or (is_compact(cell) and not cell.isdigit())


def is_compact(cell: str) -> bool:
    """Tell whether a cell starts like a date with no separators, such as 20240331 or 202403311430."""
    return _COMPACT.match(cell) is not None


def is_clock(cell: str) -> bool:
    """Tell whether a cell is a clock time, such as 01:30, 01:30:15 or 1:30 pm."""
    return _CLOCK.fullmatch(cell) is not None


def seconds_of(date: datetime) -> float:
    """Convert a date to seconds since the start of 1970. One with no time zone is taken to be in UTC."""
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp()


def parse_date(value: object) -> datetime:
    """Read a date of a scenario: one of TOML's, or a text that leaves no doubt. ValueError is raised otherwise."""
    try:  # Python would take the first digit of the hour in 202403311430 for a separator
        return datetime.fromisoformat(re.sub(r"^(\d{8})(?=\d)", r"\1T", str(value)))
    except ValueError:
        readings = read_dates([str(value)], "") if is_date(str(value)) else []
    if len(readings) != 1:
        raise ValueError(f"must be a date such as 2024-03-31T14:30:00, not {str(value)!r}")
    return localise(readings[0], None)[0] if readings[0][0].tzinfo else readings[0][0]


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


def read_dates(cells: list[str], title: str, order: str | None = None) -> list[list[datetime]]:
    """Read a column of dates. Each has the time zone that its cell names, or none.

    The result has one list of dates if the `order`, which is "dmy" or "mdy", or the `title` or the cells settle whether
    the day or the month comes first. Otherwise it has two: the reading with the day first, then that with the month
    first. BadCell is raised for a cell that is not a date.
    """
    if not order and re.search(r"(?<![a-z])(yy|aa)[/.-]mm", title, re.I):
        cells = [re.sub(r"^(?=\d\d[/.-])", "20", cell) for cell in cells]
    numeric = [match for cell in cells if (match := _NUMERIC.match(cell))]
    hint = re.search(r"(?<![a-z])(dd?|jj|tt|mm?)[/._-](?:mm?|dd?)[/._-]", title, re.I)
    if stated := order or (hint and hint[1]):
        orders = [not stated.lower().startswith("m")]
    elif any(int(match[1]) > 12 or match[2] == "." for match in numeric) or all(m[1] == m[3] for m in numeric):
        orders = [True]
    else:
        orders = [False] if any(int(match[3]) > 12 for match in numeric) else [True, False]
    return [[_parse_date(row, cell, day_first) for row, cell in enumerate(cells)] for day_first in orders]


def _parse_date(row: int, cell: str, day_first: bool) -> datetime:
    """Read one date. A time of 24:00 is the start of the next day."""
    from dateutil import parser

    text, zone = cell, None
    if match := _NUMERIC.match(cell):
        day, month, year = int(match[1 if day_first else 3]), int(match[3 if day_first else 1]), int(match[4])
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        text = f"{year}-{month:02}-{day:02}{cell[match.end() :]}"
    elif match := _COMPACT.match(cell):
        text = "{}-{}-{} {}:{}:{}".format(*match.groups("00")) + cell[match.end() :]
    text = re.sub(r"(?<= )(\d\d?)[.h](\d\d)(?![\d.])", r"\1:\2", text)
    text, midnight = re.subn(r"(?<=[ T])24:00(?!:[0-9]*[1-9])", "00:00", text)
    if (zoned := _ZONED.fullmatch(text)) and not re.fullmatch(r"h|hrs?|uhr", zoned[2], re.I):
        try:
            text, zone = zoned[1], parse_zone(zoned[2])
        except ValueError as error:
            raise BadCell(row, str(error)) from None
    try:
        if not is_date(text):
            raise ValueError
        date = parser.parse(zoned[1] if zoned else text) + timedelta(days=midnight)
    except (ValueError, OverflowError):
        raise BadCell(row, f'"{cell}" is not a date such as 2024-03-31 14:30') from None
    return date.replace(tzinfo=zone or date.tzinfo)
