from pathlib import Path

import pytest

import ddflood


@pytest.mark.parametrize(
    "path", [r'"data\terrain.asc"', r'"Data\Sub\..\Terrain.ASC"', r"'data\terrain.asc'", r'"data\\terrain.asc"']
)
def test_a_scenario_from_windows(yard, path):
    Path("data/sub").mkdir(parents=True)
    Path("terrain.asc").rename("data/terrain.asc")
    yard.write_text(yard.read_text().replace('"terrain.asc"', path), encoding="utf-8-sig", newline="\r\n")
    assert ddflood.simulate(yard).summary["volume"]["stored"] == pytest.approx(0.8 * 700, rel=5e-3)
