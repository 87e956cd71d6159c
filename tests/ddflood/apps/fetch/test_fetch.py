"""`fetch` against a server on loopback that serves a synthetic town as the three services would."""

import json
import os
import re
import subprocess
import sys
import threading
import tomllib
from datetime import date
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
import typer
from shapely.geometry import mapping
from typer.testing import CliRunner

import ddflood
import meshing
from ddflood import InputError, SimulationError
from ddflood.apps.fetch import client, command, endpoints, folder, scenarios
from ddflood.apps.fetch.folder import fetch
from ddflood.apps.fetch.terrain import Terrain

X0, Y0 = 1045000, 6299000  # a corner of four tiles
ACROSS = {"box": (X0 - 50, Y0 - 30, X0 + 50, Y0 + 30), "crs": "EPSG:2154"}
SMALL = {"box": (X0 + 10, Y0 + 10, X0 + 110, Y0 + 70), "crs": "EPSG:2154"}  # in one tile
HOUSES = [shapely.box(X0 + x, Y0 + y, X0 + x + 5, Y0 + y + 4) for x in range(15, 105, 10) for y in (20, 40, 60)]
UX, UY, UTM = 500000, 5800000, "EPSG:32633"
ABROAD = {"box": (UX, UY, UX + 100, UY + 60), "crs": UTM}
REPORT = (
    b'<?xml version="1.0"?><ows:ExceptionReport><ows:ExceptionText>No pool</ows:ExceptionText></ows:ExceptionReport>'
)
TO_DEGREES = pyproj.Transformer.from_crs(UTM, "EPSG:4326", always_xy=True)


def plane(x, y):
    """Exact in 32 bits at the centres of cells."""
    return 18 + (x - X0) / 256 + (y - Y0) / 512


def geotiff(cells, west, north, crs, step=1, nodata=None):
    transform = rasterio.Affine(step, 0, west, 0, -step, north)
    with rasterio.MemoryFile() as memory:
        with memory.open("GTiff", *cells.shape[::-1], 1, crs, transform, cells.dtype, nodata) as file:
            file.write(cells, 1)
        return memory.read()


def nodes(*corners):
    return [dict(zip(("lon", "lat"), TO_DEGREES.transform(UX + x, UY + y), strict=True)) for x, y in corners]


def square(x, y, side):
    return nodes((x, y), (x + side, y), (x + side, y + side), (x, y + side), (x, y))


