import pytest

from ddflood import InputError
from ddflood.scenario.series import read_series

FORMS = {
    "plain": b"0,0\n90,2.5\n",
    "header with units": "Gauge 7\n\ntime (min);Q [l/s]\n0;0\n1,5;2500\n;\n".encode("utf-16"),
    "columns the other way": b"\xef\xbb\xbf# a comment\r\nQ_lps\ttime_h\r\n0\t0\r\n2500\t0.025\r\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_series_reads_the_same_in_any_form(tmp_path, form):
    (path := tmp_path / "q.csv").write_bytes(FORMS[form])
    series = read_series(path, "discharge")
    assert (series.times, series.values) == (pytest.approx([0, 90]), pytest.approx([0, 2.5]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,Q\n,1\n5,2\n9,3\n", "line 2"),
        ("t,Q\n#DIV/0!,1\n5,2\n9,3\n", "line 2"),
        ("t,Q\n0,1\n5,2\n5,3\n", "line 4"),
        ("t,Q Ml/d\n0,1\n5,2\n", "no discharge"),
        ("t;Q\n0;1,200\n5;2\n", "decimals or thousands"),
    ],
)
def test_a_doubtful_series_is_refused(tmp_path, text, cause):
    (path := tmp_path / "q.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_series(path, "discharge")
