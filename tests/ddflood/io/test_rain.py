"""What rain means, in tables and grids alike. Each expected depth is the sum of the storm that the test writes."""

from datetime import UTC, datetime, timedelta, timezone

import cftime
import netCDF4
import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from ddflood.apps.flood import schema
from ddflood.core.errors import InputError
from ddflood.core.inputs import InputLog
from ddflood.core.period import Period
from ddflood.io.input_files import RainFile
from ddflood.io.rain_grid import RainGrid
from ddflood.io.rain_table import read_rain

START = datetime(2021, 7, 14, 12, tzinfo=UTC)
UTM, SITE = pyproj.CRS(32631), np.array([[700000.0, 5600000.0]])  # 5.8° E, 50.5° N
LON, LAT = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(*SITE[0])
HOURS = {"units": "hours since 2021-07-14 12:00"}


def read(path, hours=3, *, points=SITE, start=START, **options):
    """Return the depth in mm in each hour of the run at each point, the warnings, and the log's entry."""
    file, warnings = RainFile(file=path, **options), []
    period, log = Period(start.timestamp(), 3600.0 * hours), InputLog(warn=warnings.append)
    rain, cell = RainGrid(file).at(points, UTM, period, log) if file.is_grid else (read_rain(file, period, log), [0])
    depths = np.array([rain.mean(3600 * hour, 3600 * hour + 3600)[cell] * 3.6e6 for hour in range(hours)])
    return depths.squeeze(), " ".join(warnings), log.entries[path.name]


def write_table(folder, title, values, times=None):
    rows = zip(range(len(values)) if times is None else times, values, strict=True)
    (path := folder / "rain.csv").write_text(f"time (h),{title}\n" + "".join(f"{t},{v}\n" for t, v in rows))
    return path


def write_grid(folder, values, times=None, *, name="rain", time=HOURS, axes=None, more=(), **attributes):
    """Write `values` over time, y and x. `axes` has y and x, and `more` other variables, each as its netCDF4 parts."""
    axes = axes or {"y": ([5599e3, 5600e3], {}), "x": ([700e3, 701e3], {})}
    axes = {"time": (range(len(values)) if times is None else times, time), **axes}
    values = np.asarray(values, dtype=float)
    with netCDF4.Dataset(path := folder / "rain.nc", "w") as file:
        file.createDimension("two", 2)
        for key, (axis, _) in axes.items():
            file.createDimension(key, len(axis))
        parts = [(key, (key,), list(axis), labels) for key, (axis, labels) in axes.items() if labels is not None]
        rain = (name, tuple(axes), values[:, None, None] if values.ndim == 1 else values, attributes)
        for key, dimensions, data, labels in [*parts, rain, *more]:
            variable = file.createVariable(key, "i2" if "scale_factor" in labels else "f8", dimensions)
            variable.setncatts(labels)
            variable[...] = np.ma.masked_invalid(np.broadcast_to(data, variable.shape))
    return path


@pytest.fixture(params=["table", "grid"])
def write(request, tmp_path):
    """Write the same labelled numbers as a table or as a grid."""
    if request.param == "table":
        return lambda label, unit, *numbers: write_table(tmp_path, f"{label} ({unit})", *numbers)
    return lambda label, unit, *numbers: write_grid(tmp_path, *numbers, long_name=label, units=unit)


@pytest.mark.parametrize(
    "label",
    [
        "Cum. rain",
        "CumRain",
        "cumrain",
        "rain_acc",
        "Total since 9 am",
        "Niederschlag kumuliert",
        "Pluie cumulée",
        "Lluvia acumulada",
    ],
)
def test_a_running_total_that_starts_anywhere(write, label):
    depths, warnings, _ = read(write(label, "mm", [996, 999, 1006, 1006]))
    assert (depths, warnings) == (pytest.approx([3, 7, 0]), "")


