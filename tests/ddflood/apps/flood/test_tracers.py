from pathlib import Path

import netCDF4
import numpy as np
import pytest
import rasterio
from scipy.linalg import expm

import ddflood
from ddflood.flood.tracers.decay import exponential

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def flooded(result, name):
    with netCDF4.Dataset(result.folder / "results.nc") as file:
        return file[f"concentration_{name}"][:][file["depth"][:] > 0.0101]


def moved(mass):
    return mass["initial"] + mass["inflow"] + mass["spilt"] + mass["produced"]


@pytest.mark.parametrize("method", ["newton", "trefftz-galerkin"])
def test_with_every_process(basin, every_process, at, columns, method):
    Path("brook.csv").write_text("time (s),concentration (mg/l)\n0,2000\n900,5000\n")
    sources = {"all": 3, "brook": "brook.csv", "inflow[0]": 4, "rain": 2.5}
    spills = [{"where": at((90, 50)), "mass": "2 t", "start": 100, "duration": "5 min"}]
    tracers = [
        {"name": "one", "initial": 1, "concentration": 1, "diffusivity": 0.2},
        {"name": "mixed", "initial": 2, "concentration": sources, "diffusivity": 30},
        {"name": "oil", "spill": spills, "half_life": 600},
        {"name": "tar", "parent": "oil", "yields": 0.5},
    ]
    plain, result = (
        ddflood.simulate(basin, overrides=every_process | {"tracer": t, "solver.method": method}) for t in ([], tracers)
    )
    water, (one, mixed, oil, tar) = (
        result.summary["volume"],
        (each["mass"] for each in result.summary["tracers"].values()),
    )
    assert water == pytest.approx(plain.summary["volume"], rel=0.05, abs=1e-8)  # the steps are shorter
    assert (one["stored"], one["inflow"] - one["outflow"] - one["losses"]) == pytest.approx(
        (water["stored"], water["stored"] - water["initial"])
    )
    assert one["losses"] == pytest.approx(water["losses"])
    assert (oil["spilt"], tar["produced"]) == pytest.approx((2000, oil["decayed"] / 2))
    balance = columns(result.folder / "tracer_balance.csv")
    for name, mass in zip(result.summary["tracers"], (one, mixed, oil, tar), strict=True):
        assert abs(balance[f"{name}_error"]).max() < 1e-11 * moved(mass)
    assert (set(flooded(result, "one").tolist()), flooded(result, "oil").min() >= 0) == ({1.0}, True)
    assert 2 <= flooded(result, "mixed").min() < 3 < flooded(result, "mixed").max() <= 5
    assert (
        columns(result.folder / "tracer_gauges.csv")["one_low"][-1]
        == result.summary["tracers"]["one"]["gauges"]["low"]["peak"]
        == 1
    )
    with rasterio.open(result.folder / "max_concentration_one.tif") as file:
        assert file.read(1).max() == 1
    assert "<html" in ddflood.report(result.folder).read_text("utf-8")


@pytest.mark.parametrize("step", [2, 100], ids=["sweeps", "implicit"])
def test_a_spill_in_still_water_spreads_as_a_gaussian_and_decays(closed, at, step):
    """Its variance grows by 2 D t along each axis. It dissolves in the middle of the first step."""
    tracer = {"name": "dye", "diffusivity": 0.5, "half_life": 2000, "spill": [{"where": at((50, 50)), "mass": 8}]}
    domain, clock = (
        {"bounds": np.ravel(at((-30, -30), (130, 130))).tolist(), "terrain": 0},
        {"end": 100, "max_step": step},
    )
    result = closed(domain=domain, initial={"depth": 1}, time=clock, tracer=[tracer], mesh={"max_area": 3})
    with netCDF4.Dataset(result.folder / "results.nc") as file:
        file.set_auto_mask(False)
        points, corners, c = (
            np.column_stack([file["node_x"], file["node_y"]]) - at((50, 50)),
            file["face_nodes"][:],
            file["concentration_dye"][-1],
        )
    areas = np.abs(np.linalg.det(points[corners[:, 1:]] - points[corners[:, :1]])) / 6
    masses = c * np.bincount(corners.ravel(), areas.repeat(3))
    assert (masses.sum(), masses @ points**2 / masses.sum()) == (
        pytest.approx(8 * 0.5 ** ((100 - step / 2) / 2000), rel=1e-6),
        pytest.approx([100, 100], rel=0.03),
    )


def test_a_front_moves_with_the_water(closed, at, columns):
    """In a uniform channel, dye that enters at 600 s is half way up at x after a further x h / q."""
    Path("dye.csv").write_text("time,concentration\n600,0\n601,1\n")
    Path("mid.csv").write_text("name,x,y\nmid,{},{}\n".format(*at((40, 30))[0]))
    sides = [{"name": "river", "where": "east", "discharge": 6}, {"where": "west", "outflow": "normal", "slope": 0.01}]
    domain = {"bounds": np.ravel(at((0, 0), (100, 60))).tolist(), "terrain": "terrain.tif"}
    tracer = [{"name": "dye", "concentration": {"river": "dye.csv"}}]
    result = closed(
        domain=domain, boundary=sides, tracer=tracer, gauges={"file": "mid.csv"}, time={"end": 800, "max_step": 2}
    )
    table, depth = columns(result.folder / "tracer_gauges.csv"), (0.1 * 0.03 / 0.01**0.5) ** 0.6
    assert np.interp(0.5, table["dye_mid"], table["time"]) - 600 == pytest.approx(60 * depth / 0.1, rel=0.05)


