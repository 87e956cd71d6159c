import shutil

import pytest

from ddflood.apps.digests import digest

VRT = '<VRTDataset><VRTRasterBand><SimpleSource><SourceFilename relativeToVRT="1">{}</SourceFilename>'
VRT += "</SimpleSource></VRTRasterBand></VRTDataset>"
FILES = {
    "outer.vrt": VRT.format("parts/inner.vrt"),
    "parts/inner.vrt": VRT.format("south/a.asc"),
    "zipped.vrt": VRT.format("/vsizip/parts/b.zip/b.tif"),
    "loop.vrt": VRT.format("loop.vrt"),
    "parts/south/a.asc": "1 2 3",
    "parts/south/a.PRJ": "a system",
    "parts/b.zip": "an archive",
    "c.tif": "cells",
    "c.tfw": "a place",
}


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study/parts/south").mkdir(parents=True)
    for name, text in FILES.items():
        (tmp_path / "study" / name).write_text(text)
    return tmp_path / "study"


@pytest.mark.parametrize(
    ("given", "changed"),
    [
        ("outer.vrt", "parts/south/a.asc"),
        ("outer.vrt", "parts/south/a.PRJ"),
        ("zipped.vrt", "parts/b.zip"),
        ("loop.vrt", "loop.vrt"),
        ("parts", "parts/south/a.asc"),
        ("c.tif", "c.tfw"),
    ],
)
def test_a_change_is_seen_and_a_move_is_not(study, given, changed):
    before = digest(study / given)
    moved = shutil.move(study, study.with_name("moved"))
    assert digest(moved / given) == before
    (moved / changed).write_text(FILES[changed][:-1] + "!")
    assert digest(moved / given) != before


def test_statistics_beside_a_raster_do_not_count_but_its_no_data_value_does(study):
    before, band = digest(study / "c.tif"), "<PAMDataset><PAMRasterBand>{}</PAMRasterBand></PAMDataset>"
    (study / "c.tif.aux.xml").write_text(band.format('<Metadata><MDI key="STATISTICS_MEAN">3</MDI></Metadata>'))
    assert digest(study / "c.tif") == before
    (study / "c.tif.aux.xml").write_text(band.format("<NoDataValue>0</NoDataValue>"))
    assert digest(study / "c.tif") != before
