"""Tiles must give what one file gives. The expected values are those of a plane."""

import zipfile

import numpy as np
import pytest
import rasterio

import meshing

X0, Y0 = 431000, 5412000
POINTS = np.random.default_rng(1).uniform(1, 39, (300, 2)) + np.array([X0, Y0])


def plane(x, y):
    return 20 + 0.05 * (x - X0) + 0.02 * (y - Y0)


def tile(path, west, east, cell=1, collar=None, masked=False, stored=lambda z: z, about=None, **profile):
    """The plane from x = `west` to `east`, and 40 m in y. With a `collar`, the first six columns hold that value."""
    x, y = np.meshgrid(X0 + np.arange(west + cell / 2, east, cell), Y0 + np.arange(40 - cell / 2, 0, -cell))
    cells = stored(plane(x, y))
    if collar is not None:
        cells[:, :6] = collar
    place = rasterio.Affine(cell, 0, X0 + west, 0, -cell, Y0 + 40)
    profile = {"driver": "GTiff", "crs": "EPSG:25832", "dtype": cells.dtype, "transform": place} | profile
    with rasterio.open(path, "w", width=x.shape[1], height=len(x), count=1, **profile) as file:
        file.write(cells, 1)
        if masked:
            file.write_mask(cells != collar)
        for key, value in (about or {}).items():
            setattr(file, key, [value])


def centimetres(z):
    return np.round(200 * z).astype("int16")


@pytest.mark.parametrize(
    "second",
    [
        {"collar": np.nan},
        {"collar": -32768, "nodata": -1},
        {"collar": -3e38},
        {"collar": 0, "masked": True},
        {"collar": -32768, "stored": centimetres, "about": {"scales": 0.005}},
        {"about": {"units": "Metres"}},
        {"crs": "EPSG:25832+7837"},
    ],
    ids=["nan", "undeclared", "least float", "mask", "scaled", "spelling", "compound system"],
)
def test_a_tile_is_read_as_one_file_is(tmp_path, second):
    tile(tmp_path / "a.tif", 0, 20, about={"units": "m"})
    tile(tmp_path / "b.tif", 14, 40, **second)
    said = []
    assert meshing.read_raster(tmp_path).sample(POINTS, warn=said.append) == pytest.approx(plane(*POINTS.T), abs=3e-3)
    assert not said


def test_tiles_of_points_in_zip_archives(tmp_path):
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        for west in (0, 20):  # from south to north, as surveys often list them
            rows = [(X0 + x + 0.5, Y0 + y + 0.5) for y in range(40) for x in range(west, west + 20)]
            archive.writestr(f"dgm/{west}.xyz", "".join(f"{x} {y} {plane(x, y):.4f}\n" for x, y in rows))
    for path in tmp_path, tmp_path / "both.zip":
        assert meshing.read_raster(path).sample(POINTS) == pytest.approx(plane(*POINTS.T), abs=1e-4)


@pytest.mark.parametrize(("coarse", "offset"), [("a.tif", 0), ("a.tif", 2), ("z.tif", 2)])
def test_the_finer_tile_is_on_top_and_a_disagreement_is_named(tmp_path, coarse, offset):
    tile(tmp_path / "fine.tif", 0, 40)
    tile(tmp_path / coarse, 0, 80, cell=10, stored=lambda z: z + offset)
    said = []
    assert meshing.read_raster(tmp_path).sample(POINTS, warn=said.append) == pytest.approx(plane(*POINTS.T))
    assert [f"fine.tif hides {coarse}" in text for text in said] == [True] * bool(offset)


@pytest.mark.parametrize(
    ("second", "words"), [({"about": {"units": "ft"}}, "in ft"), ({"crs": "EPSG:25833"}, "another coordinate system")]
)
def test_unlike_tiles_are_refused(tmp_path, second, words):
    tile(tmp_path / "a.tif", 0, 20)
    tile(tmp_path / "b.tif", 20, 40, **second)
    with pytest.raises(meshing.MeshingError, match=words):
        meshing.read_raster(tmp_path)
