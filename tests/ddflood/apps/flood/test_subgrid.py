"""Sub-grid tables and courtyards, through scenarios. The terrains are synthetic, and the expected values are exact."""

import csv
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely

import ddflood
from ddflood.flood.subgrid import pixels

sys.path.append(str(Path(__file__).parents[4] / "benchmarks"))
import subgrid
from common import Report

pytestmark = pytest.mark.filterwarnings("ignore:.*(no CRS|piled|no way out)")


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (subgrid.bank, {"areas": [40], "angle": 0.7}),
        (subgrid.ditch, {"areas": [40], "amplitude": 15, "wavelength": 200}),
        (subgrid.plane, {"areas": [60], "slope": 0.05}),
        (subgrid.lake, {"areas": [30]}),
    ],
)
def test_the_benchmarks_hold_on_other_terrains(tmp_path, case, options):
    case(tmp_path, report := Report(), **options)
    assert not report.misses


@pytest.fixture
def embanked(tmp_path):
    """Level ground of 60 m by 30 m, with a bank 1 m high and 1 m wide at x = 30."""
    (tmp_path / "gauges.csv").write_text("name,x,y\nnear,29.2,15\ncrest,30.2,15\nfar,30.8,15\n")
    tables = {"inflow": [{"where": [[29.2, 10]], "discharge": 0.5}], "time": {"end": 900}}
    return subgrid.Case(
        tmp_path, (60, 30), lambda x, y: 1.0 * (abs(x - 30) < 0.5), gauges={"file": "gauges.csv"}, **tables
    )


@pytest.mark.parametrize("method", ["newton", "raspen", "trefftz-galerkin"])
def test_sources_gauges_and_tracers_keep_to_their_side_of_a_bank(embanked, method):
    dye = [{"name": "dye", "initial": 1, "diffusivity": 1}] * (method == "newton")
    where = [[29.2, 10]] if method != "trefftz-galerkin" else [[5, 10]]
    summary = embanked.run(
        30, solver__method=method, initial__depth=0.1, tracer=dye, mesh__subdomains=[7, 4], inflow__0__where=where
    )
    levels = [gauge["final_level"] for gauge in summary["gauges"].values()]
    assert levels == pytest.approx([0.1 + 450 / (29.5 * 30), 1, 0.1], abs=0.005)
    assert embanked.imbalance < 1e-10
    if dye:
        assert summary["tracers"]["dye"]["gauges"]["far"]["final"] == pytest.approx(1)


def test_a_culvert_passes_under_the_bank_and_blocks_change_nothing(embanked, monkeypatch):
    pipe = [{"where": [[29.2, 15], [30.8, 15]], "diameter": 0.8}]
    through, depth = embanked.run(10, culvert=pipe)["discharges"]["culvert[0]"]["volume"], embanked.depth
    assert through == pytest.approx(depth[embanked.x > 30].sum() / 4, rel=0.02)
    assert through > 20
    monkeypatch.setattr(pixels, "BLOCK", 25)
    embanked.run(10, culvert=pipe)
    assert embanked.depth == pytest.approx(depth, abs=1e-4)


def test_a_higher_pixel_floods_later_and_the_report_draws_the_pixels(tmp_path):
    """A pool rises over ground with a mound in every square metre, by 1 mm/s."""
    (tmp_path / "rise.csv").write_text("time,level\n0,0\n1000,1\n")
    tables = {"boundary": [{"where": "west", "level": "rise.csv"}], "time": {"end": 1000, "step": 10}}
    case = subgrid.Case(tmp_path, (20, 20), lambda x, y: 0.7 * (y % 1 > 0.5) * (x % 1 > 0.5), **tables)
    case.run(20)
    arrival, duration = (subgrid.read(tmp_path / f"out/{name}.tif") for name in ("arrival_time", "duration"))
    assert arrival[case.z > 0] == pytest.approx(710, abs=10)
    assert duration[case.z > 0] == pytest.approx(290, abs=10)
    assert ddflood.report(tmp_path / "out").stat().st_size > 10_000


