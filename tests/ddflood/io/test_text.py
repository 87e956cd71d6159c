import pytest

from ddflood import InputError
from ddflood.core.inputs import InputLog
from ddflood.core.period import Period
from ddflood.io.input_files import SeriesFile
from ddflood.io.series import read_series


def test_another_code_page_is_refused(tmp_path):
    (path := tmp_path / "q.csv").write_bytes("время,расход\n0,1\n".encode("cp1251"))
    with pytest.raises(InputError, match="save it as UTF-8"):
        read_series(SeriesFile(file=path), "discharge", Period(), InputLog())