@pytest.mark.parametrize("label", ["Total rain", "Sum", "Regensumme"])
def test_the_numbers_settle_an_ambiguous_label(write, label):
    depths, warnings, _ = read(path := write(label, "mm", [0, 3, 10, 10]))
    assert depths == pytest.approx([3, 7, 0])
    assert 'kind = "running total"' in warnings
    assert read(path, kind="depth", stamp="end")[:2] == (pytest.approx([3, 10, 10]), "")
    assert read(write(label, "mm", [3, 7, 0, 0]))[:2] == (pytest.approx([3, 7, 0]), "")


def test_numbers_that_never_fall_are_pointed_out(write):
    assert 'kind = "running total"' in read(path := write("P", "mm", [0, 3, 10, 10]))[1]
    for kind in ("running total", "running-total", "cumulative"):
        assert read(path, kind=kind)[:2] == (pytest.approx([3, 7, 0]), "")


def test_a_counter_that_is_reset_or_first_read_late(write):
    depths, warnings, _ = read(write("counter", "mm", [40, 43, 2, 6]))
    assert (depths, "reset" in warnings) == (pytest.approx([3, 2, 4]), True)
    depths, warnings, _ = read(write("counter", "mm", [640, 643, 650], [1, 2, 3]))
    assert (depths, "before the start" in warnings) == (pytest.approx([0, 3, 7]), True)
    assert read(write("cumulative", "mm", [2, 5, 12], [1, 2, 3]))[:2] == (pytest.approx([2, 3, 7]), "")
    with pytest.raises(InputError, match="cannot fall"):
        read(write("cumulative", "mm", [0, 10, 9, 12]))


def test_a_daily_reset_is_found_where_rain_hides_it(tmp_path):
    """ERA5-Land's total at 00 UTC is that of the day before. On the second night it goes from 1 mm to 4 mm."""
    hourly = np.zeros((3, 24))
    hourly[0, 5], hourly[1, 9], hourly[2, :2] = 6, 1, (4, 2)
    path = write_grid(tmp_path, hourly.cumsum(axis=1).ravel() / 1000, np.arange(72) - 35, name="tp", units="m")
    assert read(path, start=START + timedelta(hours=11))[0] == pytest.approx([0, 4, 2])


def test_a_reanalysis_stands_at_the_end_of_its_hour_and_may_be_packed(tmp_path):
    packing = {"scale_factor": 3e-7, "add_offset": 0.0040001}
    path = write_grid(tmp_path, [0.001, 0, 0.008, 0.002, 0], name="tp", units="m", **packing)
    assert read(path)[:2] == (pytest.approx([0, 8, 2], abs=1e-3), "")
    assert read(path, stamp="start")[0] == pytest.approx([1, 0, 8], abs=1e-3)
    path = write_grid(tmp_path, [0, 0.001, 0, 0], units="kg m**-2 s**-1", GRIB_stepType="avg")
    assert read(path)[:2] == (pytest.approx([3.6, 0, 0]), "")


def test_a_stamp_that_matters_is_named(write):
    depths, warnings, _ = read(path := write("rain", "mm", [0, 2, 6, 1, 0]))
    assert (depths, 'stamp = "start"' in warnings) == (pytest.approx([0, 2, 6]), True)
    assert read(path, stamp="end")[:2] == (pytest.approx([2, 6, 1]), "")
    assert read(write("rain in the preceding hour", "mm", [0, 2, 6, 1, 0]))[:2] == (pytest.approx([2, 6, 1]), "")


def test_blocks_of_rain_are_no_running_total(write):
    assert read(write("Total rain", "mm", [2, 2, 2, 5, 5, 0]))[:2] == (pytest.approx([2, 2, 2]), "")
    assert read(write("Rain since last reading", "mm", [0, 4, 1, 0]))[:2] == (pytest.approx([4, 1, 0]), "")


def test_depths_of_another_interval_than_the_step_are_pointed_out(write):
    path = write("rain in the past hour", "mm", [0, 4, 4, 0], [0, 0.5, 1, 1.5])
    assert 'unit = "mm/h"' in read(path)[1]
    assert read(path, unit="mm/h")[:2] == (pytest.approx([4, 0, 0]), "")


