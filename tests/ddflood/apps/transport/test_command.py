import json
from base64 import b64decode
from pathlib import Path
from xml.etree import ElementTree

import netCDF4
import numpy as np
import pytest
import rasterio
import shapely
from scipy.special import k0

import ddflood
import meshing
from ddflood.scenario.species import Substance
from ddflood.transport.geometry.heights import heights_of

X0, Y0 = 1044000, 6298000
FIELD = f"""
crs = "EPSG:2154"
[domain]
bounds = [{X0}, {Y0}, {X0 + 100}, {Y0 + 60}]
[wind]
speed = "3.6 km/h"
direction = "W"
[diffusion]
coefficient = 1
[[source]]
where = [{X0 + 30}, {Y0 + 30}]
rate = "500 g/s"
[mesh]
cell_size = 1.25
fine = 2
[gauges]
file = "gauges.csv"
"""


@pytest.fixture
def run(tmp_path, monkeypatch, write_features):
    monkeypatch.chdir(tmp_path)
    Path("field.toml").write_text(FIELD)
    Path("gauges.csv").write_text(f"name,x,y\ndownwind,{X0 + 70},{Y0 + 35}\n")
    write_features("houses.geojson", shapely.box(45, 20, 55, 32), shapely.box(45, 40, 55, 50), Height=[8, None])
    return lambda **keys: ddflood.transport.simulate(
        "field.toml", overrides={k.replace("__", "."): v for k, v in keys.items()}
    )


@pytest.mark.parametrize("method", ["q1", "adaptive", "msfem", "moving-basis", "finite-cell", "dg"])
def test_a_point_source_in_a_uniform_wind(run, method):
    """The steady plume is q / 2πa exp(c x / 2a) K₀(c r / 2a)."""
    clock = {"time": {"end": 90, "max_step": 3}, "mesh__cell_size": 2.5} if method in ("moving-basis", "dg") else {}
    if method == "adaptive":
        clock = {"mesh__cell_size": 4}
    pollutant = run(solver__method=method, **clock).summary["species"]["pollutant"]
    assert pollutant["gauges"]["downwind"]["final"] == pytest.approx(
        0.5 / (2 * np.pi) * np.exp(20) * k0(np.hypot(40, 5) / 2), rel=0.06
    )
    assert abs(pollutant["mass"]["error"]) < 1e-8 * pollutant["mass"]["released"]


@pytest.mark.parametrize("method", ["q1", "finite-cell"])
def test_a_puff_keeps_its_peak_however_long_the_run(run, columns, method):
    """It is M / 4πat exp(−((x − c t)² + y²) / 4at), at a time t after its release."""
    Path("puff.csv").write_text("time (s),rate (kg/s)\n700,0\n701,10\n702,0\n")
    keys = {"source__0__rate": "puff.csv", "solver__method": method, "mesh__cell_size": 2}
    result = run(time={"end": 3600, "output_every": 1000}, **keys)
    gauge = columns(result.folder / "gauges.csv")
    t = np.maximum(gauge["time"] - 701, 1e-9)
    exact = 10 / (4 * np.pi * t) * np.exp(-((40 - t) ** 2 + 25) / (4 * t))
    assert gauge["pollutant_downwind"] == pytest.approx(exact, abs=0.04 * exact.max())
    assert (result.summary["solver"]["steps"] < 250, result.summary["warnings"]) == (True, [])
    assert abs(result.summary["species"]["pollutant"]["mass"]["error"]) < 1e-9
    with netCDF4.Dataset(result.folder / "concentration.nc") as file:
        assert file["time"][:].tolist() == [0, 1000, 2000, 3000, 3600]
    with pytest.warns(UserWarning, match="peak is too low"):
        run(time={"end": 900, "max_step": 30}, **keys)


