import json

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely

import meshing

WEST, NORTH = 1044000.0, 6299000.0
NORTH_UP = rasterio.Affine(2, 0, WEST, 0, -2, NORTH)


def plane(x, y):
    return 10 + 0.03 * (x - WEST) - 0.02 * (y - NORTH)


def write_plane(path, transform=NORTH_UP, hole=None):
    column, row = np.meshgrid(np.arange(50) + 0.5, np.arange(50) + 0.5)
    a, b, c, d, e, f = transform[:6]
    cells = plane(a * column + b * row + c, d * column + e * row + f)
    if hole:
        cells[hole] = -9999
    with rasterio.open(path, "w", "GTiff", 50, 50, 1, "EPSG:2154", transform, "float64") as file:
        file.write(cells, 1)
    return meshing.read_raster(path)


@pytest.mark.parametrize("transform", [NORTH_UP, rasterio.Affine(2, 0, WEST, 0, 3, NORTH - 120)])
def test_a_plane_is_sampled_exactly(tmp_path, transform):
    points = np.random.default_rng(0).uniform(5, 95, (200, 2)) * [1, -1] + [WEST, NORTH]
    raster = write_plane(tmp_path / "z.tif", transform)
    assert raster.sample(points) == pytest.approx(plane(*points.T), abs=1e-8)
    degrees = np.stack(pyproj.Transformer.from_crs(2154, 4326, always_xy=True).transform(*points.T), axis=1)
    assert raster.sample(degrees, "EPSG:4326") == pytest.approx(plane(*points.T), abs=1e-5)


def test_a_small_gap_is_no_pit_and_a_large_one_is_refused(tmp_path):
    middle = np.array([[WEST + 50, NORTH - 50]])
    small = write_plane(tmp_path / "small.tif", hole=np.s_[24:26, 24:26])
    assert small.sample(middle) == pytest.approx(plane(*middle.T), abs=0.15)
    with pytest.raises(meshing.MeshingError, match="no data at 1 of 1 points"):
        write_plane(tmp_path / "large.tif", hole=np.s_[10:40, 10:40]).sample(middle)
    with pytest.raises(meshing.MeshingError, match="no data"):
        small.sample(middle + 500)


def test_layers_and_conditions(tmp_path):
    path = tmp_path / "town.gpkg"
    shapes = shapely.to_wkb([shapely.box(0, 0, 1, 1), shapely.box(2, 0, 4, 1)])
    for layer in ("houses", "ponds"):
        pyogrio.raw.write(
            path, shapes, [np.array([3, 9])], ["height"], layer=layer, geometry_type="Polygon", crs="EPSG:2154"
        )
    tall = meshing.read_features(path, layer="houses", where="height > 5")
    assert shapely.area(tall.geometries).tolist() == [2]
    assert tall.crs.to_epsg() == 2154
    with pytest.raises(meshing.MeshingError, match="houses, ponds"):
        meshing.read_features(path)


def test_geojson_in_local_metres_is_not_taken_for_degrees(tmp_path):
    path = tmp_path / "house.geojson"
    path.write_text(json.dumps(shapely.box(100, 200, 110, 210).__geo_interface__))
    assert meshing.read_features(path).crs is None


@pytest.mark.parametrize("read", [meshing.read_features, meshing.read_raster])
def test_missing_and_broken_files_are_named(tmp_path, read):
    with pytest.raises(meshing.MeshingError, match="no such file"):
        read(tmp_path / "lost.gpkg")
    (tmp_path / "broken.gpkg").write_text("not a map")
    with pytest.raises(meshing.MeshingError, match=r"broken\.gpkg: cannot be read"):
        read(tmp_path / "broken.gpkg")


@pytest.mark.parametrize(
    ("crs", "x", "y", "expected"),
    [(2154, WEST, NORTH, 2154), (4326, 7.27, 43.7, 32632), (3857, 809000, 5419000, 32632), (4326, 151.7, -32.9, 32756)],
)
def test_only_true_metres_are_kept(crs, x, y, expected):
    assert meshing.metric_crs(crs, (x, y, x, y)).to_epsg() == expected
