"""The date at which a run starts, for series that have dates."""

from collections.abc import Iterator

from ....core.period import Period
from ....io import dates
from ....io.input_files import RainFile, SeriesFile
from ....io.rain_grid import RainGrid
from ....io.series import Record
from ....scenario.keys import error_context, label
from .. import schema


def period_of(scenario: schema.Scenario) -> Period:
    """The date and the length of the run."""
    return Period(_start_of(scenario), scenario.time.end if scenario.time else None)


def _start_of(scenario: schema.Scenario) -> float | None:
    """The date of the start in seconds since 1970: `time.start`, or else the first date in any series.

    It is None if there is none, or if the only series with dates leaves the order of day and month open.
    """
    if scenario.time and scenario.time.start:
        return dates.seconds_of(scenario.time.start)
    firsts = list(_first_dates(scenario))
    if not firsts or (len(firsts) == 1 and len(set(firsts[0])) > 1):
        return None
    return min(readings[0] for readings in firsts)


def _first_dates(scenario: schema.Scenario) -> Iterator[list[float]]:
    series = [(label("inflow", n, entry), entry.discharge, "discharge") for n, entry in enumerate(scenario.inflow)]
    for n, entry in enumerate(scenario.boundary):
        kind = "length" if entry.level else "discharge"
        series.append((label("boundary", n, entry), entry.level or entry.discharge or 0.0, kind))
    for n, tracer in enumerate(scenario.tracer):
        series += [(label("tracer", n, tracer), given, "concentration") for given in tracer.concentration.values()]
    if scenario.rain:
        series.append(("rain.intensity", scenario.rain.source, "intensity"))
    for key, value, kind in series:
        if not isinstance(value, SeriesFile):
            continue
        with error_context(key):
            if isinstance(value, RainFile) and value.is_grid:
                if (first := RainGrid(value).first) is not None:
                    yield [first]
            elif (record := Record.read(value, kind)).dated:
                yield record.readings[:, 0].tolist()
