import pytest

from ddflood.core.inputs import InputLog
from ddflood.core.period import Period
from ddflood.io.input_files import SeriesFile
from ddflood.io.series import read_series


@pytest.mark.parametrize("header", ["time (min),c (mg/l)\nmin,-", "time,c\n[min],[mg/l]", "Outfall 3,\nmin,mg/l"])
def test_a_row_of_units_under_the_titles(tmp_path, header):
    (path := tmp_path / "series.csv").write_text(f"{header}\n0,10\n5,40\n")
    series = read_series(SeriesFile(file=path), "concentration", Period(), InputLog())
    assert (series.times.tolist(), series.values) == ([0, 300], pytest.approx([0.01, 0.04]))


def test_a_unit_after_a_comma_belongs_to_its_title(tmp_path):
    (path := tmp_path / "stage.csv").write_text("Elapsed, minutes,Gage height, feet\n0,1\n30,2\n")
    series = read_series(SeriesFile(file=path), "length", Period(), InputLog())
    assert (*series.times, *series.values) == pytest.approx((0, 1800, 0.3048, 0.6096))
