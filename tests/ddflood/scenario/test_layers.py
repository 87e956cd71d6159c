"""One synthetic town and its terrain, saved in every form, must give one flood."""

import json
import tracemalloc
import zipfile
from pathlib import Path

import matplotlib.image
import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import rasterio.shutil
import shapely
import xugrid
from rasterio import Affine

import ddflood
import meshing

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

UTM, X0, Y0 = "EPSG:32618", 585000, 4510000  # where New York's system in feet is valid too
FEET, FOOT = "EPSG:2263", 1200 / 3937
HOUSES = np.array([shapely.box(X0 + x, Y0 + y, X0 + x + 14, Y0 + y + 9) for x in (8, 22, 50, 75) for y in (10, 30, 52)])
SCENARIO = f"""
crs = "{UTM}"
domain = {{bounds = [{X0}, {Y0}, {X0 + 100}, {Y0 + 70}], terrain = "clean.tif", buildings = "clean.gpkg"}}
mesh.max_area = 5
time = {{end = 1200, max_step = 60}}
boundary = [{{where = "west", level = 10.8}}]
"""


def height(x, y):
    return 10 + 0.01 * (x - X0) + 0.1 * np.sin((y - Y0) / 15)


def moved(shapes, crs):
    move = pyproj.Transformer.from_crs(UTM, crs, always_xy=True)
    return shapely.transform(shapes, lambda xy: np.stack(move.transform(*xy.T), axis=1))


def vector(name, crs=UTM, shapes=HOUSES, declared=True, **options):
    wkb = shapely.to_wkb(moved(shapes, crs))
    pyogrio.raw.write(name, wkb, [], [], geometry_type=shapes[0].geom_type, crs=crs if declared else None, **options)
    return name


def zipped(folder):
    vector("town.shp")
    with zipfile.ZipFile("town.zip", "w") as archive:
        for part in Path().glob("town.[sdp]*"):
            archive.write(part, f"{folder}{part}")
    return "town.zip"


def layered():
    vector("town.gpkg", layer="roads", shapes=shapely.boundary(HOUSES))
    vector("town.gpkg", layer="parcels", shapes=shapely.buffer(HOUSES, 2))
    return vector("town.gpkg", layer="BATIMENT")


def osm(*more):
    """`more` holds shapes, each with its tags."""
    nodes, ways = {}, []
    for shape, tags in [
        *((house, {"building": "yes"}) for house in HOUSES),
        (HOUSES[0].buffer(9), {"landuse": "grass"}),
        *more,
    ]:
        points = [(round(x, 7), round(y, 7)) for x, y in shapely.get_coordinates(moved(shape, 4326))]
        numbers = [nodes.setdefault(point, [len(nodes) + 1, ""])[0] for point in points]
        text = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        if len(points) == 1:
            nodes[points[0]][1] = text
        else:
            ways.append(f'<way id="{len(ways) + 1}">' + "".join(f'<nd ref="{n}"/>' for n in numbers) + f"{text}</way>")
    nodes = [f'<node id="{n}" lon="{x}" lat="{y}">{text}</node>' for (x, y), (n, text) in nodes.items()]
    Path("town.osm").write_text("\n".join(['<?xml version="1.0"?><osm version="0.6">', *nodes, *ways, "</osm>"]))
    return "town.osm"


def raster(name, crs=UTM, cell=(1, -1), turn=0, spoil=None, stored=lambda z: z, declared=None, about=None, **profile):
    """300 × 300 cells around the town."""
    centre = moved(shapely.Point(X0 + 50, Y0 + 35), crs)
    a, b = np.multiply(cell[0], (np.cos(turn), np.sin(turn))), np.multiply(cell[1], (-np.sin(turn), np.cos(turn)))
    corner = centre.coords[0] - 150 * (a + b)
    places = corner + (np.arange(300) + 0.5)[:, None] * a + (np.arange(300) + 0.5)[:, None, None] * b
    z = stored(height(*pyproj.Transformer.from_crs(crs, UTM, always_xy=True).transform(*places.transpose(2, 0, 1))))
    if spoil is not None:
        z[145:151, 110:115] = z[170, 130] = spoil
    place = Affine(a[0], b[0], corner[0], a[1], b[1], corner[1])
    profile = {"driver": "GTiff", "dtype": z.dtype, "crs": declared or crs} | profile
    with rasterio.open(name, "w", width=300, height=300, count=1, transform=place, **profile) as file:
        file.write(z, 1)
        for key, value in (about or {}).items():
            setattr(file, key, [value])
    return name