class Services(HTTPServer):
    """`faults[path]` lists what to do with the next requests: None to answer, or a function of the right answer."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.log, self.faults, self.pauses = [], {}, []
        self.houses, self.heights = {f"BATIMENT{i:04}": house for i, house in enumerate(HOUSES)}, plane
        self.france, self.page, self.counts, self.pages = shapely.box(9e5, 6.2e6, 1.1e6, 6.4e6), 5000, True, True
        members = [
            {"type": "way", "role": "outer", "geometry": nodes((40, 10), (70, 10), (70, 40))},
            {"type": "way", "role": "inner", "geometry": square(45, 15, 20)},
            {"type": "way", "role": "outer", "geometry": nodes((40, 10), (40, 40), (70, 40))},
            {"type": "way", "role": "outer", "geometry": square(50, 20, 5)},
            {"type": "node", "role": "label", **nodes((41, 11))[0]},
        ]
        self.elements = [
            {"type": "way", "id": 1, "geometry": square(10, 10, 10), "tags": {"building": "yes", "name": "Mühle"}},
            {"type": "relation", "id": 1, "members": members, "tags": {"building": "school"}},
        ]

    def asked(self, path):
        return [query for where, query in self.log if where == path]

    def wfs(self, query):
        *bounds, system = query["BBOX"].split(",")
        assert (query["VERSION"], query["OUTPUTFORMAT"]) == ("2.0.0", "application/json")
        assert system == query["SRSNAME"] == "urn:ogc:def:crs:EPSG::2154"
        layer = {"BDTOPO_V3:batiment": self.houses, "BDTOPO_V3:commune": {"COMMUNE1": self.france}}[query["TYPENAMES"]]
        keys = sorted(key for key, shape in layer.items() if shape.intersects(shapely.box(*map(float, bounds))))
        if query.get("SORTBY") != "cleabs":
            np.random.default_rng(len(self.log)).shuffle(keys)
        features = [
            {"geometry": mapping(shapely.force_3d(layer[key], 30)), "properties": {"cleabs": key, "hauteur": 6.5}}
            for key in keys[int(query["STARTINDEX"]) * self.pages :][: min(int(query["COUNT"]), self.page)]
        ]
        return json.dumps({"features": features, "numberMatched": len(keys) if self.counts else "unknown"}).encode()

    def wms(self, query):
        west, south, east, north = map(float, query["BBOX"].split(","))
        width, height = int(query["WIDTH"]), int(query["HEIGHT"])
        assert (query["VERSION"], query["STYLES"], query["FORMAT"]) == ("1.3.0", "", "image/geotiff")
        assert query["LAYERS"] == "RGEALTI-MNT_PYR-ZIP_FXX_LAMB93_WMS"
        assert max(width, height) <= 5010
        step = (east - west) / width
        x, y = west + (np.arange(width) + 0.5) * step, north - (np.arange(height) + 0.5) * (north - south) / height
        return geotiff(self.heights(x, y[:, None]).astype("float32"), west, north, query["CRS"], step, -99999)

    def overpass(self, query):
        assert re.fullmatch(r"\[out:json\].*way.*relation.*out geom;", query["data"])
        south, west, north, east = map(float, re.search(r"\(([-\d.,]+)\)", query["data"])[1].split(","))
        town = nodes((50, 30))[0]
        inside = south < town["lat"] < north and west < town["lon"] < east
        return json.dumps({"elements": self.elements if inside else []}).encode()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        form = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        path, query = url.path[1:], dict(parse_qsl(form or url.query, keep_blank_values=True))
        self.server.log.append((path, query))
        assert self.headers["User-Agent"].startswith("ddflood/")
        body = getattr(self.server, path)(query)
        fault = (self.server.faults.get(path) or [None]).pop(0)
        status, headers, body = fault(body) if fault else (200, {}, body)
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def log_message(self, *_):
        pass


def reply(status, body=b"", **headers):
    return lambda _: (status, {name.replace("_", "-"): value for name, value in headers.items()}, body)


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """Every default points here, or into the test's folder."""
    with Services() as services:
        for name in ("WFS", "WMS", "OVERPASS"):
            monkeypatch.setattr(endpoints, name, f"{services.url}/{name.lower()}")
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            monkeypatch.delenv(name)
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("NETRC", str(tmp_path / "no-netrc"))
        monkeypatch.setattr(folder, "user_cache_path", lambda name: tmp_path / "cache")
        monkeypatch.setattr(client, "sleep", services.pauses.append)
        monkeypatch.chdir(tmp_path)
        threading.Thread(target=services.serve_forever, args=(0.002,), daemon=True).start()
        yield services
        services.shutdown()


@pytest.fixture
def dem():
    """5 + x / 64 on 2 m cells, 100 m beyond the box abroad."""
    cells = np.tile(5 + (np.arange(-99, 200, 2) / 64), (130, 1)).astype("float32")
    Path("dem.tif").write_bytes(geotiff(cells, UX - 100, UY + 160, UTM, 2))
    return Path("dem.tif")


def names(path):
    return sorted(file.name for file in Path(path).iterdir())


def buildings(scenario):
    return meshing.read_features(scenario.parent / "buildings.geojson")


def keys(scenario):
    return buildings(scenario).attributes["cleabs"].tolist()


def meshed(scenario):
    """The site alone: the scenario's domain, without its storm."""
    text = scenario.read_text(encoding="utf-8")
    (site := scenario.with_name("site.toml")).write_text(text[: text.index("[friction]")], encoding="utf-8")
    return ddflood.mesh(site, "mesh", overrides={"mesh.max_area": 50}).summary["mesh"]