def test_bounds_that_share_a_start_are_totals_since_then(tmp_path):
    more = [("spans", ("time", "two"), [(0, 1), (0, 2), (2, 3)], {})]
    path = write_grid(tmp_path, [1, 3, 5], [1, 2, 3], time=HOURS | {"bounds": "spans"}, more=more, units="kg m-2")
    assert read(path)[:2] == (pytest.approx([1, 2, 5]), "")
    with pytest.raises(InputError, match="stamp does not apply"):
        read(path, stamp="end")


def test_a_grid_without_units(tmp_path):
    depths, warnings, _ = read(path := write_grid(tmp_path, [2, 1, 0], [0, 0.5, 1], name="precipitation_amount"))
    assert (depths, 'unit = "mm"' in warnings) == (pytest.approx([3, 0, 0]), True)
    assert read(path, unit="in/h")[:2] == (pytest.approx([38.1, 0, 0]), "")


@pytest.mark.parametrize("mark", [-9999, 9999, 65535, "nan"])
def test_only_a_gap_in_the_run_is_refused(write, mark):
    path = write("rain", "mm/h", [4, 0, 0, mark, 0])
    assert read(path)[:2] == (pytest.approx([4, 0, 0]), "")
    with pytest.raises(InputError, match=r"line 5|frame 4 of 5"):
        read(path, 4)
    if mark == 9999:
        assert read(path, 4, missing=False)[0][-1] == pytest.approx(9999)


def test_what_was_read_and_what_is_implausible(write):
    entry = read(write("rain", "mm", [8, 4, 0, 0], [0, 0.25, 0.5, 0.75]))[2]
    assert entry["read"].startswith("depths for each 15 min, ")
    assert entry["read"].endswith("12:00 to 13:00 UTC, 12.0 mm, peak 32 mm/h")
    assert [entry[key] for key in ("unit", "kind", "stamp", "span_s")] == ["mm", "depth", "start", [0, 3600]]
    assert (entry["total_mm"], entry["peak_mm_h"]) == pytest.approx((12, 32))
    assert "outside the usual" in read(write("rain", "m", [8, 4, 0, 0]))[1]
    assert "misses the run" in read(write("rain", "mm/h", [8, 0], [30, 31]))[1]


def test_a_record_that_breaks_off_in_the_rain(tmp_path):
    warnings = read(write_grid(tmp_path, [0, 2, 5], [-1, 0, 1], units="mm"), kind="depth", stamp="end")[1]
    assert "13:00" in warnings
    assert "15:00" in warnings


def test_a_long_record_is_read_only_around_the_run(tmp_path):
    entry = read(write_grid(tmp_path, np.ones(2000), np.arange(2000) - 1000, units="mm/h"))[2]
    assert (entry["total_in_run_mm"], entry["total_mm"] < 100) == (pytest.approx(3), True)
    assert "out of 2021-06-02 20:00" in entry["read"]


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap", "julian", "standard"])
def test_calendars(tmp_path, calendar):
    time = {"units": "days since 0001-1-1", "calendar": calendar}
    days = cftime.date2num([cftime.datetime(2021, 7, 14, hour, calendar=calendar) for hour in (13, 14)], time["units"])
    path = write_grid(tmp_path, [5, 0], days, time=time, units="mm/h")
    assert read(path)[0] == pytest.approx([0, 5, 0], abs=1e-5)
    assert RainGrid(RainFile(file=path)).first == pytest.approx(START.timestamp() + 3600, abs=0.01, rel=0)


@pytest.mark.parametrize(
    ("units", "options"),
    [
        ("hours since 2021-7-14 6:0:0.0 -6:00", {}),
        ("hours since 2021-07-14T17:30:00+0530", {}),
        ("Hours since 2021-07-14 12:00:00 UTC", {}),
        ("hours since 2021-07-14T12:00:00Z", {}),
        ("hours since 2021-07-14 14:00", {"time_zone": "Europe/Brussels"}),
        ("", {"time_unit": "h"}),
    ],
)
def test_zones_and_units_of_time(tmp_path, units, options):
    path = write_grid(tmp_path, [0, 5, 0, 0], time={"units": units}, units="mm/h")
    assert read(path, **options)[:2] == (pytest.approx([0, 5, 0]), "")


