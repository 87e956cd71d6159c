import csv
import json

import numpy as np
import pytest
import rasterio
import shapely
from shapely import affinity
from typer.testing import CliRunner

import ddflood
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
    def write(name, /, *shapes, **columns):
        """The shapes are in metres from the basin's corner."""
        placed = [affinity.translate(shape, X0, Y0) for shape in shapes]
        features = [
            {
                "type": "Feature",
                "properties": {k: v[n] for k, v in columns.items()},
                "geometry": shape.__geo_interface__,
            }
            for n, shape in enumerate(placed)
        ]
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
def at():
    """Points in metres from the basin's corner, as a scenario takes them."""
    return lambda *points: [[X0 + x, Y0 + y] for x, y in points]


@pytest.fixture
def closed(basin):
    """Runs the basin with no boundary and error control, for ten minutes, and with these tables."""

    def run(**tables):
        plain = {"boundary": [], "time": {"end": 600}}
        return ddflood.simulate(basin, overrides=plain | {key.replace("__", "."): v for key, v in tables.items()})

    return run


@pytest.fixture
def every_process(basin, at):
    """Overrides that put all that a scenario can hold into the basin."""
    (basin.parent / "rain.csv").write_text("time,intensity\n0,0\n100,120\n700,5\n1500,0\n")
    (basin.parent / "tide.csv").write_text("time,level\n0,10.1\n900,10.6\n1800,10.0\n")
    east = at((60, 0), (100, 0), (100, 60), (60, 60))
    return {
        "time": {"end": 1800, "output_every": 250},
        "mesh": {"max_area": 12, "subdomains": [4, 3], "zones": [{"where": at((80, 30)), "max_area": 1}]},
        "initial": {"level": 10.05},
        "friction": {"manning": 0.03, "zones": [{"where": east, "manning": 0.08}]},
        "rain": {"intensity": "rain.csv"},
        "inflow": [{"where": at((90, 50)), "discharge": 0.3}],
        "infiltration": {"rate": 2, "zones": [{"where": east, "rate": 10, "suction": 0.1, "deficit": 0.3}]},
        "drains": {"capacity": 12},
        "boundary": [
            {"name": "sea", "where": at((0, 10), (0, 50)), "level": "tide.csv"},
            {"name": "brook", "where": at((100, 5), (100, 15)), "discharge": 0.2},
            {"name": "ditch", "where": at((45, 0), (55, 0)), "outflow": "normal", "slope": 0.0001},
            {"name": "cliff", "where": at((70, 60), (75, 60)), "outflow": "free"},
        ],
        "wall": [{"name": "dyke", "where": at((40, 0), (40, 60)), "crest": 10.5}],
        "culvert": [{"name": "pipe", "where": at((43, 10), (37, 10)), "diameter": 0.3}],
        "pump": [{"name": "lift", "where": at((35, 50), (85, 20)), "discharge": "20 l/s"}],
        "section": [{"name": "middle", "where": at((58, 0), (58, 60))}],
    }


@pytest.fixture
def columns():
    def read(path):
        with path.open(newline="", encoding="utf-8") as file:
            header, *rows = csv.reader(file)
        return dict(zip(header, np.array(rows, dtype=float).reshape(-1, len(header)).T, strict=True))

    return read


@pytest.fixture
def cli():
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
