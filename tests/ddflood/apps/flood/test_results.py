"""The basin fills to a level lake, so every result follows from its geometry."""

import json

import matplotlib.image
import numpy as np
import pytest
import rasterio
import shapely
import xugrid

import ddflood
from ddflood.apps.flood.schema import Scenario
from ddflood.apps.flood.study.layout import Layout
from ddflood.core.inputs import InputLog
from ddflood.scenario import files
from ddflood.scenario.site import Site

X0, Y0 = 1044000, 6298000
LAKE = 60 * 50 * 0.5 / 2 - 20 * 20 * 0.3  # m³: a wedge, less the house


@pytest.fixture
def result(basin):
    return ddflood.simulate(basin, "out")


def test_summary(result):
    summary = result.summary
    assert summary == json.loads((result.folder / "summary.json").read_text(encoding="utf-8"))
    assert sorted(path.name for path in result.folder.iterdir()) == summary["files"]
    assert (summary["format_version"], summary["mesh"]["holes"], summary["solver"]["steps"]) == (1, 1, 60)
    assert summary["mesh"]["area_m2"] == pytest.approx(6000 - 400)
    assert summary["volume"]["stored"] == pytest.approx(LAKE, rel=0.01)
    assert abs(summary["volume"]["error"]) < 1e-9 * summary["volume"]["inflow"]
    assert summary["wet_area_m2"] == pytest.approx(60 * 49 - 400, rel=0.03)
    low, high = summary["gauges"]["low"], summary["gauges"]["high"]
    assert (low["peak_level"], low["peak_depth"], low["final_level"]) == pytest.approx((10.5, 0.3, 10.5), abs=3e-3)
    assert 0 < low["arrival_s"] < 60
    assert (high["arrival_s"], high["peak_depth"], high["final_level"]) == (None, 0, pytest.approx(10.9))


def test_tables(result):
    balance, gauges = (
        np.genfromtxt(result.folder / name, delimiter=",", names=True) for name in ("balance.csv", "gauges.csv")
    )
    assert balance["stored"] == pytest.approx(balance["inflow"] - balance["outflow"], abs=1e-8)
    assert {0, 60, 1000, 3600} <= set(balance["time"]) == set(gauges["time"])
    assert gauges["level_low"] - gauges["depth_low"] == pytest.approx(10.2, abs=1e-5)


def test_netcdf_opens_in_xugrid(result):
    data = xugrid.open_dataset(result.folder / "results.nc", decode_times=False)
    assert data["time"].values.tolist() == [0, 1000, 2000, 3000, 3600]
    assert data.ugrid.grid.area.sum() == pytest.approx(5600)
    assert data.ugrid.grid.crs.to_epsg() == 2154
    lake = np.maximum(0.5 - 0.01 * (data.ugrid.grid.node_x - X0), 0)
    assert data["depth"].values[-1] == pytest.approx(lake, abs=3e-3)
    assert data["level"].values[-1] == pytest.approx(data["bed"].values + lake, abs=3e-3)
    assert np.abs(data["velocity_x"].values[-1]).max() < 0.02


def test_maps(result):
    with rasterio.open(result.folder / "max_depth.tif") as file:
        wet, house, dry = (value[0] for value in file.sample([(X0 + 5, Y0 + 5), (X0 + 21, Y0 + 31), (X0 + 90, Y0 + 5)]))
        assert (file.crs.to_epsg(), tuple(file.bounds)) == (2154, (X0, Y0, X0 + 100, Y0 + 60))
        assert (wet, house, dry) == (pytest.approx(0.45, abs=0.01), file.nodata, 0)
    red, _, blue = matplotlib.image.imread(result.folder / "max_depth.png").T
    assert 0.1 < (blue > red + 0.1).mean() < 0.4


def test_the_scenario_as_run_runs_again(basin):
    first = ddflood.simulate(basin, "a", overrides={"boundary.river.level": "1040 cm", "friction.chezy": 40})
    again = ddflood.simulate(first.folder / "scenario-as-run.toml", "a", overwrite=True)
    assert again.summary["volume"] == first.summary["volume"]
    assert again.summary["gauges"]["low"]["final_level"] == pytest.approx(10.4, abs=3e-3)


def test_more_output_does_not_change_the_flood(basin):
    few, many = (
        ddflood.simulate(basin, overrides={"time": {"end": 1, "max_step": 0.1, "output_every": every}})
        for every in (1, 0.3)
    )
    assert few.summary["volume"] == many.summary["volume"]
    assert few.summary["solver"]["steps"] == 10
    assert few.folder != many.folder


