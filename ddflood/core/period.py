"""The stretch of time that a run covers, against which its series are read."""

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Literal

from .inputs import InputLog, NamedFile
from .progress import duration

_SLACK = 0.5  # s by which the times of a series may have been rounded


@dataclass(frozen=True)
class Period:
    """When a run starts, and how long it lasts.

    Attributes
    ----------
    start : float or None
        The date of its start, in seconds since 1970. It is None if the run has no date.
    length : float or None
        In s. It is None if the scenario is only meshed or is steady.
    zone : datetime.tzinfo
        The time zone of its start, in which dates are shown and clock times are read.
    zone_from : {"default", "dates", "scenario"}
        Whether that zone is UTC for want of any other, is that of a date, or is the scenario's `time.time_zone`. Only
        in the last case does it hold for the dates that name no zone.
    """

    start: float | None = None
    length: float | None = None
    zone: tzinfo = UTC
    zone_from: Literal["default", "dates", "scenario"] = "default"

    @property
    def stated_zone(self) -> tzinfo | None:
        """The zone that the scenario gives to dates that name none, if it gives one."""
        return self.zone if self.zone_from == "scenario" else None

    def describe(self, first: float, last: float) -> str:
        """Put into words the span between two times, which are in seconds from the start of the run."""
        if self.start is None or max(abs(first), abs(last)) > 3e10:  # a thousand years, beyond which dates overflow
            return f"{duration(first)} to {duration(last)}"
        a, b = (datetime.fromtimestamp(self.start + time, self.zone) for time in (first, last))
        zones = [_zone_name(a), _zone_name(b)]
        since = f"{a:%Y-%m-%d %H:%M}" + (f" {zones[0]}" if zones[0] != zones[1] else "")
        return f"{since} to {b:{'%H:%M' if a.date() == b.date() else '%Y-%m-%d %H:%M'}} {zones[1]}"

    def check_covered(self, given: NamedFile, first: float, last: float, log: InputLog) -> None:
        """Warn if a series misses the run, or covers only a part of it. The warning gives both spans.

        It is for the caller to pass over the series for which a part is enough, such as a storm that has ended.

        Parameters
        ----------
        given : InputFile
            The series' file.
        first, last : float
            The times at which it begins and ends, in s from the start of the run.
        log : InputLog
            Hears the warning.
        """
        if self.length and (first > _SLACK or last < self.length - _SLACK):
            fault = "misses the run" if last <= 0 or first >= self.length else "covers only a part of the run"
            spans = f"it covers {self.describe(first, last)}, and the run {self.describe(0, self.length)}"
            keys = "time.end and its time_unit" if self.start is None else "time.start, time.end and its time_zone"
            log.warn(f"{given.file.name}: {fault}: {spans}; check {keys}")


def _zone_name(date: datetime) -> str:
    """Name the zone of a date by its offset, as in "UTC", "UTC+2" or "UTC+5:30"."""
    sign, hours, minutes = (offset := f"{date:%z}")[0], int(offset[1:3]), int(offset[3:5])
    return "UTC" + (f"{sign}{hours}" if hours or minutes else "") + (f":{minutes:02}" if minutes else "")
