"""Rain, inflows and losses. The basin's outline is 6,000 m², of which a house takes 400."""

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import shapely
import xugrid
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import ddflood
import meshing
from ddflood.core.series import Hyetograph

X0, Y0 = 1044000, 6298000
FLAT = {"bounds": [X0, Y0, X0 + 100, Y0 + 60], "terrain": 0}


def last_frame(result):
    data = xugrid.open_dataset(result.folder / "results.nc")
    return data.ugrid.grid, data["depth"].values[-1]


@pytest.mark.parametrize("method", ["newton", "trefftz-galerkin"])
def test_a_closed_town_keeps_all_the_rain_on_its_outline(tmp_path, method):
    town = {"domain.synthetic.size": [300, 400], "boundary": [], "initial": {}, "solver.method": method}
    result = ddflood.simulate(output=tmp_path, overrides=town | {"rain.intensity": 60, "time.end": 600})
    volume, (grid, depth) = result.summary["volume"], last_frame(result)
    assert result.summary["mesh"]["area_m2"] < 0.8 * 300 * 400
    assert (volume["stored"], volume["rain"]) == pytest.approx((0.01 * 300 * 400,) * 2, rel=1e-11)
    assert (grid.area * depth[grid.face_node_connectivity].mean(axis=1)).sum() == pytest.approx(1200, rel=1e-6)


def test_rain_is_not_scaled_up_to_hide_roofs_that_were_lost(closed, monkeypatch):
    monkeypatch.setattr(meshing.Domain, "buildings", property(lambda _: np.array([shapely.box(0, 0, 10, 10)])))
    with pytest.warns(UserWarning, match="cover 5,700 m² of the outline's 6,000 m²"):
        assert closed(rain={"intensity": 60}).summary["volume"]["rain"] == pytest.approx(57)


def test_the_summary_says_what_the_tolerance_has_left(closed):
    tables = {"inflow": [{"where": "all", "discharge": 1}], "time": {"end": 300, "step": 30}, "solver__relax": False}
    rough, fine = (closed(**tables, solver__tolerance=value).summary["solver"] for value in (0.05, 1e-7))
    assert 0 < fine["max_residual_m3"] < 5600 * 1e-7 < rough["max_residual_m3"] < 5600 * 0.05
    assert (rough["steps"], fine["limited_m3"]) == pytest.approx((10, 0), abs=1e-3)


def test_a_longest_step_from_a_scenario(closed, columns):
    steps = columns(closed(rain={"intensity": 1}, time={"end": 600, "longest_step": 7}).folder / "steps.csv")["step"]
    assert steps[0] < 1
    assert steps.max() == pytest.approx(7)


def test_a_roof_and_its_courtyard_drain_to_their_own_side_of_a_wall(closed, write_features, at):
    write_features("houses.geojson", shapely.box(10, 20, 30, 40).difference(shapely.box(15, 25, 25, 35)))
    wall = [{"where": at((50, 0), (50, 60))}]
    result = closed(domain__terrain=0, domain__courtyards="filled", rain={"intensity": 60}, wall=wall)
    grid, depth = last_frame(result)
    assert depth[grid.node_x > X0 + 50] == pytest.approx(0.01 * 3000 / (3000 - 9), rel=0.02)
    assert np.median(depth[grid.node_x < X0 + 50]) == pytest.approx(0.01 * 3000 / (3000 - 409), rel=0.02)


def test_no_step_jumps_over_a_short_burst(closed, basin, columns):
    (basin.parent / "rain.csv").write_text("time,intensity\n0,0\n40000,360\n40300,0\n")
    late = closed(rain={"intensity": "rain.csv"}, time={"end": 86400})
    (basin.parent / "rain.csv").write_text("time,intensity\n0,360\n300,0\n")
    fine = closed(rain={"intensity": "rain.csv"}, time={"end": 400, "max_step": 1})
    assert late.summary["volume"]["stored"] == pytest.approx(0.03 * 6000, rel=1e-11)
    assert {40000, 40300} <= set(columns(late.folder / "steps.csv")["time"])
    peaks = [result.summary["gauges"]["high"]["peak_depth"] for result in (late, fine)]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.1)