@pytest.mark.parametrize(
    "solver",
    [
        *({"method": m} for m in ("newton", "two-step", "raspen1", "raspen", "anderson")),
        {"method": "raspen", "relax": False},
        *({"method": "nks", "coarse": c} for c in ("nicolaides", "geneo", "none")),
    ],
)
def test_solvers_agree(basin, solver):
    short = {"time.end": 60, "time.max_step": 5, "mesh.subdomains": [4, 3]}
    ours, default = (ddflood.simulate(basin, overrides=short | {"solver": s}).summary for s in (solver, {}))
    assert ours["volume"]["stored"] == pytest.approx(default["volume"]["stored"], rel=1e-3)
    assert ours["solver"]["method"] == solver["method"]


def test_a_wall_holds_the_water_back(basin, write_features):
    wall = write_features("wall.geojson", shapely.LineString([(40, 0), (40, 60)]))
    summary = ddflood.simulate(basin, overrides={"domain.walls": wall}).summary
    assert summary["volume"]["stored"] == pytest.approx(LAKE - 60 * 10.15**2 * 0.01 / 2, rel=0.005)


def test_a_discharge_series_on_a_stretch(basin):
    (basin.parent / "q.csv").write_bytes(
        "Débit\r\n\r\ntime (min);Q (l/s)\r\n0;0\r\n10;500,5\r\n20;0\r\n".encode("cp1252")
    )
    inlet = {"where": [[X0, Y0 + 5], [X0, Y0 + 6]], "discharge": "q.csv"}
    volume = ddflood.simulate(basin, overrides={"boundary": [inlet]}).summary["volume"]
    assert (volume["inflow"], volume["stored"]) == pytest.approx((0.5005 * 600,) * 2, rel=1e-11)


def test_a_stretch_has_its_true_length(basin):

    scenario = files.load(basin, {"boundary.0.where": [[X0 + 13, Y0], [X0 + 100, Y0], [X0 + 100, Y0 + 7]]}, Scenario)
    layout = Layout.of(scenario, Site.of(scenario.domain, scenario.crs, scenario.limits, InputLog()))
    _, lengths, _ = layout.segments[0].nodes(layout.mesh)
    assert lengths.sum() == pytest.approx(87 + 7, abs=1e-6)


def test_mesh_command(basin, cli):
    assert cli("mesh", basin, "-o", "m", "--set", "mesh.subdomains=[2,3]").exit_code == 0
    summary = json.loads((basin.parent / "m/summary.json").read_text(encoding="utf-8"))
    data = xugrid.open_dataset("m/mesh.nc")
    assert (data.ugrid.grid.n_face, len(np.unique(data["subdomain"]))) == (summary["mesh"]["triangles"], 6)
    assert matplotlib.image.imread("m/mesh.png").std() > 0.1


def test_the_built_in_district(tmp_path):
    summary = ddflood.simulate(
        output=tmp_path, overrides={"domain.synthetic.size": [300, 400], "time.end": 200}
    ).summary
    assert "synthetic" in summary["name"].lower()
    assert summary["volume"]["stored"] > summary["volume"]["initial"] > 0
    assert abs(summary["volume"]["error"]) < 1e-9 * summary["volume"]["inflow"]


def test_nice(reference, tmp_path):
    """Against the figures published with the reference data."""
    result = ddflood.simulate(reference / "nice/overflow.toml", tmp_path, overrides={"solver.method": "nks"})
    balance = np.genfromtxt(tmp_path / "balance.csv", delimiter=",", names=True)
    stored = np.interp([250, 750, 1500], balance["time"], balance["stored"])
    assert stored == pytest.approx([195_200, 425_600, 481_100], rel=0.02)
    assert result.summary["wet_area_m2"] == pytest.approx(481_000, rel=0.02)
    assert abs(result.summary["volume"]["error"]) < 1e-9 * result.summary["volume"]["inflow"]
    assert xugrid.open_dataset(tmp_path / "results.nc")["depth"].min() >= 0


def test_a_terrain_in_another_system_gives_its_own_outline(basin):
    overrides = {"crs": "EPSG:32632", "domain": {"terrain": "terrain.tif"}, "gauges": None}
    summary = ddflood.mesh(basin, overrides=overrides).summary
    assert summary["mesh"]["area_m2"] == pytest.approx(120 * 80, rel=0.005)


def test_a_hole_in_the_outline_is_on_no_side(basin, write_features):
    outline = write_features("outline.geojson", shapely.box(0, 0, 100, 60).difference(shapely.box(80, 5, 90, 15)))
    inlet = {"where": "west", "discharge": 0.1}
    result = ddflood.simulate(basin, overrides={"domain.outline": outline, "boundary": [inlet], "time.end": 120})
    assert result.summary["gauges"]["high"]["peak_depth"] < 1e-9


def test_lines_are_no_buildings(basin, write_features):
    lines = write_features("lines.geojson", shapely.LineString([(40, 0), (40, 60)]))
    with pytest.raises(ddflood.InputError, match="has no polygons"):
        ddflood.simulate(basin, overrides={"domain.buildings": lines})
