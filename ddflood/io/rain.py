"""What the numbers of a rain table or grid mean: intensities, depths or running totals, and over which intervals."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.inputs import InputLog
from ..core.period import Period
from ..core.series import Hyetograph
from ..core.units import MM_PER_HOUR
from .input_files import RainFile
from .series import Record

# Patterns for the title of a depth of rain, and of a running total of it.
_AMOUNT = r"depth|amount|total|hauteur|\bsum"
_RUNNING = r"cumulative|accumulated|running|cumul[ée]"


def read_rain(given: float | RainFile, period: Period, log: InputLog) -> Hyetograph:
    """Make a hyetograph from a constant intensity or from a CSV file.

    The title of the file's column says whether it holds intensities, the depth in each interval, or a running total.

    Parameters
    ----------
    given : float or RainFile
        The intensity in mm/h, or the file.
    period : Period
        The run. If it has no date, it starts at the file's first.
    log : InputLog
        Hears what was read, and what had to be assumed.

    Returns
    -------
    Hyetograph
        The intensities in m/s, on a single cell.

    Raises
    ------
    InputError
        If the file cannot be read, is ambiguous, has negative rain or has a running total that falls.
    """
    if not isinstance(given, RainFile):
        return Hyetograph(np.zeros(1), np.full((1, 1), given * MM_PER_HOUR))
    record, value = Record.read(given, "intensity"), given.file
    sheet, times, title = record.sheet, record.times(period.start), record.sheet.titles[record.column]
    values = sheet.numbers(record.column)
    if values.min() < 0:
        raise InputError(f"{value}: line {sheet.rows[int(np.argmin(values))][0]}: rain cannot be negative")
    kind, scale = sheet.unit(record.column, "intensity", "length")
    if kind == "intensity" or not (kind or re.search(f"{_AMOUNT}|{_RUNNING}", title, re.I)):
        return Hyetograph(times, values[:, None] * scale * MM_PER_HOUR)
    depths = values[:, None] * (scale if kind else 1e-3)
    if not re.search(_RUNNING, title, re.I):
        return from_depths(times, depths, value, log.warn)
    if (falls := np.diff(values) < 0).any():
        raise InputError(f"{value}: line {sheet.rows[int(np.argmax(falls)) + 1][0]}: a running total cannot fall")
    return over_intervals(np.append(0, times) if times[0] > 0 else times, np.diff(depths, axis=0, prepend=0), True)


def from_depths(
    times: NDArray[np.float64], depths: NDArray[np.float64], path: Path, warn: Callable[[str], None]
) -> Hyetograph:
    """Make a hyetograph from (times, cells) depths of rain in m, where the file does not state their intervals.

    Each depth falls from its own time to the next. But it falls from the previous time to its own if the last depth is
    not zero, and the first is either zero or stands one interval after the start. If the last depth is not zero,
    `warn` is told which reading was taken.
    """
    if len(times) == 1 and times[0] <= 0:
        raise InputError(f"{path}: has one depth of rain, and no time in which it falls; add a row for its end")
    starts_late = times[0] > 0 and (len(times) == 1 or np.isclose(times[1], 2 * times[0]))
    ending = bool(depths[-1].any() and (starts_late or not depths[0].any()))
    if depths[-1].any():
        warn(f"{path.name}: each depth of rain is taken to fall {'up to' if ending else 'from'} the time in its row")
    edges = np.append(0, times) if ending and starts_late else times
    return over_intervals(edges if ending else np.append(times, 2 * times[-1] - times[-2]), depths, ending)


def over_intervals(edges: NDArray[np.float64], depths: NDArray[np.float64], ending: bool = False) -> Hyetograph:
    """Make a hyetograph from the (intervals, cells) depths of rain, in m, that fall between successive `edges`.

    If `ending`, each depth belongs to the interval that ends at its row, and a first one with no interval is dropped.
    """
    depths = depths[len(depths) - len(edges) + 1 :] if ending else depths
    return Hyetograph(edges, np.vstack([depths / np.diff(edges)[:, None], np.zeros(depths.shape[1])]))
