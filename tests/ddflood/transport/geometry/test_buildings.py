import numpy as np
import pytest
import shapely

from ddflood import transport as tr


def test_heights_come_from_a_gis_file(tmp_path, write_features):
    path = tmp_path / write_features(
        "b.geojson", shapely.box(0, 0, 5, 5), shapely.box(4, 0, 9, 5), H=["12 m", "6,5"], L=[1, None]
    )
    buildings = tr.Buildings.read(path, "h")
    x, y = np.add(buildings.footprints[0].bounds[0], [4.5, 4.5, 7, 7]), buildings.footprints[0].bounds[1] + 2
    assert buildings.contains(x, y, np.array([11, 13, 6, 7])).tolist() == [True, False, True, False]
    for attribute, cause in (("L", "1 of the 2 buildings"), ("floors", "no attribute")):
        with pytest.raises(ValueError, match=cause):
            tr.Buildings.read(path, attribute)
