import csv
import io

from ddflood.io.table import Table, csv_row


def test_a_row_is_read_back_whole_by_the_standard_library():
    cells = ["a;b", "c\td", 'the "Mill", east', "two\nlines", "plain", ""]
    assert list(csv.reader(io.StringIO(csv_row(cells), newline=""))) == [cells]


def test_semicolons_and_tabs_are_quoted_and_numbers_are_not(tmp_path):
    table = Table(tmp_path / "gauges.csv", ["depth_a;b", "depth_c\td"], 0)
    table.add(1.0, [0.25, "0.5"])
    table.close()
    assert (tmp_path / "gauges.csv").read_bytes() == b'time,"depth_a;b","depth_c\td"\r\n1,0.25,0.5\r\n'