def test_friction_is_taken_within_each_face(tmp_path):
    """A lane 1 m wide is ten times as smooth as the rest of a slope 20 m wide, so both convey as 29 m of the rest."""
    lane = [{"where": [[0, 9], [100, 9], [100, 10], [0, 10]], "manning": 0.003}]
    ends = [{"where": "west", "level": 0.6}, {"where": "east", "level": 0.5}]
    case = subgrid.Case(tmp_path, (100, 20), lambda x, y: 0.1 - 0.001 * x, boundary=ends, time={"end": 1500})
    plain, zoned = (case.run(30, friction__zones=zones)["discharges"]["boundary[0]"]["final"] for zones in ([], lane))
    assert plain == pytest.approx(20 * 0.5 ** (5 / 3) * np.sqrt(0.001) / 0.03, rel=0.06)
    assert zoned / plain == pytest.approx(29 / 20, rel=0.15)


def test_a_strip_between_two_banks_steers_the_mesh_or_is_named(tmp_path):
    def banks(x, y):
        return np.where(abs(x - 50) < 1.5, 0.2, 2.0 * (abs(x - 50) < 2.5))

    case = subgrid.Case(tmp_path, (100, 100), banks, inflow=[{"where": [[50, 50]], "discharge": 1}], time={"end": 300})
    case.run(60)
    assert case.depth[abs(case.x - 50) > 2.5].max() == 0
    with pytest.warns(UserWarning, match=r"loses a barrier .* as at \("):
        case.run(2000)


def test_version_1_keeps_the_terrain_at_the_nodes(embanked):
    assert embanked.run(30, format_version=1)["mesh"]["subgrid_cell_size"] is None
    assert not (embanked.folder / "out/pixel_node.tif").exists()
    assert embanked.run(30, format_version=1, mesh__subgrid=True)["mesh"]["subgrid_cell_size"] == 0.5


def test_a_resumed_run_with_tables_gives_the_same_maps(embanked):
    folder, keys = embanked.folder, {"mesh.max_area": 30, "time.step": 10}
    ddflood.simulate(folder, folder / "whole", overrides=keys)
    ddflood.simulate(folder, folder / "parts", overrides=keys | {"time.end": 300})
    ddflood.simulate(folder, folder / "parts", overrides=keys, resume=True)
    for name in "max_depth.tif", "arrival_time.tif":
        assert np.array_equal(*(subgrid.read(folder / run / name) for run in ("whole", "parts")), equal_nan=True)


@pytest.mark.parametrize(
    ("keys", "depth"),
    [({}, 0.01 * (1 + 8 * 40 / 160)), ({"rain__roofs": "streets"}, 0.01), ({"domain__courtyards": "filled"}, None)],
)
def test_a_courtyard_gets_its_rain_and_its_share_of_the_roofs(closed, write_features, keys, depth):
    """10 mm fall on a block 30 m square, whose courtyard of 10 m has 40 m of its 160 m of wall."""
    block = shapely.box(30, 15, 60, 45).difference(shapely.box(40, 25, 50, 35))
    shed = shapely.box(38, 27, 40, 33)  # it faces the courtyard alone
    houses = write_features("block.geojson", block.difference(shed), shed)
    result = closed(domain__buildings=houses, domain__terrain=0, rain__intensity=60, **keys)
    with (result.folder / "building_exposure.csv").open(encoding="utf-8") as file:
        found = list(csv.DictReader(file))[1]["max_depth"]
    assert result.summary["buildings"]["not_modelled"] == (depth is None)
    assert float(found) == pytest.approx(depth, rel=0.03) if depth else found == ""
    with rasterio.open(result.folder / "max_depth.tif") as file:
        assert (file.read(1) < 0).sum() * file.res[0] ** 2 == pytest.approx(800 if depth else 900, rel=0.1)


@pytest.mark.parametrize("method", ["newton", "anderson"])
def test_the_balance_closes_with_every_process(basin, every_process, method):
    tables, nodes = (
        ddflood.simulate(basin, overrides=every_process | {"mesh.subgrid": on, "solver.method": method}).summary
        for on in (True, False)
    )
    assert abs(tables["volume"]["error"]) < 1e-10 * tables["volume"]["inflow"]
    assert tables["volume"]["stored"] == pytest.approx(nodes["volume"]["stored"], rel=0.1)
