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