@pytest.mark.parametrize("lon", [np.arange(360), np.arange(-180, 180), np.arange(359, -1, -1), np.r_[200:360, 0:190]])
def test_longitudes_in_any_range_and_across_the_seam(tmp_path, lon):
    places = np.array([-1.2, -0.3, 0.7, 6.1])
    points = np.stack(pyproj.Transformer.from_crs(4326, UTM, always_xy=True).transform(places, [LAT] * 4), axis=1)
    values = np.broadcast_to((lon + 10) % 360, (1, 2, len(lon)))
    path = write_grid(tmp_path, values, axes={"lat": ([51, 50], {}), "lon": (lon, {})}, units="mm/h")
    assert read(path, 1, points=points)[0] == pytest.approx([9, 10, 11, 16])


def one_wet_cell(y, x):
    values = np.zeros((1, 3, 4))
    values[0, y, x] = 7
    return values


def test_a_rotated_pole(tmp_path):
    """With the pole at 40° N, 170° W, the origin is at 50° N, 10° E. The site is 2.65° west and 0.59° north of it."""
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    more = [("pole", (), 0, pole | {"grid_mapping_name": "rotated_latitude_longitude"})]
    axes = {"rlat": ([0.2, 0.4, 0.6], {"units": "degrees"}), "rlon": ([-2.9, -2.7, -2.5, -2.3], {"units": "degrees"})}
    path = write_grid(tmp_path, one_wet_cell(2, 1), axes=axes, more=more, units="mm/h", grid_mapping="pole")
    assert read(path, 1)[0] == pytest.approx(7)
    with pytest.raises(InputError, match="rotated grid needs"):
        read(write_grid(tmp_path, one_wet_cell(2, 1), axes=axes, units="mm/h"))


@pytest.mark.parametrize(("unit", "metres"), [("km", 1000), ("kilometres", 1000), ("ft", 0.3048)])
def test_descending_axes_in_another_unit_and_system(tmp_path, unit, metres):
    x, y = pyproj.Transformer.from_crs(UTM, 3035, always_xy=True).transform(*SITE[0])
    axes = {"y": (y - 1e3 * np.arange(3), {}), "x": (x + 2e3 - 1e3 * np.arange(4), {})}
    axes = {name: (axis / metres, {"units": unit}) for name, (axis, _) in axes.items()}
    path = write_grid(tmp_path, one_wet_cell(0, 2), axes=axes, units="mm/h")
    assert read(path, 1, crs="EPSG:3035")[0] == pytest.approx(7)
    with pytest.raises(InputError, match="does not cover"):
        read(path)


@pytest.mark.parametrize("shift", [0, 1])
def test_wrf_adds_its_two_totals_on_cells_with_their_own_longitudes(tmp_path, shift):
    row, column = np.mgrid[-1:2, -2:2] * 0.1
    dimensions = ("time", "south_north", "west_east")
    more = [
        ("XLONG", dimensions, LON + shift + column + 0.3 * row, {"units": "degree_east"}),
        ("XLAT", dimensions, LAT + row - 0.3 * column, {"units": "degree_north"}),
        ("RAINC", dimensions, np.array([0, 0, 1, 1])[:, None, None], {"units": "mm"}),
    ]
    axes = {"south_north": (range(3), None), "west_east": (range(4), None)}
    values = one_wet_cell(1, 2) * np.array([1, 2, 2, 4])[:, None, None]
    path = write_grid(tmp_path, values, name="RAINNC", axes=axes, more=more, units="mm")
    if shift:
        with pytest.raises(InputError, match="does not cover"):
            read(path)
    else:
        assert read(path)[:2] == (pytest.approx([7, 1, 14]), "")
        assert read(path, variable="RAINC")[0] == pytest.approx([0, 1, 0])


