import pytest

from ddflood import InputError
from ddflood.core.inputs import InputLog
from ddflood.core.period import Period
from ddflood.io.input_files import RainFile, SeriesFile
from ddflood.io.rain_table import read_rain
from ddflood.io.series import read_series

FORMS = {
    "plain": b"0,0\n90,2.5\n",
    "header with units": "Gauge 7\n\ntime (min);Q [l/s]\n0;0\n1,5;2500\n;\n".encode("utf-16"),
    "columns the other way": b"\xef\xbb\xbf# a comment\r\nQ_lps\ttime_h\r\n0\t0\r\n2500\t0.025\r\n",
    "a code page": "Débit du Paillon\nTEMPS (S)\tDÉBIT (M³/S)\n0\t0\n\n90\t2,5\n".encode("cp1252"),
    "quoted decimal commas": b'Time,Flow\n"0,0","0,0"\n"90,0","2,5"\n',
    "clock times": b"time,Q\n00:00:00,0\n00:01:30,2.5\n",
    "minutes and seconds": b"time (mm:ss),Q\n00:00,0\n01:30,2.5\n",
    "dates": b"date,Q\n2024-03-31 23:59,0\n2024-04-01T00:00:30,2.5\n",
    "time zones": b"date,Q\n2024-03-31T01:59:00+01:00,0\n2024-03-31T03:00:30+02:00,2.5\n",
    "day first": b"date;Q\n31/03/2024 23:59;0\n01/04/2024 00:00:30;2,5\n",
    "month first": b"date,Q\n3/31/24 11:59 PM,0\n4/1/24 12:00:30 AM,2.5\n",
    "order in the title": b"date (mm/dd/yyyy),Q\n03/01/2024 23:59,0\n03/02/2024 00:00:30,2.5\n",
    "order of no matter": b"date,Q\n03/01/2024 10:00,0\n03/01/2024 10:01:30,2.5\n",
    "named months": b"date,Q\n31-Mar-2024 23:58:30,0\n31-Mar-2024 24:00,2.5\n",
    "a spreadsheet's days": b"date,Q\n45364.5,0\n45364.50104167,2.5\n",
    "a zone in each row": b"date,Q\n2024-06-01 14:00 GMT+2,0\n2024-06-01 07:01:30 UTC-5,2.5\n",
    "a column of zones": b"datetime,tz_cd,Q\n2024-11-03 01:59,EDT,0\n2024-11-03 01:00:30,EST,2.5\n",
    "the end of summer time": b"date (Europe/Paris),Q\n2024-10-27 02:59,0\n2024-10-27 02:00:30,2.5\n",
    "compact dates": b"stamp,Q\n20240229235900,0\n20240301000030,2.5\n",
    "a header in a comment": b"# time (min), Q (l/s)\n0,0\n1.5,2500\n",
    "a unit in a note": b"# Unit: l/s\ntime,Q\n0,0\n90,2500\n",
    "a logger's header": b"TIMESTAMP,Q\nTS,l/s\n,Avg\n2024-06-01 10:00,0\n2024-06-01 10:01:30,2500\n",
    "a power of ten": "time,Q (10³ l/s)\n0,0\n90,2.5\n".encode(),
    "thousands": b"time;Q (l/s)\n0;0\n90;2.500,0\n",
    "a row of totals": b"time,Q\n0,0\n90,2.5\nTotal,2.5\n",
    "more columns": b"station,date,time,stage,flow,flag\nA,31.03.2024,10:00,1,0,ok\nA,31.03.2024,10:01:30,2,2.5,\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_series_reads_the_same_in_any_form(tmp_path, form):
    (path := tmp_path / "q.csv").write_bytes(FORMS[form])
    series = read_series(SeriesFile(file=path), "discharge", Period(), InputLog())
    assert (series.times, series.values) == (pytest.approx([0, 90]), pytest.approx([0, 2.5]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,Q\n,1\n5,2\n9,3\n", "line 2"),
        ("t,Q\n#DIV/0!,1\n5,2\n9,3\n", "line 2"),
        ("t,Q\n0,1\n5,2\n5,3\n", "line 4"),
        ("t,Q ml/d\n0,1\n5,2\n", "no discharge"),
        ("t;Q\n0;1,200\n5;2\n", "decimals or thousands"),
        ("t,Q\n0,1\n9,2\n5,3\n", "line 4: the time 5 is out of order"),
        ("t,Q\n01/02/2024,1\n02/02/2024,2\n", "day or the month"),
        ("t,Q\n2024-02-28,1\n2024-02-30,2\n", "line 3"),
        ("time,Q\n45364.5,0\n45364.75,2\n", "day numbers, or seconds"),
        ("t,a,b\n0,1,2\n5,2,3\n", "keep two"),
        ("t,Q\n0,1\n5,\n9,3\n", "line 3"),
        ("t,Q\n0,1\n5,9999\n9,3\n", "line 3: .* missing value"),
        ("t,Q\n0,1\n5,-999.0\n9,3\n", "line 3: .* missing value"),
        ("t;Q\n0;12,25\n5;3.400\n", "decimals or thousands"),
        ("t;Q\n0;920\n5;3.400\n", "decimals or thousands"),
        ("t,Q\n0,1\n5,2,5\n", "line 3: has more numbers"),
        ("t,Q\nmin,barrels\n0,1\n5,2\n", "barrels"),
        ("date (CST),Q\n2024-06-01 10:00,1\n", "no one time zone"),
        ("date,Q\n2024-06-01 10:00+02:00,1\n2024-06-01 11:00,1\n", "some do not"),
        ("date Europe/Paris,Q\n2024-03-31 02:30,1\n", "does not exist"),
        ("date Europe/Paris,Q\n2024-10-27 02:30,1\n", "comes twice"),
    ],
)
def test_a_doubtful_series_is_refused(tmp_path, text, cause):
    (path := tmp_path / "q.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_series(SeriesFile(file=path), "discharge", Period(length=9), InputLog())


@pytest.mark.parametrize(
    "text",
    [
        "time,rain\n0,1\n86400,0\n",
        "time (h),rain (mm/day)\n0,24\n24,0\n",
        "time_h,rain_mm_h\n0,1\n24,0\n",
        "time (d),rain (mm/5min)\n0,0.0833333333\n1,0\n",
        "time (h),rain (mm)\n0,24\n24,0\n",
        "time (h),rain_mm\n0,0\n24,24\n",
        "time (h),rainfall depth\n24,24\n",
        "time (h),rain (cm)\n12,1.2\n24,1.2\n",
        "date,precipitation (mm)\n2024-03-30 00:00,12\n2024-03-30 12:00,12\n",
        "time (h),cumulative rain (mm)\n0,5\n6,11\n24,29\n",
    ],
)
def test_24_mm_in_a_day_is_read_as_that(tmp_path, text):
    (path := tmp_path / "rain.csv").write_text(text)
    rain = read_rain(RainFile(file=path), Period(), InputLog(warn=print))
    assert (rain.mean(0, 86400) * 86400, rain.mean(86400, 1e6)) == (pytest.approx(0.024), 0)
