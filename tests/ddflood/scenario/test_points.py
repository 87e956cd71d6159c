from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pyproj import CRS

import ddflood
from ddflood.core.inputs import InputLog
from ddflood.scenario.common import Gauges
from ddflood.scenario.points import named_points


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_gauge_just_inside_a_wall_is_moved(yard):
    Path("gauges.csv").write_text("Name,X,Y\ndoor,10.5,10\n")
    summary = ddflood.simulate(yard, overrides={"gauges.file": "gauges.csv"}).summary
    assert summary["warnings"] == ['gauge "door" is moved 0.5 m, to the nearest open ground']
    assert summary["gauges"]["door"]["final_level"] == pytest.approx(10.8, abs=2e-3)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("name,x,y\n# moved in May,1,2\n#7,500000,0\nTotal,,", {}),
        ("name,x_km,y_km\n#7,500,0\nTotal,500,0", {}),
        ("id;Easting;Northing\n#7;500,0;0", {"unit": "km"}),
        ("name,lat,lon\n#7,0,3", {}),
        ("name,x (deg),y (deg)\n#7,3,0", {}),
        ("name,x,y\n#7,500000,10000000", {"crs": "EPSG:32731"}),
    ],
)
def test_a_gauge_is_placed_however_it_is_written(tmp_path, text, options):
    """UTM zone 31 has its origin, x = 500 km, at 3° east on the equator."""
    (path := tmp_path / "gauges.csv").write_text(text)
    site = SimpleNamespace(crs=CRS("EPSG:32631"), log=InputLog(warn=print))
    names, points = named_points(Gauges(file=path, **options), site)
    assert (names, site.log.entries["gauges.csv"]["count"]) == (["#7"], 1)
    assert points == pytest.approx(np.array([[500_000, 0]]), abs=1e-3)
