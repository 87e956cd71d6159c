import json

import numpy as np
import pytest
import rasterio
import shapely
from shapely import affinity
from typer.testing import CliRunner

from ddflood.cli import app

X0, Y0 = 1044000, 6298000

BASIN = f"""
name = "Basin"

[domain]
bounds = [{X0}, {Y0}, {X0 + 100}, {Y0 + 60}]
terrain = "terrain.tif"
buildings = "houses.geojson"

[mesh]
max_area = 12

[friction]
manning = 0.03

[time]
end = "1 h"
max_step = "1 min"
output_every = 1000

[[boundary]]
name = "river"
where = "west"
level = 10.5

[gauges]
file = "gauges.csv"
"""


@pytest.fixture
def write_features(tmp_path):
    def write(name, *shapes):
        """The shapes are in metres from the basin's corner."""
        placed = [affinity.translate(shape, X0, Y0) for shape in shapes]
        features = [{"type": "Feature", "properties": {}, "geometry": shape.__geo_interface__} for shape in placed]
        crs = {"type": "name", "properties": {"name": "EPSG:2154"}}
        (tmp_path / name).write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
        return name

    return write


@pytest.fixture
def basin(tmp_path, monkeypatch, write_features):
    """A closed basin that rises 1 % to the east from 10 m, with one house. It fills to x = 50 m."""
    monkeypatch.chdir(tmp_path)
    transform = rasterio.Affine(2, 0, X0 - 10, 0, -2, Y0 + 70)
    with rasterio.open("terrain.tif", "w", "GTiff", 60, 40, 1, "EPSG:2154", transform, "float64") as file:
        file.write(np.tile(10 + 0.01 * (2 * np.arange(60) - 9), (40, 1)), 1)
    write_features("houses.geojson", shapely.box(10, 20, 30, 40))
    (tmp_path / "gauges.csv").write_text(f"name,x,y\nlow,{X0 + 20},{Y0 + 10}\nhigh,{X0 + 90},{Y0 + 10}\n")
    (tmp_path / "basin.toml").write_text(BASIN)
    return tmp_path / "basin.toml"


@pytest.fixture
def cli():
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
