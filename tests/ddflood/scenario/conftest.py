from pathlib import Path

import pytest

YARD = """
domain = {bounds = [0, 0, 40, 20], terrain = "terrain.asc", buildings = "house.geojson"}
mesh.max_area = 1
time = {end = 1200, max_step = 60}
boundary = [{where = "west", level = 10.8}]
"""
HOUSE = '{"type": "Polygon", "coordinates": [[[10, 5], [20, 5], [20, 15], [10, 15], [10, 5]]]}'


@pytest.fixture
def yard(tmp_path, monkeypatch):
    """A scenario in the working folder: 700 m² of flat ground at 10 m around a house, flooded up to 10.8 m."""
    monkeypatch.chdir(tmp_path)
    Path("terrain.asc").write_text(
        "ncols 40\nnrows 20\nxllcorner 0\nyllcorner 0\ncellsize 1\n" + ("10 " * 40 + "\n") * 20
    )
    Path("house.geojson").write_text(HOUSE)
    (path := Path("yard.toml")).write_text(YARD)
    return path