@given(st.floats(-5, 30), st.floats(0.01, 30))
def test_rain_is_integrated_exactly(start, length):
    rain = Hyetograph(np.array([0.0, 1, 7, 20]), np.array([[3.0], [0], [2], [5]]))
    total = np.interp([start, start + length], [0, 1, 7, 20, 100], [0, 3, 3, 29, 429])
    assert rain.mean(start, start + length) * length == pytest.approx(np.diff(total), abs=1e-9)


def test_rain_that_never_stops_is_pointed_out(closed, basin):
    (basin.parent / "rain.csv").write_text("time,intensity\n0,10\n300,20\n")
    with pytest.warns(UserWarning, match="20 mm/h, goes on"):
        closed(rain={"intensity": "rain.csv"})


def write_grid(path, x, y, values, units, *, names=("x", "y"), times=(0, 5, 10), bounds=None, transposed=False):
    with netCDF4.Dataset(path, "w") as file:
        for name, axis in (("time", times), (names[0], x), (names[1], y)):
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", (name,))[:] = axis
        file["time"].units = "minutes since 2020-10-02 12:00:00"
        if bounds:
            file.createDimension("two", 2)
            file.createVariable("spans", "f8", ("time", "two"))[:] = bounds
            file["time"].bounds = "spans"
        order = (names[0], "time", names[1]) if transposed else ("time", names[1], names[0])
        rain = file.createVariable("precipitation", "f4", order, fill_value=-1)
        rain[:], rain.units = np.transpose(values, (2, 0, 1)) if transposed else values, units


@pytest.mark.parametrize("form", ["mm/h", "flux", "degrees", "amounts", "transposed"])
def test_rain_on_a_grid(closed, basin, at, form):
    """For five minutes, 120 mm/h fall on the south-east quarter; for five more, 60 mm/h on the north-east."""
    rates, x, y = np.zeros((3, 2, 2)), [X0 + 25, X0 + 75], [Y0 + 45, Y0 + 15]
    rates[0, 1, 1], rates[1, 0, 1] = 120, 60
    if form == "degrees":
        lon, lat = pyproj.Transformer.from_crs(2154, 4326, always_xy=True).transform(X0 + 50, Y0 + 30)
        write_grid("rain.nc", [lon - 0.01, lon + 0.01], [lat + 0.01, lat - 0.01], rates, "mm h-1", names=("lon", "lat"))
    elif form == "amounts":
        write_grid("rain.nc", x, y, rates / 12, "kg m-2", times=(5, 10, 15), bounds=[(0, 5), (5, 10), (10, 15)])
    elif form == "flux":
        write_grid("rain.nc", x, y, rates / 3600, "kg m-2 s-1")
    else:
        write_grid("rain.nc", x, y, rates, form.replace("transposed", "mm/hr"), transposed=form == "transposed")
    wall = [{"where": at((45, 0), (45, 60))}]
    result = closed(rain={"intensity": "rain.nc"}, time={"end": 900}, wall=wall, mesh={"max_area": 1})
    grid, depth = last_frame(result)
    assert result.summary["volume"]["stored"] == pytest.approx(1500 * 0.015, rel=0.04)
    assert not depth[grid.node_x < X0 + 45].any()
    assert str(xugrid.open_dataset(result.folder / "results.nc")["time"].values[-1]).startswith("2020-10-02T12:15")


@pytest.mark.parametrize(
    ("x", "value", "units", "cause"),
    [(X0 + 500, 1, "mm/h", "does not cover"), (X0, -1, "mm/h", "missing or negative"), (X0, 1, "dBZ", "dBZ")],
)
def test_a_bad_grid_is_refused(closed, x, value, units, cause):
    write_grid("rain.nc", [x + 25, x + 75], [Y0, Y0 + 60], np.full((3, 2, 2), value), units)
    with pytest.raises(ddflood.InputError, match=cause):
        closed(rain={"intensity": "rain.nc"})


@pytest.mark.parametrize("points", [[(70, 30)], [(70, 10), (70, 50)], [(60, 20), (80, 20), (80, 40), (60, 40)]])
def test_an_inflow_enters_where_it_is_put(closed, at, points):
    result = closed(domain=FLAT, inflow=[{"where": at(*points), "discharge": "100 l/s"}], time={"end": 5})
    grid, depth = last_frame(result)
    weights = grid.area * depth[grid.face_node_connectivity].mean(axis=1)
    assert result.summary["volume"]["stored"] == pytest.approx(0.5, rel=1e-11)
    assert np.average(grid.centroids, 0, weights) == pytest.approx(at((70, 30))[0], abs=0.7, rel=0)


