import json

import pytest
import shapely

import meshing

# What each tag means is from OpenStreetMap's wiki.
ON_THE_GROUND = [
    {"building": "house"},
    {"building": "yes", "layer": "-1"},
    {"building": "yes", "building:min_level": "0", "building:levels": "3", "building:levels:underground": "2"},
]
OFF_THE_GROUND = [
    {"building": "roof"},
    {"building": "bridge"},
    {"building": "train_station", "location": "underground"},
    {"building": "yes", "min_height": "4.5 m"},
    {"building": "parking", "building:levels": "0", "building:levels:underground": "2"},
]
TAGS = [*OFF_THE_GROUND, *ON_THE_GROUND]
BOXES = [shapely.box(7 + n / 1000, 43, 7.0005 + n / 1000, 43.0005) for n in range(len(TAGS))]


def as_xml():
    nodes, ways = "", ""
    for n, (box, tags) in enumerate(zip(BOXES, TAGS, strict=True), start=1):
        corners = enumerate(box.exterior.coords[:4])
        nodes += "".join(f'<node id="{4 * n + k}" lon="{x}" lat="{y}"/>' for k, (x, y) in corners)
        ways += f'<way id="{n}">' + "".join(f'<nd ref="{4 * n + k % 4}"/>' for k in range(5))
        ways += "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items()) + "</way>"
    return f'<?xml version="1.0"?><osm version="0.6">{nodes}{ways}</osm>'


def as_geojson():
    pairs = zip(BOXES, TAGS, strict=True)
    features = [{"type": "Feature", "properties": tags, "geometry": box.__geo_interface__} for box, tags in pairs]
    return json.dumps({"type": "FeatureCollection", "features": features})


@pytest.mark.parametrize(("name", "text"), [("town.osm", as_xml), ("town.geojson", as_geojson)])
def test_buildings_with_no_walls_on_the_ground_are_left_out_unless_asked_for(tmp_path, name, text):
    (tmp_path / name).write_text(text())
    found = meshing.read_features(tmp_path / name, kind="buildings")
    assert found.bounds == pytest.approx(shapely.total_bounds(BOXES[len(OFF_THE_GROUND) :]), abs=1e-7)
    assert (found.left_out, found.attributes["building"].tolist()) == (5, ["house", "yes", "yes"])
    assert len(meshing.read_features(tmp_path / name, kind="buildings", all_buildings=True).geometries) == len(TAGS)