def test_nice_is_the_example_of_the_thesis_and_runs(server):
    scenario = fetch("nice")
    assert scenario == Path("nice/scenario.toml")
    assert names("nice") == ["ATTRIBUTION.txt", "buildings.geojson", "scenario.toml", "terrain.tif"]
    tables = tomllib.loads(scenario.read_text(encoding="utf-8"))
    assert (tables["boundary"][1]["level"], tables["friction"]["chezy"]) == (21.5, 30)  # Boutilier, section 3.6.3
    coarse = {"mesh.max_area": 2000, "mesh.subdomains": [1, 2], "time.end": 10, "time.output_every": 10}
    summary = ddflood.simulate(scenario, "results", overrides=coarse).summary
    assert summary["mesh"]["area_m2"] == pytest.approx(850 * 1500 - 20 * len(HOUSES))
    assert summary["volume"]["inflow"] > 0
    credits = Path("nice/ATTRIBUTION.txt").read_text(encoding="utf-8")
    assert all(word in credits for word in ("BD TOPO", "RGE ALTI", "IGN", "Licence Ouverte", str(date.today())))
    assert names(scenarios.built_in("nice")[0].parent) == ["scenario.toml"]


def test_tiles_join_without_a_seam_on_whole_metres(server):
    with rasterio.open(
        fetch(box=(X0 - 50.3, Y0 - 29.5, X0 + 49.2, Y0 + 30), crs="EPSG:2154").parent / "terrain.tif"
    ) as file:
        assert file.bounds == (X0 - 55, Y0 - 34, X0 + 54, Y0 + 34)
        assert file.crs.to_epsg() == 2154
        x, y = np.arange(X0 - 54.5, X0 + 54), np.arange(Y0 + 33.5, Y0 - 34, -1)
        np.testing.assert_array_equal(file.read(1), plane(x, y[:, None]))
    assert len(server.asked("wms")) == 4


@pytest.mark.filterwarnings("ignore:there are no buildings")
def test_a_box_in_degrees_gets_a_storm_in_lambert_93():
    tables = tomllib.loads(fetch(box="7.280,43.700,7.281,43.701", output="a/b").read_text(encoding="utf-8"))
    lambert = pyproj.Transformer.from_crs(4326, 2154, always_xy=True).transform_bounds(7.28, 43.7, 7.281, 43.701)
    assert tables["domain"]["bounds"] == [*np.floor(lambert[:2]), *np.ceil(lambert[2:])]
    assert (tables["crs"], tables["rain"]) == ("EPSG:2154", {"intensity": 50})
    assert tables["boundary"] == [{"where": "all", "outflow": "free"}]
    west, south, east, north = tables["domain"]["bounds"]
    volume = ddflood.simulate("a/b", overrides={"time.end": 36, "mesh.max_area": 50}).summary["volume"]
    assert volume["rain"] == pytest.approx(5e-4 * (east - west) * (north - south))


@pytest.mark.parametrize(("page", "counts"), [(5000, True), (27, True), (14, True), (2, True), (7, False)])
def test_every_building_comes_once_whatever_the_page(server, page, counts):
    server.page, server.counts = page, counts
    found = buildings(fetch(**SMALL))
    assert found.attributes["cleabs"].tolist() == list(server.houses)
    assert shapely.equals(found.geometries, HOUSES).all()
    assert (found.attributes["hauteur"] == 6.5).all()
    assert found.crs.to_epsg() == 2154


def test_pages_cached_before_the_data_changed_are_not_mixed_with_new_ones(server):
    server.page, server.faults["wfs"] = 10, [None, reply(403)]
    with pytest.raises(SimulationError):
        fetch(**SMALL, source="ign")
    server.houses["BATIMENT9999"] = server.houses.pop("BATIMENT0000")  # as many as before, all shifted by one
    assert keys(fetch(**SMALL, source="ign")) == sorted(server.houses)


def test_a_service_that_cannot_page_is_an_error(server):
    server.page, server.pages = 10, False
    with pytest.raises(SimulationError, match="missed or doubled"):
        fetch(**SMALL)
    server.pages = True
    assert keys(fetch(**SMALL)) == list(server.houses)