def test_an_inflow_in_a_wall_moves_and_one_far_away_is_named(closed, at):
    with pytest.warns(UserWarning, match='inflow "spring" is moved 1.0 m'):
        closed(inflow=[{"name": "spring", "where": at((11, 30)), "discharge": 0.1}])
    with pytest.raises(ddflood.InputError, match=r'inflow\[0\] "spring".* 400 m outside the domain'):
        closed(inflow=[{"name": "spring", "where": at((500, 30)), "discharge": 0.1}])


def test_a_constant_rate_empties_a_pond_and_no_more(closed, columns):
    result = closed(domain=FLAT, initial={"depth": "5 mm"}, infiltration={"rate": 60})
    balance = columns(result.folder / "balance.csv")
    steps = np.isin(balance["time"], columns(result.folder / "steps.csv")["time"])
    assert balance["infiltration"][steps] == pytest.approx(np.minimum(balance["time"][steps] / 10, 30), abs=1e-9)
    assert balance["stored"].min() == balance["stored"][-1] == 0


def test_green_ampt_under_a_pond(closed):
    """K t = F − S ln(1 + F / S), with S = ψ Δθ."""
    soil = {"rate": 10, "suction": "110 mm", "deficit": 0.4}
    volume = closed(domain=FLAT, initial={"depth": 0.2}, infiltration=soil, time={"end": 7200}).summary["volume"]
    assert volume["losses"] / 6000 == pytest.approx(
        brentq(lambda F: F - 0.044 * np.log1p(F / 0.044) - 0.02, 0, 1), 1e-6
    )


def test_green_ampt_ponds_when_the_formula_says(closed, columns):
    """Under rain R, at t = K S / (R (R − K))."""
    soil, time = {"rate": 10, "suction": 0.11, "deficit": 0.4}, {"end": 900, "max_step": 5}
    balance = columns(closed(domain=FLAT, rain={"intensity": 60}, infiltration=soil, time=time).folder / "balance.csv")
    assert balance["time"][np.argmax(balance["stored"] > 1e-9)] == pytest.approx(3600 * 10 * 44 / (60 * 50), abs=10)


def test_rain_under_the_capacity_of_the_drains_never_floods(closed):
    boundary = [{"where": "all", "outflow": "free"}]
    summary = closed(rain={"intensity": 20}, drains={"capacity": 21}, boundary=boundary).summary
    assert summary["volume"]["drains"] == pytest.approx(20, rel=1e-6)
    assert summary["max_depth_m"] < 1e-6


def test_a_stream_soaks_away_on_the_area_that_its_discharge_fills(closed, at):
    """Q / f is 2,400 m², or 40 m of the slope, however long the steps."""
    inlet = [{"where": "east", "discharge": 2400 * 50 / 3.6e6}]
    result = closed(boundary=inlet, infiltration={"rate": 50}, time={"end": 14400, "max_step": 900})
    grid, depth = last_frame(result)
    assert np.percentile(grid.node_x[depth > 1e-5], 2) - X0 == pytest.approx(60, abs=4)


def test_zones_override_in_order(closed, at):
    zones = [{"where": at((0, 0), (80, 0), (80, 60), (0, 60)), "rate": 30}]
    zones.append({"where": at((0, 0), (50, 0), (50, 60), (0, 60)), "rate": 0})
    result = closed(domain=FLAT, initial={"depth": 0.1}, infiltration={"rate": 6, "zones": zones}, mesh={"max_area": 1})
    assert result.summary["volume"]["infiltration"] == pytest.approx(60 * (30 * 0.005 + 20 * 0.001), rel=0.01)


