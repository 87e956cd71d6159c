"""The stretch of time that a run covers, against which its series are read."""

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

from .inputs import InputLog, NamedFile
from .progress import duration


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
        The time zone in which its dates are shown.
    """

    start: float | None = None
    length: float | None = None
    zone: tzinfo = UTC

    def describe(self, first: float, last: float) -> str:
        """Put into words the span between two times, which are in seconds from the start of the run."""
        if self.start is None:
            return f"{duration(first)} to {duration(last)}"
        a, b = (datetime.fromtimestamp(self.start + time, self.zone) for time in (first, last))
        return f"{a:%Y-%m-%d %H:%M} to {b:{'%H:%M' if a.date() == b.date() else '%Y-%m-%d %H:%M'}} {b:%Z}"

    def check_covered(self, given: NamedFile, first: float, last: float, log: InputLog) -> None:
        """Warn if a series that goes from the time `first` to `last` has no part in the run."""
        if self.length and (last <= 0 or first >= self.length):
            spans = f"it covers {self.describe(first, last)}, and the run {self.describe(0, self.length)}"
            log.warn(f"{given.file.name}: misses the run: {spans}")