@pytest.mark.parametrize(("end", "leak"), [(3e6, 0), (86400, 1)], ids=["in a month", "beside a leak"])
def test_no_puff_is_stepped_over(run, at, end, leak):
    Path("puff.csv").write_text("time (s),rate (kg/s)\n50000,0\n50001,1\n50002,0\n")
    sources = [{"where": at((30, 30)), "rate": "puff.csv"}, {"where": at((20, 2)), "rate": leak}]
    gauge = run(time={"end": end}, source=sources, mesh={"cell_size": 2}).summary["species"]["pollutant"]["gauges"]
    t = np.linspace(1, 100, 1000)
    exact = (np.exp(-((40 - t) ** 2 + 25) / (4 * t)) / (4 * np.pi * t)).max()
    assert gauge["downwind"]["peak"] - gauge["downwind"]["final"] == pytest.approx(exact, rel=0.05)


def test_more_mass_than_was_put_in_is_a_failure(run, monkeypatch):
    monkeypatch.setattr(Substance, "decay", -0.2)  # growth stands in for an instability
    with pytest.raises(ddflood.SimulationError, match="more than was ever put in"):
        run(time={"end": 60, "max_step": 1}, mesh={"cell_size": 5})


def test_a_flux_on_all_sides_passes_over_the_windward_one(run):
    keys = {"source": [], "mesh": {"cell_size": 5}}
    rim = [{"where": side, "flux": 1e-3} for side in ("north", "south", "east")]
    one, three = (run(boundary=sides, **keys).summary["species"] for sides in ([{"where": "all", "flux": 1e-3}], rim))
    assert one["pollutant"]["gauges"]["downwind"] == pytest.approx(three["pollutant"]["gauges"]["downwind"])
    with pytest.warns(UserWarning, match="takes out more pollutant than there is"):
        run(boundary=[{"where": "north", "flux": -1e-3}], **keys)


def test_error_control_stops_at_the_limit_of_steps(run):
    with pytest.raises(ddflood.SimulationError, match="20 steps reach only"):
        run(time={"end": 3600}, limits={"steps": 20}, mesh={"cell_size": 5})


def test_heights_from_openstreetmap(tmp_path):
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
    nodes = [
        f'<node id="{4 * k + n + 1}" lon="{7 + 1e-4 * (2 * k + x)}" lat="{43 + 1e-4 * y}"/>'
        for k in range(3)
        for n, (x, y) in enumerate(corners)
    ]
    tags = ['<tag k="height" v="12.5 m"/><tag k="building:levels" v="2"/>', '<tag k="building:levels" v="5"/>', ""]
    rings = ["".join(f'<nd ref="{4 * k + n % 4 + 1}"/>' for n in range(5)) for k in range(3)]
    ways = [f'<way id="{k + 1}">{rings[k]}<tag k="building" v="yes"/>{tags[k]}</way>' for k in range(3)]
    (path := tmp_path / "a.osm").write_text(f'<?xml version="1.0"?><osm version="0.6">{"".join(nodes + ways)}</osm>')
    assert ddflood.transport.Buildings.read(path, "height", default=7).heights.tolist() == [12.5, 7, 7]
    assert heights_of(meshing.read_features(path, kind="buildings"), None) == pytest.approx(
        [12.5, 15, np.nan], nan_ok=True
    )
    with pytest.raises(ValueError, match="2 of the 3 buildings have no height"):
        ddflood.transport.Buildings.read(path, "height")


def test_what_the_box_or_the_grid_spoils_is_told(run, at, write_features):
    with pytest.warns(UserWarning, match="100% of the pollutant is lost by the windward side"):
        run(source=[{"where": at((0, 30)), "rate": 1}], mesh={"cell_size": 5})
    write_features("dam.geojson", shapely.box(60, -5, 66, 65))
    with pytest.warns(UserWarning, match="close 2,040 m² off from the wind|windward") as told:
        run(domain__buildings="dam.geojson", domain__solid=True, gauges=None, mesh={"cell_size": 5})
    assert len(told) == 2
    write_features("rows.geojson", *(shapely.box(x, 10, x + 4, 50) for x in range(40, 68, 7)))
    with pytest.warns(UserWarning, match="narrower than a cell of 5 m"):
        run(domain__buildings="rows.geojson", mesh={"cell_size": 5})


