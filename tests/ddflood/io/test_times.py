"""Where a series lies in the run, and what is said if it leaves some of the run out."""

from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import day, foot, gallon

from ddflood import InputError
from ddflood.apps.flood.schema import Time
from ddflood.core.inputs import InputLog
from ddflood.core.period import Period
from ddflood.io.input_files import SeriesFile
from ddflood.io.series import read_series

START = datetime(2025, 7, 9, 23, 30, tzinfo=timezone(timedelta(hours=2)))
RUN = Period(START.timestamp(), 3600, START.tzinfo, "dates")


def read(folder, text, period=RUN, **options):
    (path := folder / "q.csv").write_text(text)
    log = InputLog(warn=(warnings := []).append)
    return read_series(SeriesFile(file=path, **options), "discharge", period, log), warnings, log.entries["q.csv"]


@pytest.mark.parametrize(
    ("title", "times", "options"),
    [
        ("time", "23:30|00:30", {}),
        ("time", "11:30 pm|12:30 am", {}),
        ("time", "00:00|01:00", {"clock": "elapsed"}),
        ("hhmm", "2330|30", {}),
        ("time (UTC)", "21:30|22:30", {}),
        ("date_utc", "202507092130|202507092230", {}),
        ("date", "20250709T2330+0200|20250709T2230Z", {}),
        ("date (UTC-3:30)", "2025-07-09 18:00|2025-07-09 19:00", {}),
        ("date", "07/09/2025 17:30|07/09/2025 18:30", {"time_zone": "America/New_York", "date_order": "mdy"}),
        ("year,month,day,hour,minute", "2025,7,9,23,30|2025,7,10,0,30", {"time_zone": "CEST"}),
        ("hours since 2025-07-09 21:00 UTC", "0.5|1.5", {}),
        ("unix time", f"{START.timestamp():.0f}|{START.timestamp() + 3600:.0f}", {}),
        ("time (s)", "0|1", {"time_unit": "h"}),
    ],
)
def test_times_are_placed_in_the_run(tmp_path, title, times, options):
    series, warnings, _ = read(tmp_path, f"{title},Q\n" + times.replace("|", ",1\n") + ",2\n", **options)
    assert (series.times.tolist(), warnings) == ([0, 3600], [])


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("0,3", None),
        ("600,0|900,4|1200,0", None),
        ("-60,NaN|0,1|3600,1|4000,-9999|5000,", None),
        ("0,1|1800,2", "a part of the run: it covers 2025-07-09 23:30 to 2025-07-10 00:00 UTC+2, and the run"),
        ("600,1|3600,2", "a part of the run"),
        ("-600,0|300,4|1200,0", "a part of the run"),
        ("4000,0|5000,4|6000,0", "misses the run"),
        ("2025-07-09 20:00,1|2025-07-10 05:00,1", 'time_zone = "UTC+02:00"'),
        ("0,1|3600,7e6", "outside the usual"),
    ],
)
def test_only_a_doubtful_series_is_warned_of(tmp_path, rows, warning):
    _, warnings, _ = read(tmp_path, "time,Q\n" + rows.replace("|", "\n"))
    assert [warning in text for text in warnings] == ([True] if warning else [])


def test_options_overrule_the_file_and_the_line_says_what_was_read(tmp_path):
    options = {"column": "b", "time_column": 3, "unit": "l/s", "decimal": ",", "missing": False}
    _, _, entry = read(tmp_path, "a;b (cfs);c\n7;1.001;0\n7;9999;3600\n", Period(length=3600), **options)
    assert entry["read"] == "discharge in l/s, 0 s to 1 h, 1.001 to 9.999 m³/s, 19,800 m³ in the run"


@pytest.mark.parametrize("option", [{"time_zone": "UTC"}, {"date_order": "dmy"}, {"clock": "elapsed"}, {"unit": "m"}])
def test_an_option_that_does_not_apply_is_refused(tmp_path, option):
    with pytest.raises(InputError, match=next(iter(option))):
        read(tmp_path, "time,Q\n0,1\n", **option)


def test_an_end_that_is_a_date_becomes_a_duration():
    assert Time(start="2025-03-30 00:00", end="2025-03-30 06:00", time_zone="Europe/Berlin").end == 5 * 3600
    assert Time(start=START, end=datetime(2025, 7, 10, 1)).end == 5400
    with pytest.raises(ValueError, match=r"time\.start must be given"):
        Time(end="2025-03-30 06:00")


UNITS = {"m3/s": 1, "l/s": 1e-3, "m3 h-1": 1 / 3600, "cfs": foot**3, "ML/d": 1e3 / day, "gpm": gallon / 60}
ZONES = {"UTC": UTC, "GMT-5": timezone(timedelta(hours=-5)), "Asia/Kolkata": ZoneInfo("Asia/Kolkata")}
DATES = ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y%m%d%H%M", "%d %b %Y %H:%M:%S", "%H:%M"]


def test_a_hydrograph_has_one_volume_however_it_is_written(tmp_path):
    seconds, flows, refused = [0, 900, 1800, 3600], [0.25, 2.5, 1.2, 0.5], []

    @settings(max_examples=200, derandomize=True, database=None, deadline=None)
    @given(st.data())
    def check(data):
        def pick(choices):
            return data.draw(st.sampled_from(list(choices)))

        unit, style = pick(UNITS), pick(["{} ({})", "{}_{}", "{} in {}", "{} [{}] mean", "mean {} {} at weir"])
        delimiter, (decimal, thousands) = pick(";\t,"), pick([(".", ""), (",", ""), (".", ","), (",", "."), (",", " ")])
        marks, form = str.maketrans({".": decimal, ",": thousands}), pick([",.6g", ",.3f", ",.5f"])
        if pick([True, False]):
            name, size = pick([("s", 1), ("minutes", 60), ("h", 3600)])
            title, times = style.format("time", name), [f"{t / size:{form}}".translate(marks) for t in seconds]
        else:
            zone, dates = pick(ZONES), pick(DATES)
            title = f"date ({zone})"
            times = [f"{(START + timedelta(seconds=t)).astimezone(ZONES[zone]):{dates}}" for t in seconds]
        values = [f"{flow / UNITS[unit]:{form}}".translate(marks) for flow in flows]
        order, quote = pick([1, -1]), '"' * (delimiter == ",")
        rows = [(title, style.format("flow", unit)), *zip(times, values, strict=True)]
        text = "\n".join(delimiter.join(quote + cell + quote for cell in row[::order]) for row in rows)
        try:
            series, _, _ = read(tmp_path, text)
        except InputError:
            refused.append(True)
        else:
            refused.append(False)
            assert series.mean(0, 3600) * 3600 == pytest.approx(np.trapezoid(flows, seconds), rel=1e-4), text

    check()
    assert np.mean(refused) < 0.25