def test_steps_meet_a_late_spill_in_calm_water(closed, at):
    tracer = {"name": "brief", "half_life": 60, "spill": [{"where": at((5, 5)), "mass": 1000, "start": 590}]}
    mass = closed(initial={"level": 11.5}, tracer=[tracer]).summary["tracers"]["brief"]["mass"]
    assert mass["stored"] == pytest.approx(1000 * 0.5 ** (10 / 60), rel=0.025)


def test_rain_washes_a_spill_off(closed, at):
    result = closed(rain={"intensity": 60}, tracer=[{"name": "dust", "spill": [{"where": at((70, 30)), "mass": 5}]}])
    assert result.summary["tracers"]["dust"]["mass"]["stored"] == pytest.approx(5)


def test_a_spill_waits_for_water(closed, at):
    with pytest.warns(UserWarning, match="5 kg of salt still lie"):
        result = closed(
            initial={"level": 10.2}, tracer=[{"name": "salt", "spill": [{"where": at((90, 30)), "mass": 5}]}]
        )
    assert result.summary["tracers"]["salt"]["mass"]["lying"] == pytest.approx(5)


def test_a_resumed_run_is_the_same_to_the_bit(basin, at):
    tracer = [{"name": "dye", "concentration": 1, "diffusivity": 1, "spill": [{"where": at((45, 30)), "mass": 9}]}]
    keys = {"tracer": tracer, "time.max_step": 5, "time.output_every": 50}
    whole = ddflood.simulate(basin, "whole", overrides=keys | {"time.end": 200})
    ddflood.simulate(basin, "parts", overrides=keys | {"time.end": 50})
    assert (
        ddflood.simulate(basin, "parts", overrides=keys | {"time.end": 200}, resume=True).summary["tracers"]
        == whole.summary["tracers"]
    )
    for name in ("tracer_balance.csv", "tracer_gauges.csv", "max_concentration_dye.tif"):
        assert Path("parts", name).read_bytes() == Path("whole", name).read_bytes()
    assert ddflood.simulate("whole/scenario-as-run.toml").summary["tracers"] == whole.summary["tracers"]


def test_a_spill_may_start_at_a_date(closed, at, columns):
    spill = {"where": at((50, 50)), "mass": 6, "start": "2024-03-31T15:34:00+01:00", "duration": 60}
    tables = {"tracer": [{"name": "oil", "spill": [spill]}], "initial": {"depth": 0.1}}
    result = closed(time={"end": 600, "start": "2024-03-31T14:30:00"}, **tables)
    balance = columns(result.folder / "tracer_balance.csv")
    assert balance["oil_spilt"] == pytest.approx(np.interp(balance["time"], [240, 300], [0, 6]))
    assert ddflood.simulate(result.folder / "scenario-as-run.toml").summary["tracers"] == result.summary["tracers"]
    with pytest.raises(ddflood.InputError, match="60 s before the run starts"):
        closed(time={"end": 600, "start": "2024-03-31T14:35:00"}, **tables)


def test_a_spill_decays_on_dry_ground_too(closed, at):
    """For two half-lives, less half of the step in which it is spilt."""
    oil = {"name": "oil", "half_life": 300, "spill": [{"where": at((50, 50)), "mass": 100}]}
    result = closed(tracer=[oil, {"name": "tar", "parent": "oil"}], time={"end": 600, "max_step": 10})
    left, tracers = 100 * 0.5 ** (595 / 300), result.summary["tracers"].values()
    masses = [[tracer["mass"][term] for term in ("lying", "error")] for tracer in tracers]
    assert masses == pytest.approx(np.array([[left, 0], [100 - left, 0]]), abs=1e-9)


def test_a_tracer_in_a_film_is_told(closed):
    result = closed(tracer=[{"name": "soot", "concentration": 1}], rain={"intensity": 0.1})
    assert "soot is only in water under 1 cm deep" in result.summary["warnings"][-1]


@pytest.mark.parametrize("scale", [1e-9, 0.3, 40, 1e5])
def test_the_exponential_is_scipys(scale):
    A = scale * np.array([[-1, 0, 0], [0.5, -1, 0], [0, 2, -1e-3]])
    assert exponential(A) == pytest.approx(expm(A), rel=1e-7, abs=1e-13)


@pytest.mark.parametrize(
    ("tracers", "cause"),
    [
        ([{"name": "a"}], "has no source"),
        ([{"name": "a", "concentration": {"rivr": 1}}], 'the nearest is "river"'),
        ([{"name": "a", "concentration": -1}], "0 or more"),
        ([{"name": "a", "spill": {"where": "all", "mass": 1}}], r"write \[\[tracer.spill\]\]"),
        ([{"name": "a b", "initial": 1}], "only letters"),
        ([{"name": "a", "initial": 1}, {"name": "A", "initial": 1}], "two are named"),
        ([{"name": "a", "initial": 1}, {"name": "b", "parent": "a"}], "needs a half_life"),
        ([{"name": "a", "spill": [{"where": "all", "mass": 1, "start": "2024-03-31"}]}], "give time.start"),
        ([{"name": "a", "spill": [{"where": "all", "mass": 1, "start": "14:30"}]}], "start: must be a date such as"),
        ([{"name": "a", "spill": [{"where": "all", "mass": 1, "start": -1}]}], r"spill\[0\].start: must be greater"),
        ([{"name": "a", "spill": [{"where": [0, 0], "mass": 1}]}], r"spill\[0\].*outside the domain"),
    ],
)
def test_bad_input_is_named(basin, tracers, cause):
    with pytest.raises(ddflood.InputError, match=cause):
        ddflood.simulate(basin, overrides={"tracer": tracers})