@pytest.mark.filterwarnings("ignore:1 buildings have no")
def test_a_vent_may_be_on_a_solid_roof(run, at):
    domain = {"bounds": [X0, Y0, X0 + 100, Y0 + 60], "height": 20, "buildings": "houses.geojson", "solid": True}
    result = run(domain=domain, source=[{"where": at((50, 25)), "height": 8, "rate": 2}], mesh={"cell_size": 5})
    assert result.summary["species"]["pollutant"]["mass"]["outflow"] == pytest.approx(2)


@pytest.mark.filterwarnings("ignore:.*oscillates")
@pytest.mark.parametrize("solid", [False, True])
def test_the_files_of_a_chain_among_buildings_in_3d(run, columns, at, solid):
    Path("leak.csv").write_text("time (s),rate (g/s)\n0,1000\n20,0\n")
    domain = {"bounds": [X0, Y0, X0 + 100, Y0 + 60], "height": 20, "buildings": "houses.geojson", "solid": solid}
    species = [
        {"name": "a", "half_life": 10},
        {"name": "b", "parent": "a", "yields": 0.5},
        {"name": "c", "parent": "a", "yields": 0.5},
    ]
    sources = [
        {"where": at((20, 25), (30, 25), (30, 35)), "rate": "leak.csv"},
        {"where": at((20, 10), (20, 50)), "rate": 0.1, "height": 4},
    ]
    with pytest.warns(UserWarning, match="1 buildings have no"):
        result = run(
            domain=domain,
            species=species,
            source=sources,
            diffusion={},
            mesh={"cell_size": 5},
            time={"end": 25, "output_every": 10, "max_step": 2},
        )
    a, b, c = (result.summary["species"][name]["mass"] for name in "abc")
    assert (a["released"], b["produced"] + c["produced"]) == pytest.approx((12.5, a["decayed"]))
    assert max(abs(columns(result.folder / "balance.csv")[f"{name}_error"]).max() for name in "abc") < 1e-7
    assert sorted(path.name for path in result.folder.iterdir()) == result.summary["files"]

    with netCDF4.Dataset(result.folder / "concentration.nc") as file:
        last = file["concentration_b"][-1].filled(np.nan)
        assert (file["time"][:].tolist(), last.shape, file["x"][0]) == ([0, 10, 20, 25], (9, 13, 21), X0)
        assert (np.isnan(last[1, 5, 10]), np.isnan(last[4, 5, 10])) == (solid, False)
    arrays = {
        array.get("Name"): array.text
        for array in ElementTree.parse(result.folder / "concentration.vti").iter("DataArray")
    }
    assert np.array_equal(np.frombuffer(b64decode(arrays["concentration_b"])[8:], "<f4"), last.ravel(), equal_nan=True)
    with rasterio.open(result.folder / "max_concentration_a.tif") as file:
        gauge, house = (value[0] for value in file.sample([(X0 + 70, Y0 + 35), (X0 + 50, Y0 + 25)]))
        assert (file.crs.to_epsg(), house) == (2154, -9999)
    assert gauge == pytest.approx(result.summary["species"]["a"]["gauges"]["downwind"]["peak"], rel=0.1)


@pytest.mark.parametrize("solid", [False, True])
def test_a_background_is_only_added(run, solid):
    keys = {"domain__buildings": "houses.geojson", "domain__solid": solid, "mesh__cell_size": 2}
    clean, over = (run(species=[{"name": "a", "background": c}], **keys).summary["species"]["a"] for c in (0, 0.25))
    assert (over["mass"], over["max_concentration"]) == (
        clean["mass"],
        pytest.approx(clean["max_concentration"] + 0.25),
    )
    assert abs(over["mass"]["error"]) < 1e-9


def test_solid_buildings_keep_a_constant_and_close_their_courtyards(run, write_features):
    """A source over all the ground would fill a courtyard without end."""
    write_features(
        "block.geojson", shapely.box(40, 10, 60, 30) - shapely.box(47, 17, 53, 23), shapely.box(93, 40, 110, 47)
    )
    keys = {"domain__buildings": "block.geojson", "domain__solid": True, "mesh__cell_size": 2.5}
    assert run(source=[{"where": "all", "rate": 1}], **keys).summary["species"]["pollutant"]["max_concentration"] < 0.2
    uniform = run(source=[], boundary=[{"where": "west", "concentration": 1}], **keys).summary["species"]["pollutant"]
    assert (uniform["max_concentration"], uniform["gauges"]["downwind"]["final"]) == pytest.approx((1, 1))


