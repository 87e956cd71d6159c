"""The maps, the extent and the buildings."""

import csv

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
import xugrid
from matplotlib.figure import Figure

import ddflood
from ddflood.io.extent import extent

X0, Y0 = 1044000, 6298000


def sampled(folder, name, *points):
    with rasterio.open(folder / f"{name}.tif") as file:
        assert (file.crs.to_epsg(), file.nodata, bool(file.tags()["formula"])) == (2154, -9999, True)
        return [float(value[0]) for value in file.sample([(X0 + x, Y0 + y) for x, y in points])]


def layer(path):
    meta, _, wkb, values = pyogrio.raw.read(path)
    return shapely.from_wkb(wkb), dict(zip(meta["fields"], values, strict=True)), meta


def test_a_tide_sets_arrival_and_duration(closed, basin):
    """The level rises by 0.5 m in 5 h and falls again. At x = 34.5 m it is 1 cm over the ground after 71 % of that."""
    (basin.parent / "tide.csv").write_text("time (h),level\n0,10\n5,10.5\n10,10\n")
    tide, time = [{"where": "west", "level": "tide.csv"}], {"end": "10 h", "output_every": "10 h", "max_step": 120}
    folder = closed(boundary=tide, time=time, output={"cell_size": 1}).folder
    places = (34.5, 10.5), (90, 10), (20, 30)  # flooded, dry, and in the house
    assert sampled(folder, "max_depth", *places) == pytest.approx([0.155, 0, -9999], abs=2e-3)
    assert sampled(folder, "max_level", *places) == pytest.approx([10.5, -9999, -9999], abs=2e-3)
    assert sampled(folder, "arrival_time", *places) == pytest.approx([0.71 * 18000, -9999, -9999], rel=0.01)
    assert sampled(folder, "duration", *places) == pytest.approx([0.58 * 18000, 0, -9999], rel=0.02)
    polygons, _, meta = layer(folder / "flood_extent.gpkg")
    assert (len(polygons), meta["crs"], len(polygons[0].geoms[0].interiors)) == (1, "EPSG:2154", 1)
    assert polygons[0].area == pytest.approx(60 * 49 - 400, rel=0.03)


def test_speed_and_hazard_in_uniform_flow(closed):
    depth = (0.1 * 0.03 / 0.1) ** 0.6
    ends = [{"where": "east", "discharge": 6}, {"where": "west", "outflow": "normal"}]
    domain = {"bounds": [X0, Y0, X0 + 100, Y0 + 60], "terrain": "terrain.tif"}
    folder = closed(domain=domain, boundary=ends, initial={"depth": depth}).folder
    assert sampled(folder, "max_speed", (50, 30)) == pytest.approx([0.1 / depth], rel=0.01)
    assert sampled(folder, "max_hazard", (50, 30)) == pytest.approx([0.1 + 0.5 * depth], rel=0.01)


def test_more_output_changes_no_map_and_no_frame_exceeds_one(basin, every_process):
    bare = {"section": [], "time": {"end": 1800, "output_every": 1800}}
    few, many = (
        xugrid.open_dataset(ddflood.simulate(basin, overrides=every_process | more).folder / "results.nc")
        for more in (bare, {"time.output_every": 7})
    )
    for name in ("max_depth", "max_speed", "max_hazard", "arrival_time", "duration"):
        assert np.array_equal(few[name], many[name], equal_nan=True)
    assert (many["depth"].values <= many["max_depth"].values + 1e-6).all()
    assert (np.hypot(many["velocity_x"], many["velocity_y"]).values <= many["max_speed"].values + 1e-6).all()


def test_the_extent_is_matplotlibs_filled_contour(town_mesh):
    depth = np.random.default_rng(0).uniform(-0.02, 0.06, len(town_mesh.points)).clip(0)
    contour = Figure().subplots().tricontourf(*town_mesh.points.T, town_mesh.triangles, depth, [0.01, 1])
    rings = [shapely.LinearRing(ring) for ring in contour.get_paths()[0].to_polygons()]
    theirs = sum(shapely.Polygon(ring).area * (1 if ring.is_ccw else -1) for ring in rings)
    ours = extent(town_mesh, depth, 0.01)
    assert shapely.is_valid(ours).all()
    assert (len(ours), shapely.area(ours).sum()) == (
        sum(ring.is_ccw for ring in rings),
        pytest.approx(theirs, rel=1e-5),
    )


def test_each_building_has_its_own_water_and_attributes(basin, write_features):
    """A terrace runs up the slope, out of the lake. One house is shut in, and one is outside the domain."""
    terrace = [shapely.box(x, 20, x + 15, 40) for x in (10, 25, 40, 55)]
    others = [shapely.box(15, 25, 20, 30), shapely.box(200, 0, 210, 10)]
    names, floors = ["=1+1", "Léa", None, "d", "in", "out"], [1, None, 3, 4, 5, 6]
    write_features("houses.geojson", *terrace, *others, name=names, floors=floors, max_depth=[9.5] * 6, fid=[7] * 6)
    result = ddflood.simulate(basin)
    shapes, columns, meta = layer(result.folder / "building_exposure.gpkg")
    assert result.summary["buildings"] == {"count": 5, "flooded": 3, "not_modelled": 1}
    assert shapely.area(shapes).tolist() == [300] * 4 + [25]
    assert columns["max_depth"] == pytest.approx([0.4, 0.25, 0.1, 0, np.nan], abs=4e-3, nan_ok=True)
    assert columns["max_level"] == pytest.approx([10.5] * 3 + [np.nan] * 2, abs=4e-3, nan_ok=True)
    assert (np.diff(columns["arrival_s"][:3]) > 0).all()
    assert (columns["name"].tolist(), columns["max_depth_"][0], columns["fid"][0]) == (names[:5], 9.5, 7)
    assert dict(zip(meta["fields"], meta["dtypes"], strict=True))["floors"].startswith("int")
    with (result.folder / "building_exposure.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [(row["name"], row["floors"]) for row in rows[:3]] == [("'=1+1", "1"), ("Léa", ""), ("", "3")]
    assert rows[3]["arrival_s"] == ""


@pytest.mark.parametrize(("plume", "lowest", "top"), [(1.0, 0.03, 30), (1e-3, 1e-5, 10)])
def test_a_sharp_peak_does_not_hide_its_plume(plume, lowest, top):
    from ddflood.apps.maps import concentration_bounds

    bounds = concentration_bounds(np.array([50, *[plume] * 20, *[0] * 500, np.nan]))
    assert (bounds[0], bounds[-1]) == (lowest, top)