def test_options_that_do_not_apply_and_the_key_beside_the_file(tmp_path):
    table, grid = write_table(tmp_path, "rain (mm/h)", [1, 0]), write_grid(tmp_path, [1, 0])
    for path, option in ((table, "variable"), (table, "crs"), (grid, "column")):
        with pytest.raises(ValidationError, match="does not apply"):
            RainFile(file=path, **{option: "x"})
    with pytest.raises(InputError, match="no unit of the kind"):
        read(table, kind="depth")
    assert schema.Rain(intensity=str(grid), variable="rain").source.variable == "rain"


# Each spelling of a unit, with its size in mm/h or in mm.
RATES = {
    "mm/h": 1,
    "mm h-1": 1,
    "in/hr": 25.4,
    "mm/day": 1 / 24,
    "kg m**-2 s**-1": 3600,
    "kg/m2s": 3600,
    "m s-1": 3.6e6,
}
DEPTHS = {"mm": 1, "m": 1000, "cm": 10, "inches": 25.4, "kg m-2": 1, "millimeters": 1}
LABELS = {
    "intensity": ["rain", "intensity", "precipitation rate"],
    "depth": ["rain", "precipitation amount", "Niederschlagshöhe"],
    "running total": ["cumulative rain", "Accumulated precipitation", "rain since start", "Cum. P"],
}


def test_one_storm_in_any_form_is_the_same_rain_or_is_refused(tmp_path):
    outcomes = []

    @settings(max_examples=80, derandomize=True, deadline=None, database=None)
    @given(st.randoms(use_true_random=True))
    def check(random):
        step, kind = random.choice([5, 10, 15, 30]), random.choice(list(LABELS))
        storm = np.array([random.choice([0, 0.4, 1.5, 3, 7.25]) for _ in range(120 // step + 4)] + [0])
        minutes, expected = step * (np.arange(len(storm)) - 2), storm[2:-3].reshape(2, -1).sum(axis=1)
        unit, size = random.choice(list((RATES if kind == "intensity" else DEPTHS).items()))
        label, stamp, options = random.choice(LABELS[kind]), random.choice(["start", "end"]), {}
        values = storm * 60 / step if kind == "intensity" else storm
        if kind == "running total":
            values, stamp = storm.cumsum() + random.choice([0, 312.5]), "end"
        elif random.random() < 0.5:
            options["stamp"] = stamp
        else:
            label += " ending then" if stamp == "end" else " starting then"
        if random.random() < 0.3:
            options["kind"], label = kind, "rain" + label[label.rfind(" ", 0, -5) :] * label.endswith("then")
        minutes, values = minutes + step * (stamp == "end"), values / size
        start = START.astimezone(timezone(timedelta(hours=random.choice([0, 2, -5, 5.5]))))
        dates = [start + timedelta(minutes=int(minute)) for minute in minutes]

        separator, mark = random.choice([(",", "."), (";", ","), ("\t", "."), (";", ".")])
        title, form = random.choice([("time", "%Y-%m-%dT%H:%M%z"), (f"date ({start.tzname()})", "%d.%m.%Y %H:%M")])
        rows = [(title, f"{label} ({unit})")]
        rows += [
            (f"{date:{form}}", f"{value:.12g}".replace(".", mark)) for date, value in zip(dates, values, strict=True)
        ]
        (table := tmp_path / "rain.csv").write_text("\n".join(map(separator.join, rows)), encoding="utf-8")
        time_unit, length = random.choice([("seconds", 1 / 60), ("minutes", 1), ("days", 1440)])
        time = {"units": f"{time_unit} since {start.isoformat(' ')}"}
        grid = write_grid(tmp_path, values, minutes / length, time=time, long_name=label, units=unit)
        for path in (table, grid):
            try:
                depths = read(path, 2, **options)[0]
            except InputError:
                outcomes.append(False)
            else:
                assert depths == pytest.approx(expected, abs=1e-6), table.read_text(encoding="utf-8")
                outcomes.append(True)

    check()
    assert np.mean(outcomes) > 0.9