def tiles():
    Path("tiles").mkdir()
    with rasterio.open(raster("whole.tif", spoil=-9999)) as whole:
        for row, column in np.ndindex(2, 3):
            place = Affine(1, 0, whole.transform.c + 100 * column + 20, 0, -1, whole.transform.f - 150 * row)
            cells = whole.read(1)[150 * row : 150 * row + 150, 100 * column + 20 : 100 * column + 120]
            with rasterio.open(
                f"tiles/{row}{column}.tif", "w", "GTiff", *cells.shape[::-1], 1, UTM, place, "float64"
            ) as tile:
                tile.write(cells, 1)
    return "tiles"


def virtual():
    rasterio.shutil.copy(raster("z.tif"), "z.vrt", driver="VRT")
    return "z.vrt"


def without_system():
    raster("z.asc", driver="AAIGrid")
    for beside in ("z.prj", "z.asc.aux.xml"):
        Path(beside).unlink(missing_ok=True)
    return "z.asc"


def millimetres(z):
    return np.round(1000 * (z - 10)).astype("int16")


# The maker of each form, and the words that the user must then be told.
BUILDINGS = {
    "shapefile": (lambda: vector("town.shp"), None),
    "zip": (lambda: zipped(""), None),
    "zip with a folder": (lambda: zipped("export/data/"), None),
    "geojson": (lambda: vector("town.geojson", "EPSG:4326"), None),
    "flatgeobuf": (lambda: vector("town.fgb"), None),
    "web mercator": (lambda: vector("town.gpkg", "EPSG:3857"), None),
    "feet": (lambda: vector("town.shp", FEET), None),
    "z values": (lambda: vector("town.geojson", shapes=shapely.force_3d(HOUSES, 7)), None),
    "osm": (osm, None),
    "layers": (layered, 'took "BATIMENT"'),
    "no system": (lambda: vector("town.shp", declared=False), "names no CRS"),
    "a system given": (lambda: {"file": vector("town.shp", FEET, declared=False), "crs": FEET}, None),
}
TERRAINS = {
    "ascii": (lambda: raster("z.asc", driver="AAIGrid"), None),
    "ascii with no system": (without_system, "names no CRS"),
    "vrt": (virtual, None),
    "tiles": (tiles, "small gaps"),
    "web mercator": (lambda: raster("z.tif", "EPSG:3857"), None),
    "degrees": (lambda: raster("z.tif", "EPSG:4326", (1e-5, -1e-5)), None),
    "south up": (lambda: raster("z.tif", cell=(1, 1)), None),
    "rotated": (lambda: raster("z.tif", turn=0.5), None),
    "oblong": (lambda: raster("z.tif", cell=(2, -0.4)), None),
    "scaled": (lambda: raster("z.tif", stored=millimetres, about={"scales": 1e-3, "offsets": 10}), None),
    "feet in the band": (lambda: raster("z.tif", stored=lambda z: z / 0.3048, about={"units": "ft"}), None),
    "feet in the system": (lambda: raster("z.tif", stored=lambda z: z / FOOT, declared=f"{UTM}+6360"), None),
    "feet all round": (lambda: raster("z.tif", FEET, (3, -3), stored=lambda z: z / FOOT), "taken to be in feet"),
    "metres given": (lambda: {"file": raster("z.tif", FEET, (3, -3)), "unit": "m"}, None),
    "no-data": (lambda: raster("z.tif", spoil=0, nodata=0), "small gaps"),
    "nan": (lambda: raster("z.tif", spoil=np.nan), "small gaps"),
    "undeclared": (lambda: raster("z.tif", spoil=-9999), "small gaps"),
    "the least float": (lambda: raster("z.tif", spoil=-3.4e38), "small gaps"),
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vector("clean.gpkg")
    raster("clean.tif")
    Path("town.toml").write_text(SCENARIO)
    return lambda **domain: ddflood.simulate("town.toml", overrides={f"domain.{k}": v for k, v in domain.items()})


def lake():
    """By quadrature, with no mesh."""
    x, y = np.meshgrid(X0 + np.arange(0.05, 100, 0.1), Y0 + np.arange(0.05, 70, 0.1))
    return 0.01 * ((10.8 - height(x, y)).clip(0) * ~shapely.contains_xy(shapely.union_all(HOUSES), x, y)).sum()


@pytest.mark.parametrize(("key", "form"), [*(("buildings", f) for f in BUILDINGS), *(("terrain", f) for f in TERRAINS)])
def test_every_form_stores_the_same_volume(run, key, form):
    make, words = (BUILDINGS if key == "buildings" else TERRAINS)[form]
    clean, summary = run().summary, run(**{key: make()}).summary
    assert summary["volume"]["stored"] == pytest.approx(clean["volume"]["stored"], rel=2e-3)
    assert [words in warning for warning in summary["warnings"]] == [True] if words else not summary["warnings"]


def test_that_volume_is_the_lakes(run):
    assert run().summary["volume"]["stored"] == pytest.approx(lake(), rel=5e-3)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", FEET])
def test_with_no_system_named_the_results_are_in_true_metres(run, crs):
    summary = ddflood.mesh("town.toml", overrides={"crs": None, "domain": {"buildings": vector("t.gpkg", crs)}}).summary
    assert (summary["crs"], summary["mesh"]["area_m2"]) == (UTM, pytest.approx(81 * 51 - 12 * 126, rel=1e-4))


def test_walls_and_their_gates_are_picked_out_of_osm(run):
    line = shapely.LineString([(X0 + 42, Y0 - 5), (X0 + 42, Y0 + 25), (X0 + 42, Y0 + 75)])
    gate = shapely.get_point(line, 1), {"barrier": "gate"}
    open_, fenced, walled, gated, ignored = (
        run(buildings=osm(*more), **domain).summary["wet_area_m2"]
        for more, domain in [
            ([], {}),
            ([(line, {"barrier": "fence"})], {}),
            ([(line, {"barrier": "wall"})], {}),
            ([(line, {"barrier": "wall"}), gate], {}),
            ([(line, {"barrier": "wall"})], {"walls": False}),
        ]
    )
    assert fenced == ignored == open_
    assert walled == pytest.approx(41.85 * 70 - 6 * 126, rel=2e-3)
    assert gated > 1.3 * walled


def test_what_is_ambiguous_or_misplaced_is_named(run):
    vector("two.gpkg", layer="old")
    with pytest.raises(ddflood.InputError, match=r"name one of its layers.*old, new"):
        run(buildings=vector("two.gpkg", layer="new"))
    with pytest.raises(ddflood.InputError, match=r"names no CRS, and spans \[9.*away from the domain \[585000"):
        run(buildings=vector("feet.shp", FEET, declared=False))
    with pytest.raises(ddflood.InputError, match=r"domain.terrain.*spans \[584900.*away from the domain \[585000"):
        run(terrain=raster("zone.tif", declared="EPSG:32617"))
    with pytest.raises(ddflood.InputError, match="looks like degrees"):
        ddflood.mesh(
            "town.toml", overrides={"crs": None, "domain": {"buildings": vector("d.shp", "EPSG:4326", declared=False)}}
        )
    with pytest.raises(ddflood.InputError, match=r"no data at .* such as \(5850"):
        run(terrain=raster("hole.tif", stored=lambda z: np.where(abs(z - 10.5) < 0.15, -9999, z)))


def test_unreadable_features_are_counted_and_repairs_are_drawn(run):
    ring = [[X0 + x, Y0 + y] for x, y in [(40, 20), (48, 28), (48, 20), (40, 28), (40, 20)]]
    shapes = [{"type": "Polygon", "coordinates": [points]} for points in (ring, ring[:1])] + [
        None,
        {"type": "Nonsense"},
    ]
    features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
    Path("odd.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    result = ddflood.mesh("town.toml", overrides={"domain.buildings": "odd.geojson"})
    repairs, picture = result.summary["mesh"]["repairs"], matplotlib.image.imread(result.folder / "mesh.png")
    assert (repairs["footprints"], repairs["invalid"], repairs["unusable"], repairs["contacts_sealed"]) == (4, 1, 3, 1)
    assert np.isclose(picture[:, :1400] * 255, (0xF0, 0x8C, 0), atol=1).all(axis=2).sum() > 30


def test_a_fine_terrain_is_averaged_but_on_a_break_line(run):
    noise = np.random.default_rng(0).normal(0, 0.2, (300, 300))
    noise[149:151] += 2  # a thin dyke along y = 35
    rough = {"domain.terrain": raster("z.tif", cell=(0.4, -0.4), stored=lambda z: z + noise), "mesh.max_area": 40}
    rough |= {"mesh.breaklines": [[X0, Y0 + 35], [X0 + 7, Y0 + 35]]}
    data = xugrid.open_dataset(ddflood.mesh("town.toml", overrides=rough).folder / "mesh.nc")
    x, y = data.ugrid.grid.node_coordinates.T
    errors = data["bed"].values - height(x, y)
    assert errors[abs(y - Y0 - 35) > 5].std() < 0.04
    assert errors[(abs(y - Y0 - 35) < 0.01) & (x <= X0 + 7)].min() > 1.6


def test_only_the_window_of_a_mosaic_is_read(run):
    """A virtual raster of 160 GB, whose other tile does not even exist."""
    tile = '<SimpleSource><SourceFilename relativeToVRT="1">{}</SourceFilename><SrcRect xOff="0" yOff="0" xSize="300" '
    tile += 'ySize="300"/><DstRect xOff="{}" yOff="9000" xSize="300" ySize="300"/></SimpleSource>'
    Path("all.vrt").write_text(
        f'<VRTDataset rasterXSize="200000" rasterYSize="200000"><SRS>{UTM}</SRS>'
        f"<GeoTransform>{X0 - 9100}, 1, 0, {Y0 + 9185}, 0, -1</GeoTransform>"
        f'<VRTRasterBand dataType="Float64">{tile.format("clean.tif", 9000)}{tile.format("lost.tif", 9400)}'
        "</VRTRasterBand></VRTDataset>"
    )
    tracemalloc.start()
    bed = meshing.read_raster("all.vrt").sample(points := np.array([[X0, Y0], [X0 + 100, Y0 + 70]]))
    assert (bed, tracemalloc.get_traced_memory()[1] < 5e6) == (pytest.approx(height(*points.T), abs=1e-3), True)
    tracemalloc.stop()
    assert run(terrain="all.vrt").summary["volume"] == run().summary["volume"]
    with pytest.raises(ddflood.InputError, match=r"4e\+10 raster cells.*limits.raster_cells"):
        ddflood.mesh("town.toml", overrides={"domain": {"terrain": "all.vrt"}})


@pytest.mark.parametrize("name", ["redon.osm", "monaco.osm.pbf", "BATIMENT.shp", "nantes.geojson"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_real_footprints_take_a_storm(reference, tmp_path, name):
    path = reference / "footprints" / name
    (tmp_path / "real.toml").write_text(f"domain.buildings = '{path}'\nrain.intensity = 60\ntime.end = 60\n")
    summary = ddflood.simulate(tmp_path / "real.toml", tmp_path / "out").summary

    options = {"layer": "multipolygons", "where": "building IS NOT NULL"} if ".osm" in name else {}
    meta, _, wkb, _ = pyogrio.raw.read(path, force_2d=True, **options)
    move = pyproj.Transformer.from_crs(meta["crs"], summary["crs"], always_xy=True)
    shapes = shapely.transform(
        shapely.from_wkb(wkb, on_invalid="ignore"), lambda xy: np.stack(move.transform(*xy.T), 1)
    )
    outline = shapely.box(*shapely.total_bounds(shapes))
    parts = shapely.get_parts(outline.difference(shapely.union_all(shapely.make_valid(shapes))))
    assert summary["mesh"]["area_m2"] == pytest.approx(
        shapely.area(parts[shapely.intersects(outline.boundary, parts)]).sum(), rel=0.01
    )
    assert summary["volume"]["stored"] == pytest.approx(1e-3 * outline.area, rel=1e-3)
    assert abs(summary["volume"]["error"]) < 1e-9 * summary["volume"]["rain"]
