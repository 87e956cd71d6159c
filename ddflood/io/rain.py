"""What the numbers of a rain table or grid mean: intensities, depths or running totals, and over which intervals.

The readers of tables and of grids only supply a `RainRecord`. Its meaning is decided here, for both alike: by the
scenario's options, or else by what the file states, or else by what the numbers show, with a warning.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.inputs import InputLog
from ..core.period import Period
from ..core.progress import duration
from ..core.ranges import check_range
from ..core.series import Hyetograph
from ..core.units import MM_PER_HOUR, factor
from .input_files import RainFile

Array = NDArray[np.float64]

INTENSITY, DEPTH, TOTAL = "intensity", "depth", "running total"
_HOUR, _DAY = 3600.0, 86400.0
_MARKS = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 32767, 65535, 99999, 999999)  # written for "no data"


class _Wording(NamedTuple):
    """What a label that matches `pattern` says of depths of rain.

    `kind` is their kind, unless the label is `ambiguous`, in which case numbers that show the other kind overrule it.
    `stamp` is the end of its interval at which such a depth usually stands, if the words suggest one.
    """

    pattern: str
    kind: str
    ambiguous: bool = False
    stamp: str | None = None


_INTERVAL = r"\b\d+ ?-?(min\w*|h|hrs?|hours?)\b|hourly|\bper\b|interval|increment|preceding|previous|\b(past|last)\b"
_ACCUMULATED = r"\bacc(um\w*)?\b|a[ck]+umul"
# The first row that matches counts.
_WORDINGS = (
    _Wording(rf"^(?=.*({_ACCUMULATED}|cumul))(?=.*({_INTERVAL}))(?!.*(since|cumulative))", DEPTH, True, "end"),
    _Wording(
        r"cumulati|\bcum\b|\bcumul[ée]|\b[ck]umm?ul[ai]|\bkum\b|running|since|depuis|\bseit\b|desde|sinds|to date"
        r"|so far|from (the )?(start|beginning)|counter|compteur|z[äa]hler|summenlinie|aufsummiert|mass curve"
        r"|\brainn?c\b|累[计計積]",
        TOTAL,
    ),
    _Wording(r"\btp\b|\bapcp\b|steptype accum|time: sum|accumulation", DEPTH, True, "end"),
    _Wording(rf"{_ACCUMULATED}|narastaj|накоп", TOTAL, True, "end"),
    _Wording(r"total|\btot\b|\bsum|summe|\bs[ou]m+[ae]?\b|cumul|gesamt", DEPTH, True),
    _Wording(r"depth|amount|hauteur|\blame\b|h(ö|oe?)he|menge|hoeveelheid|altura|altezza|thickness", DEPTH),
)
_RATE = r"intensi|\brate\b|flux"
# The words by which a label states the stamp. ECMWF's and NCEP's accumulations and means all stand at their end.
_STAMPS = {
    "end": r"\b(ending|preceding|previous|past|last|tp|apcp)\b|\bend of\b|steptype (accum|avg)|stamp: .*\b(end|ende|fin)\b",
    "start": r"\b(starting|following|next)\b"
    r"|stamp: (?!.*(from|since|after)).*\b(start|begin\w*|d[ée]but)\b",
}


@dataclass(frozen=True)
class RainRecord:
    """The numbers of a rain file, and what the file states about them. A frame is a table's row, or a grid's time.

    Attributes
    ----------
    times : ndarray, shape (frames,)
        In s from the start of the run, increasing.
    values : ndarray, shape (frames, cells)
        The numbers as they are written, with NaN where one is missing.
    unit : str or None
        Their unit, if the file states one.
    label : str
        All the words that describe them, such as a column's title or a variable's names.
    time_label : str
        The title of the times, which may say that they are the starts or the ends of intervals.
    place : callable
        Names the frame with a given index for a message, as in "line 4".
    dated : bool
        Whether the file's times are dates.
    bounds : ndarray, shape (frames, 2), or None
        The start and the end of each frame's interval, in s from the start of the run, if the file states them.
    needs_unit : bool
        Whether the format requires a unit, so that a file without one deserves a warning.
    """

    times: Array
    values: Array
    unit: str | None
    label: str
    time_label: str
    place: Callable[[int], str]
    dated: bool
    bounds: Array | None = None
    needs_unit: bool = False


def to_hyetograph(given: RainFile, record: RainRecord, period: Period, log: InputLog) -> Hyetograph:
    """Decide what the numbers of a rain file mean, and convert them to intensities.

    Parameters
    ----------
    given : RainFile
        The file. Its options `unit`, `kind` and `stamp` overrule what the record states or shows.
    record : RainRecord
        What was found in it.
    period : Period
        The run. Values that are missing outside it do no harm.
    log : InputLog
        Hears what was read, and every assumption that changes the rain.

    Returns
    -------
    Hyetograph
        The intensities in m/s, on each cell of the record.

    Raises
    ------
    InputError
        If the unit is unknown or contradicts the kind, an option does not apply, a value that the run needs is missing
        or negative, or a running total falls without being reset.

    References
    ----------
    ECMWF, Conversion table for accumulated variables, https://confluence.ecmwf.int/pages/viewpage.action?pageId=197702790
    """
    # Words are set apart, so that "CumRain" and "rain_acc" match as "cum rain" and "rain acc" do.
    words = re.sub(r"_|(?<=[a-z])(?=[A-Z][a-z])", " ", record.label).lower().replace("step type", "steptype")
    record = replace(record, label=words)
    wording = next((row for row in _WORDINGS if re.search(row.pattern, words)), None)
    unit, is_rate, scale = _unit(given, record, wording, log)
    values = record.values * scale  # in mm/h or mm
    values = np.where(np.isfinite(values) & (values > -1e-4) & (values < 1e15), values.clip(0), np.nan)
    is_mark = np.isin(record.values.round(2), _MARKS)
    kind = given.kind or _kind(given, record, np.where(is_mark, np.nan, values), is_rate, wording, log)
    if kind == TOTAL:  # a counter may pass through the number of a mark, but does not leap to it
        is_mark &= ~(np.abs(np.diff(values, axis=0, prepend=np.roll(values, -1, axis=0)[:1])) < 100)
    values[is_mark] = np.nan

    if given.stamp and (record.bounds is not None or (kind == TOTAL and given.stamp == "start")):
        stated = "a running total is the rain up to its time" if kind == TOTAL else "the file has time bounds"
        raise InputError(f"{given.file}: stamp does not apply, as {stated}; leave it out")
    if kind == TOTAL:
        stamp, (bounds, values) = "end", _increments(given, record, values, period, log)
    elif record.dated and not (goes_on and last < end):
        if is_cut or (first > 0 and rates[0].any()) or (last < end and rates[-1].any()):
            period.check_covered(given, first, last, log)
