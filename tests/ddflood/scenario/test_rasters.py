"""Synthetic rasters, read as a scenario reads them. Expected values follow from the units' definitions, or a plane."""

import numpy as np
import pytest
import rasterio
import shapely

from ddflood import InputError
from ddflood.core.inputs import InputLog
from ddflood.io.input_files import RasterFile
from ddflood.scenario.common import Domain, Limits
from ddflood.scenario.site import Site

UTM, X0, Y0, US_FOOT = "EPSG:32618", 585000, 4510000, 1200 / 3937
X, Y = np.meshgrid(np.arange(1, 120, 2), np.arange(119, 0, -2))  # the centres of 60 × 60 cells of 2 m
POINTS = np.stack([X0 + X.ravel(), Y0 + Y.ravel()], axis=1).astype(float)
PLANE = 200 + 0.03 * X - 0.01 * Y
BOX = X0, Y0, X0 + 120, Y0 + 120


@pytest.fixture(autouse=True)
def said(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return []


@pytest.fixture
def site(said):
    return lambda crs=None, **domain: Site.of(Domain(**domain), crs, Limits(), InputLog(warn=said.append))


def write(cells, unit=None, crs=UTM, cell=2, corner=(X0, Y0 + 120), **options):
    cells = np.full(X.shape, float(cells)) if np.isscalar(cells) else cells
    place = rasterio.Affine(cell, 0, corner[0], 0, -cell, corner[1])
    with rasterio.open("r.tif", "w", "GTiff", *cells.shape[::-1], 1, crs, place, "float64") as file:
        file.write(cells, 1)
        if unit:
            file.units = [unit]
    return RasterFile(file="r.tif", **{key.removeprefix("given_"): value for key, value in options.items()})


def sample(place, given, quantity):
    return place.raster(given, quantity).sample(POINTS, place.crs)


@pytest.mark.parametrize(
    ("quantity", "stored", "file", "expected"),
    [
        ("level", 20, {"unit": "ft"}, 6.096),
        ("level", 20, {"unit": "mAOD"}, 20),
        ("level", 20, {"unit": "Foot_US"}, 20 * US_FOOT),
        ("level", 20000, {"unit": "ft", "given_unit": "mm"}, 20),
        ("level", 20, {"crs": f"{UTM}+5715"}, -20),
        ("level", 20, {"crs": f"{UTM}+5715", "positive": "up"}, 20),
        ("terrain", 20, {"given_crs": f"{UTM}+6360"}, 20 * US_FOOT),
        ("terrain", 20, {"crs": None, "given_crs": f"{UTM}+6358"}, -20 * US_FOOT),
        ("depth", 20, {"crs": f"{UTM}+5715"}, 20),
        ("depth", 20, {"unit": "cm"}, 0.2),
        ("loss", 4e-6, {"unit": "m s-1"}, 14.4),
        ("loss", 20, {"crs": f"{UTM}+6360"}, 20),
        ("concentration", 50000, {"unit": "mg/l"}, 50),
        ("manning", 0.04, {"unit": "s m-1/3"}, 0.04),
        ("manning", 7, {"classes": {"7": 0.04, "8": 0.1}}, 0.04),
    ],
)
def test_a_stated_unit_is_honoured(site, said, quantity, stored, file, expected):
    place = site(UTM, bounds=BOX)
    assert sample(place, write(stored, **file), quantity) == pytest.approx(expected, rel=1e-9)
    entry = place.log.entries["r.tif"]
    assert (entry["min"], entry["cell_size"], said) == (pytest.approx(expected), [2, 2], [])


@pytest.mark.parametrize(("vertical", "expected"), [(6360, 20 * US_FOOT), (5715, -20)])
def test_the_scenarios_vertical_system_holds_for_a_raster_with_none(site, said, vertical, expected):
    assert site(f"{UTM}+{vertical}", terrain=write(20).model_dump()).elevation(POINTS) == pytest.approx(expected)
    assert ["scenario's crs" in text for text in said] == [True]


@pytest.mark.parametrize(
    ("quantity", "file", "words"),
    [
        ("loss", {"unit": "kg"}, 'unit = "mm/h"'),
        ("manning", {"unit": "m^(1/3)/s"}, "no unit of Manning's n"),
        ("manning", {"classes": {"8": 0.1}}, "no value for 7"),
        ("loss", {"positive": "down"}, "does not apply"),
        ("level", {"corner": (X0 + 900, Y0)}, "away from the domain"),
    ],
)
def test_what_cannot_be_honoured_is_refused(site, quantity, file, words):
    with pytest.raises(InputError, match=words):
        sample(site(UTM, bounds=BOX), write(7, **file), quantity)


@pytest.mark.parametrize(
    ("quantity", "cells", "words"),
    [
        ("manning", 41, "land-use code"),
        ("chezy", 0.03, "Manning's n"),
        ("depth", 450, "in mm"),
        ("loss", 3e-6, "next to nothing"),
        ("terrain", 1000 * (PLANE - 195), "in cm or mm"),
        ("terrain", np.where(X < 9, 0, PLANE), "nodata = 0"),
        ("terrain", np.where(X < 9, -99, PLANE - 195), "nodata = -99"),
        ("loss", np.where(X < 5, np.nan, 3.0), "were filled"),
        ("loss", np.full((60, 58), 3.0), "were filled"),
    ],
)
def test_doubtful_values_get_one_warning(site, said, quantity, cells, words):
    sample(site(UTM, bounds=BOX), write(cells), quantity)
    assert [words in text for text in said] == [True]


def test_large_cells_do_not_spread_far(site):
    """Data cover x < 300 m, in cells of 300 m."""
    place = site(UTM, bounds=(X0, Y0, X0 + 900, Y0 + 120))
    points = np.array([[X0 + 390, Y0 + 60], [X0 + 410, Y0 + 60]], dtype=float)
    for cells in [[5.0]], [[5, np.nan, np.nan]]:
        values = place.raster(write(np.array(cells), cell=300), "loss").look_up(points, place.crs, strict=False)
        np.testing.assert_array_equal(values, [5, np.nan])


def test_voids_are_filled_on_request(site, said):
    void = np.hypot(X - 50, Y - 70) < 30
    cells, place = np.where(void, -5, PLANE), site(UTM, bounds=BOX)
    with pytest.raises(InputError, match="fill = true"):
        sample(place, write(cells, nodata=-5), "terrain")
    assert sample(place, write(cells, nodata=-5, fill=True), "terrain") == pytest.approx(PLANE.ravel())
    feet = write(cells / 0.3048, "ft", nodata=-5 / 0.3048, fill=198)
    assert sample(place, feet, "terrain") == pytest.approx(np.where(void, 198, PLANE).ravel())
    assert (place.log.entries["r.tif"]["filled_points"], said) == (void.sum(), [])


@pytest.mark.parametrize(("fill", "area"), [(None, np.pi * 50**2), (True, np.pi * 50**2), (0, 120**2)])
def test_a_clipped_terrain_gives_the_domain(site, fill, area):
    radius = np.hypot(X - 60, Y - 60)
    place = site(terrain=write(np.where((radius > 50) | (radius < 3), np.nan, PLANE), fill=fill).model_dump())
    assert place.outline.area == pytest.approx(area, rel=0.02)
    assert np.isfinite(place.elevation(shapely.get_coordinates(place.outline.segmentize(1)))).all()


def test_a_survey_with_voids_is_not_taken_for_a_clipped_terrain(site):
    canals = (X % 30 > 8) & (X % 30 < 26) & (Y > 10)
    assert site(terrain=write(np.where(canals, np.nan, PLANE)).model_dump()).outline.area == 120**2


def test_heights_too_large_for_metres_may_be_millimetres(site):
    with pytest.raises(InputError, match='unit = "mm"'):
        site(terrain=write(1000 * PLANE).model_dump())


def test_a_small_gap_on_the_edge_leaves_the_domain_whole(site):
    assert site(terrain=write(np.where(X + Y < 5, np.nan, PLANE)).model_dump()).outline.area == 120**2


@pytest.mark.parametrize(
    ("corner", "cell"),
    [((-72, 42), 1 / 60), ((0, 5), 1 / 1200), ((135, -30), 5 / 60), ((20, 60), 0.25), ((7.2, 43.7), 1e-4)],
)
def test_degrees_with_no_system_are_refused_unless_called_local(site, said, corner, cell):
    terrain = write(3, crs=None, corner=corner, cell=cell).model_dump()
    with pytest.raises(InputError, match=r'looks like degrees.*crs = "local"'):
        site(terrain=terrain)
    for place in site("local", terrain=terrain), site(terrain=terrain | {"crs": "local"}):
        assert (place.crs, place.outline.area, said) == (None, pytest.approx((60 * cell) ** 2), [])


@pytest.mark.parametrize(("corner", "cell"), [((0, 1), 1 / 60), ((0, 6), 0.1), ((2, 3), 0.1), ((20, 80), 1)])
def test_a_flume_is_not_taken_for_degrees(site, said, corner, cell):
    assert (site(terrain=write(3, crs=None, corner=corner, cell=cell).model_dump()).crs, said) == (None, [])