def test_a_result_that_is_all_oscillation_is_a_failure(run):
    with pytest.raises(ddflood.SimulationError, match="no good"):
        run(
            solver__supg=False,
            diffusion__coefficient=1e-4,
            mesh__cell_size=5,
            boundary=[{"where": "east", "concentration": 0}],
        )


def test_keys_that_do_nothing_are_told(run, at):
    with pytest.warns(UserWarning) as told:  # noqa: PT030
        run(source=[{"where": at((50, 30), (500, 30)), "rate": 1, "height": 50}], mesh={"cell_size": 20})
    for part in ("source[0].height does nothing in plan", "under 4 cells", "reaches beyond the domain"):
        assert any(part in str(warning.message) for warning in told)


def test_boundaries_and_the_scenario_as_run(run):
    sides = [{"where": "west", "concentration": "2 mg/l"}, {"where": "east", "flux": 1e-3}]
    first = run(source=[], wind={"speed": 0}, boundary=sides, mesh={"cell_size": 10})
    again = ddflood.transport.simulate(first.folder / "scenario-as-run.toml")
    assert again.summary["species"]["pollutant"]["gauges"]["downwind"]["final"] == pytest.approx(0.002 + 0.07)


@pytest.mark.parametrize(("name", "keys"), [((), "mesh.cell_size=16"), (("streets",), "time.end=600")])
def test_the_built_in_scenarios(cli, tmp_path, name, keys):
    done = cli("transport", *name, "-o", tmp_path, "--set", keys, *("--set", "time.max_step=12") * len(name))
    assert (done.exit_code, "Results are in" in done.stdout) == (0, True)
    for species in json.loads((tmp_path / "summary.json").read_text("utf-8"))["species"].values():
        assert abs(species["mass"]["error"]) < 1e-7 * species["mass"]["stored"]
        assert 0 < species["mass"]["stored"] < 0.02 * 1200  # all that the larger source gives
    assert "--overwrite" in cli("transport", *name, "-o", tmp_path).stderr


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (["wind.sped=1"], 'nearest known one is "speed"'),
        (["wind.direction=up"], "point of the compass"),
        (["diffusion={}"], "diffusion.coefficient: is missing"),
        (["source.0.where=[1,2]"], "outside the domain"),
        (["source.0.species=lead"], "add a [[species]]"),
        (["source.0.rate=-1"], "0 or more"),
        (["domain.height=10", "source.0.height=11"], "above the domain's"),
        (
            ["domain.buildings=houses.geojson", "domain.solid=true", f"source.0.where=[{X0 + 50},{Y0 + 25}]"],
            "inside a building",
        ),
        (
            ["domain.buildings=houses.geojson", "domain.height=20", "domain.building_height=floors"],
            'no attribute "floors"',
        ),
        (["domain.buildings=houses.geojson", "time.end=10", "solver.method=dg"], "limits.steps"),
        (["solver.method=moving-basis"], "[time]"),
        (['boundary=[{where="west", flux=1}]'], "the wind enters by the west"),
        (
            ['species=[{name="a", background=1, half_life=9}]', 'boundary=[{where="west", concentration=0}]'],
            "excess decays",
        ),
        (["rain.intensity=5"], "it is for `ddflood simulate`"),
        (["wind.speed=0"], "no steady state"),
        (["mesh.cell_size=0.001"], "limits.nodes"),
        (['species=[{name="b", parent="a"}]'], "those above it"),
        (['species=[{name="../a"}]'], "only letters"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(run, cli, keys, cause):
    done = cli("transport", "field.toml", "-o", "out", *(part for key in keys for part in ("--set", key)))
    assert (done.exit_code, Path("out").exists()) == (2, False)
    assert cause in done.stderr