def test_the_cache_serves_a_second_fetch_until_it_is_refreshed(server):
    fetch(**SMALL)
    requests, before = len(server.log), list(server.houses)
    del server.houses["BATIMENT0003"]
    assert keys(fetch(**SMALL, output="second")) == before
    assert len(server.log) == requests
    assert keys(fetch(**SMALL, output="third", refresh=True)) == list(server.houses)
    for file in Path("cache").iterdir():
        file.write_bytes(file.read_bytes()[:200])
    assert keys(fetch(**SMALL, output="fourth")) == list(server.houses)
    assert len(server.log) == 3 * requests


def test_a_failed_fetch_writes_nothing_and_continues_from_the_cache(server):
    server.faults["wms"] = [None, None, *[reply(503)] * 6]
    with pytest.raises(SimulationError, match=r"(?s)status 503.*continues from the cache"):
        fetch(**ACROSS)
    assert server.pauses == [1, 2, 5, 15, 30]
    assert not Path("site").exists()
    server.log.clear()
    fetch(**ACROSS)
    assert len(server.asked("wms")) == 2


FAULTS = {
    "report": (reply(200, REPORT), "No pool"),
    "cut": (lambda body: (200, {"Content-Length": len(body)}, body[:-50]), "connection failed"),
    "short": (lambda body: (200, {}, body[: len(body) // 2]), "cannot be used"),
    "empty": (reply(200), "cannot be used"),
    "other": (reply(200, b'{"error": "busy"}'), "cannot be used"),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("path", ["wfs", "wms"])
def test_a_bad_reply_is_retried_and_never_cached(server, path, fault):
    server.faults[path] = [FAULTS[fault][0]] * 7
    with pytest.raises(SimulationError, match=FAULTS[fault][1]):
        fetch(**SMALL)
    assert len(names("cache")) == (path == "wms")  # the commune
    assert keys(fetch(**SMALL)) == list(server.houses)


@pytest.mark.parametrize(
    ("tile", "cause"),
    [(np.zeros((1000, 1000), "uint8"), "a picture"), (np.zeros((500, 500), "float32"), "not 1 m cells")],
)
def test_a_tile_that_is_not_the_one_asked_for_is_refused(server, tile, cause):
    server.faults["wms"] = [reply(200, geotiff(tile, X0, Y0 + 1000, "EPSG:2154"))] * 6
    with pytest.raises(SimulationError, match=cause):
        fetch(**SMALL)


def test_retry_after_is_honoured_within_reason(server):
    server.faults["wfs"] = [reply(429, Retry_After=5), reply(429, Retry_After="soon"), reply(429, Retry_After=4000)]
    with pytest.raises(SimulationError, match="pause of 4,000 s"):
        fetch(**SMALL)
    assert server.pauses == [5, 2]


@pytest.mark.parametrize(("service", "code"), [("wms", "LayerNotDefined"), ("wfs", "NoApplicableCode")])
def test_a_passing_400_of_ign_is_retried(server, service, code):
    server.faults[service] = [reply(400, f'<Report><Exception code="{code}">Unknown</Exception></Report>'.encode())]
    assert len(buildings(fetch(**SMALL)).geometries) == len(HOUSES)
    assert server.pauses == [1]


def test_a_refusal_is_quoted_and_not_retried(server):
    server.faults["wfs"] = [reply(400, REPORT)]
    with pytest.raises(SimulationError, match="status 400: No pool"):
        fetch(**SMALL)
    assert len(server.log) == 1


def test_the_sea_is_cut_off_with_its_smear_and_a_hole_is_filled(server):
    def coast(x, y):
        blend = np.interp(x - X0 - y + Y0, [59, 60, 61], [0, 1e-4, 1])  # 1e-4 makes a height of 8 m out of 18 m
        hole = (abs(x - X0 - 30) < 3) & (abs(y - Y0 - 30) < 3)
        return np.where(hole, -99999, (1 - blend) * 18 - blend * 99999)

    server.heights, server.houses = coast, {"BATIMENT1": HOUSES[0]}
    with pytest.warns(UserWarning, match="as at sea"), pytest.warns(UserWarning, match="100 cells were interpolated"):
        scenario = fetch(**SMALL)
    with rasterio.open("site/terrain.tif") as file:
        np.testing.assert_allclose(file.read(1, masked=True).compressed(), 18, rtol=1e-6)
    # No data from x − y = 61, and four diagonals of smear: the shore is x − y = 56.5, to within a cell.
    summary = meshed(scenario)
    assert summary["area_m2"] == pytest.approx(100 * 60 - 43.5**2 / 2 - 20, abs=44)
    assert summary["holes"] == 1


def test_a_box_at_sea_is_refused(server):
    server.heights = lambda x, y: 0 * x * y - 99999
    with pytest.raises(InputError, match="RGE ALTI has no heights in the box"):
        fetch(**SMALL)
    assert not Path("site").exists()


def test_the_communes_tell_france_from_its_neighbours(server):
    server.france = shapely.box(X0, Y0, X0 + 85, Y0 + 100)
    with pytest.warns(UserWarning, match="25% of the box is at sea or abroad"):
        assert keys(fetch(**SMALL)) == list(server.houses)
    geneva = {"box": (6.140, 46.200, 6.141, 46.201), "output": "geneva"}
    with pytest.raises(InputError, match=r"outside metropolitan France.*--terrain"):
        fetch(**geneva)
    Path("dem.tif").write_bytes(geotiff(np.full((40, 40), 380, "int16"), 6.139, 46.203, "EPSG:4326", 1e-4))
    with pytest.warns(UserWarning, match="no buildings"):
        scenario = fetch(**geneva, terrain="dem.tif")
    assert len(server.asked("overpass")) == 1
    tables = tomllib.loads(scenario.read_text(encoding="utf-8"))
    assert tables["crs"] == "EPSG:32632"
    assert meshed(scenario)["area_m2"] == pytest.approx(shapely.box(*tables["domain"]["bounds"]).area)


def test_openstreetmap_gives_ways_and_multipolygons_on_the_users_terrain(server, dem):
    server.elements.append({"type": "way", "id": 7, "geometry": square(80, 10, 5)[:-1], "tags": {"building": "yes"}})
    server.elements.append({"type": "way", "id": 8, "geometry": square(80, 30, 5), "tags": {"building": "roof"}})
    with (
        pytest.warns(UserWarning, match="left out 1 of the buildings, such as way/7"),
        pytest.warns(UserWarning, match="left out 1 of the buildings, such as way/8, as they are underground, roofs"),
    ):
        scenario = fetch(**ABROAD, terrain=dem)
    assert [path for path, _ in server.log] == ["overpass"]
    found = buildings(scenario)
    np.testing.assert_allclose(shapely.area(found.geometries), [10**2, 30**2 - 20**2 + 5**2])
    assert found.attributes["osm_id"].tolist() == ["way/1", "relation/1"]
    assert found.attributes["name"].tolist() == ["Mühle", None]
    points = np.array([[UX, UY], [UX + 100, UY + 60]], dtype=float)
    np.testing.assert_allclose(meshing.read_raster("site/terrain.tif").sample(points), [5, 5 + 100 / 64])
    assert meshed(scenario)["area_m2"] == pytest.approx(100 * 60 - 10**2 - 30**2)
    assert "© OpenStreetMap contributors" in Path("site/ATTRIBUTION.txt").read_text(encoding="utf-8")


def test_a_box_in_degrees_takes_the_system_of_the_terrain(server):
    laea = pyproj.CRS("+proj=laea +lat_0=52.35 +lon_0=15 +datum=WGS84")  # has no EPSG code
    Path("dem.tif").write_bytes(geotiff(np.ones((100, 100), "float32"), -500, 500, laea.to_wkt(), 10))
    scenario = fetch(box=(14.999, 52.349, 15.003, 52.352), terrain="dem.tif")
    tables = tomllib.loads(scenario.read_text(encoding="utf-8"))
    assert pyproj.CRS(tables["crs"]).equals(laea)
    assert buildings(scenario).crs.equals(laea)


def test_a_partial_answer_of_overpass_is_an_error(server, dem):
    partial = {"elements": server.elements[:1], "remark": 'runtime error: Query timed out in "query" at line 1.'}
    server.faults["overpass"] = [reply(429), reply(504), reply(200, json.dumps(partial).encode())]
    with pytest.raises(SimulationError, match="Query timed out"):
        fetch(**ABROAD, terrain=dem)
    assert (server.pauses, names("cache")) == ([30, 2], [])


def test_a_terrain_that_covers_part_of_the_box_limits_the_domain(dem):
    with pytest.warns(UserWarning, match="no heights on 3,000 m²"):
        fetch(box=(UX, UY, UX + 250, UY + 60), crs=UTM, terrain=dem)
    assert meshing.read_features("site/land.geojson").bounds == (UX, UY, UX + 200, UY + 60)


def test_files_are_replaced_only_on_request_and_only_by_a_whole_set(server, monkeypatch):
    Path("site").mkdir()
    for name in ("scenario.toml", "notes.txt"):
        Path("site", name).write_text("mine")
    with pytest.raises(InputError, match=r"already holds scenario\.toml.*--overwrite"):
        fetch(**SMALL)
    assert not server.log

    def full(self, path):
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Terrain, "write", full)
        with pytest.raises(OSError, match="No space"):
            fetch(**SMALL, overwrite=True)
    assert {file.name: file.read_text() for file in Path("site").iterdir()} == {
        "scenario.toml": "mine",
        "notes.txt": "mine",
    }
    assert keys(fetch(**SMALL, overwrite=True)) == list(server.houses)
    assert Path("site/notes.txt").read_text() == "mine"
    with pytest.raises(InputError, match="is an input"):
        fetch(**SMALL, terrain="site/terrain.tif", overwrite=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either a place"),
        ({"place": "nice", **SMALL}, "either a place"),
        ({"place": "paris"}, "Name nice, or give --box"),
        ({"place": "nice", "crs": "EPSG:2154"}, "leave it out"),
        ({"place": "nice", "source": "osm"}, "OpenStreetMap has no terrain"),
        ({"place": "nice", "source": "bing"}, "auto, ign or osm"),
        ({"place": "nice", "wfs": "file:///dem.tif"}, "--wfs .* http://"),
        ({"place": "nice", "overpass": "http://"}, "--overpass .* http://"),
        ({"place": "nice", "output": "dem.tif/nice"}, "is a file"),
        ({"place": "nice", "cache": "dem.tif"}, "--cache"),
        ({"place": "nice", "terrain": "none.tif"}, "no such file"),
        ({"box": "7,43,8"}, "four numbers"),
        ({"box": "7.29,43.7,7.28,43.71"}, "west less than east"),
        ({"box": "7,43,inf,44"}, "west less than east"),
        ({"box": SMALL["box"]}, "not in degrees"),
        ({"box": SMALL["box"], "crs": "lambert?"}, "not a known coordinate system"),
        ({"box": "7.28,43.7,7.29,43.71", "crs": "EPSG:2154"}, "at least 10 m"),
        ({"box": (X0, Y0, X0 + 10_000, Y0 + 8000), "crs": "EPSG:2154"}, "80 km² and 320 MB"),
        ({"box": "-180,-90,180,90"}, "at most 50 km²"),
        ({"box": "-74.01,40.70,-74.00,40.71", "source": "ign"}, "outside metropolitan France"),
        ({"box": "-74.01,40.70,-74.00,40.71", "terrain": "dem.tif"}, "away from the box"),
    ],
)
def test_bad_input_is_refused_before_any_request(server, dem, arguments, message):
    with pytest.raises(InputError, match=message):
        fetch(**arguments)
    assert not server.log


def test_the_command_takes_other_endpoints_and_keeps_their_keys_to_itself(server):
    app = typer.Typer()
    app.command()(command.fetch)
    arguments = ["--box", ",".join(map(str, SMALL["box"])), "--crs", "EPSG:2154", "-o", "my town", "--cache", "kept"]
    arguments += ["--wfs", f"{server.url}/wfs?key=s3same", "--wms", f"{server.url}/wms?key=s3same"]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert "Wrote 27 buildings and the terrain. Next: ddflood simulate 'my town'" in result.output
    assert [query["key"] for _, query in server.log] == ["s3same"] * 3
    assert len(names("kept")) == 3
    assert "s3same" not in Path("my town/ATTRIBUTION.txt").read_text(encoding="utf-8")


def test_the_command_loads_no_heavy_library():
    code = "import sys, ddflood.apps.fetch.command; print({'numpy', 'requests'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"
