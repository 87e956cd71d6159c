"""Time zones: reading their names, and placing local times in them."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

# The hours by which each abbreviation is ahead of UTC. It means the same in summer as in winter.
_OFFSETS = {
    "UTC": 0, "UT": 0, "GMT": 0, "Z": 0, "TU": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "MET": 1,
    "CEST": 2, "MESZ": 2, "EET": 2, "SAST": 2, "EEST": 3, "MSK": 3, "SGT": 8, "HKT": 8, "AWST": 8, "JST": 9, "KST": 9,
    "ACST": 9.5, "AEST": 10, "ACDT": 10.5, "AEDT": 11, "NZST": 12, "NZDT": 13, "EDT": -4, "EST": -5, "CDT": -5,
    "MDT": -6, "MST": -7, "PDT": -7, "PST": -8, "AKDT": -8, "AKST": -9, "HST": -10,
}  # fmt: skip
_OFFSET = r"(?:(?:UTC?|GMT|TU) ?)?([-+−]) ?(\d\d?)(?::?(\d\d)|(\.\d+))?h?"
_REGION = r"(?:Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US)/[\w/+-]+"
# Any other word such as "CST" or "IST" is matched too, so that it is refused and not passed over.
_IN_TITLE = re.compile(
    rf"(?<![A-Za-z])(?:{_REGION}|(?i:(?=UT|GMT|TU){_OFFSET})|[-+]\d\d:?\d\d|(?!LST|LDT|DST|[FL]A?I?R?ST)[A-Z]{{1,3}}[SD]T"
    rf"|(?i:{'|'.join(name for name in _OFFSETS if name not in ('WEST', 'WET', 'MET', 'Z'))})|WET|MET|Z)(?![A-Za-z])"
)


def parse_zone(text: str) -> tzinfo:
    """Read a time zone such as "UTC+2", "-05:00", "CEST" or "Europe/Paris". ValueError is raised for any other text.

    Examples
    --------
    >>> str(parse_zone("GMT+2"))
    'UTC+02:00'
    """
    hours = _OFFSETS.get((text := text.strip()).upper())
    if offset := re.fullmatch(_OFFSET, text, re.I):
        hours = (int(offset[2]) + int(offset[3] or 0) / 60 + float(offset[4] or 0)) * (1 if offset[1] == "+" else -1)
    try:
        if hours is not None and abs(hours) <= 14:
            return timezone(timedelta(hours=hours))
        if "/" in text:
            return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        pass
    raise ValueError(f'"{text}" names no one time zone; write an offset such as "UTC+2", or a name like "Europe/Paris"')


def zone_in(title: str) -> str | None:
    """Find the words for a time zone in a column's title, as in "time (UTC+2)" or "date_cest"."""
    return match[0] if (match := _IN_TITLE.search(title)) else None


def localise(dates: list[datetime], zone: tzinfo | None) -> list[datetime]:
    """Put the `dates` that have no zone into a `zone`, or into UTC if it is None. Each gets a fixed offset.

    When summer time ends, an hour is repeated. Its times are told apart by their order, so the dates must show the
    clock going back. ValueError is raised if they do not, and for a time in the hour that is skipped in spring.
    """
    placed: list[datetime] = []
    set_back: dict[object, int] = {}  # for each day on which the clock goes back, the first row after it does
    for row in range(len(dates) - 1, 0, -1):
        if dates[row].replace(tzinfo=None) <= dates[row - 1].replace(tzinfo=None):
            set_back[dates[row].date()] = row
    for row, date in enumerate(dates):
        before, after = (
            date.replace(tzinfo=date.tzinfo or zone or UTC, fold=fold).utcoffset() or timedelta() for fold in (0, 1)
        )
        if before < after:
            raise ValueError(f"{date:%Y-%m-%d %H:%M} does not exist in {date.tzinfo or zone}, as summer time begins")
        if before > after and date.date() not in set_back:
            raise ValueError(f"{date:%Y-%m-%d %H:%M} comes twice in {date.tzinfo or zone}, as summer time ends")
        placed.append(date.replace(tzinfo=timezone(after if row >= set_back.get(date.date(), 0) else before)))
    return placed