@pytest.mark.parametrize("given", ["zone", "raster"])
def test_friction_sets_the_normal_depth(closed, at, given):
    """h = (q n / √S)^0.6."""
    with rasterio.open(
        "n.tif", "w", "GTiff", 2, 2, 1, "EPSG:2154", rasterio.Affine(60, 0, X0, 0, -40, Y0 + 70), "float64"
    ) as n:
        n.write(np.full((2, 2), 0.08), 1)
    friction = {"manning": "n.tif"} if given == "raster" else {"zones": [{"where": "all", "manning": 0.08}]}
    ends = [{"where": "east", "discharge": 6}, {"where": "west", "outflow": "normal"}]
    domain = {"bounds": FLAT["bounds"], "terrain": "terrain.tif"}
    result = closed(domain=domain, friction=friction, boundary=ends, time={"end": 1800})
    assert last_frame(result)[1] == pytest.approx(0.08**0.6, rel=0.01)


def test_a_normal_outflow_on_flat_ground_asks_for_a_slope(closed):
    with pytest.raises(ddflood.InputError, match="give the slope"):
        closed(domain=FLAT, boundary=[{"where": "west", "outflow": "normal"}])


def test_a_wet_start_from_a_raster(closed):
    volume = closed(domain=FLAT | {"terrain": 10}, initial={"level": "terrain.tif"}, crs="EPSG:2154").summary["volume"]
    assert (volume["initial"], volume["stored"]) == pytest.approx((0.5 * 6000,) * 2)


@pytest.mark.parametrize("method", ["newton", "nks", "two-step", "raspen", "anderson", "trefftz-galerkin"])
def test_the_balance_closes_with_every_process_on(basin, every_process, columns, method):
    result = ddflood.simulate(basin, overrides=every_process | {"solver.method": method})
    volume, meters = result.summary["volume"], result.summary["discharges"]
    assert min(volume[term] for term in ("initial", "inflow", "rain", "outflow", "infiltration", "drains")) > 1
    assert np.abs(columns(result.folder / "balance.csv")["error"]).max() < 1e-10 * volume["inflow"]
    through = sum(meter["volume"] for meter in meters.values() if meter["kind"] == "boundary")
    assert through + 0.3 * 1800 == pytest.approx(volume["inflow"] - volume["outflow"], rel=1e-10)
    assert last_frame(result)[1].min() >= 0
    if method != "trefftz-galerkin":
        direct = ddflood.simulate(basin, overrides=every_process).summary
        assert volume["stored"] == pytest.approx(direct["volume"]["stored"], rel=0.01)
        assert min(abs(meter["peak"]) for meter in meters.values()) > 0.005


@pytest.mark.parametrize("columns", [10, 6], ids=["no-data", "rim"])
def test_an_initial_raster_ends_where_its_data_do(closed, columns):
    """It has 1 on the western 60 m, but for the house of 400 m²."""
    cells = np.ones((6, columns))
    cells[:, 6:] = cells[2:4, 1:3] = -9999
    place = rasterio.Affine(10, 0, X0, 0, -10, Y0 + 60)
    with rasterio.open("west.tif", "w", "GTiff", columns, 6, 1, "EPSG:2154", place, "float64", -9999) as file:
        file.write(cells, 1)
    wet = closed(initial={"depth": "west.tif"}, time={"end": 1}, mesh={"max_area": 2}).summary
    dyed = closed(initial={"depth": 1}, time={"end": 1}, tracer=[{"name": "a", "initial": "west.tif"}]).summary
    assert wet["volume"]["initial"] == pytest.approx(3200, rel=0.01)
    assert dyed["tracers"]["a"]["mass"]["initial"] == pytest.approx(3200, rel=0.05)


def test_a_discharge_passes_over_a_sealed_scrap_of_ground(closed, write_features):
    """A yard of 8 m² opens only onto the inlet. The lake of 60 m³ is a wedge, 0.14 m at its deepest."""
    write_features("houses.geojson", shapely.box(-5, 20, 4, 30) - shapely.box(-5, 23, 2, 27))
    with pytest.warns(UserWarning, match="passes over ground that buildings seal off"):
        summary = closed(boundary=[{"where": "west", "discharge": 0.1}]).summary
    assert (summary["volume"]["stored"], summary["max_depth_m"]) == (pytest.approx(60), pytest.approx(0.145, abs=0.01))


def test_a_run_starts_from_the_maps_of_another(closed):
    first = closed(initial={"level": 10.25}, time={"end": 1})
    for key in ("depth", "level"):
        again = closed(initial={key: str(first.folder / f"max_{key}.tif")}, time={"end": 1})
        assert again.summary["volume"]["initial"] == pytest.approx(first.summary["volume"]["initial"], rel=0.02)
