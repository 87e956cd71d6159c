"""One fetch from start to end: check the options, choose the provider, download, and write the folder."""

import shlex
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import shapely
from platformdirs import user_cache_path

import meshing
from meshing import metric_crs

from ...core.errors import InputError
from ...core.progress import Reporter, reporter
from . import endpoints, ign, osm, scenarios, staging
from .area import Area
from .client import Client
from .features import Feature, write_features
from .terrain import Terrain

OptionalPath = str | PathLike[str] | None


def fetch(
    place: str | None = None,
    output: OptionalPath = None,
    *,
    box: str | Sequence[float] | None = None,
    crs: str | None = None,
    terrain: OptionalPath = None,
    source: str = "auto",
    wfs: str | None = None,
    wms: str | None = None,
    overpass: str | None = None,
    cache: OptionalPath = None,
    refresh: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> Path:
    """Download the buildings and the terrain of a place, and write a scenario that is ready to run.

    In metropolitan France the data are IGN's: BD TOPO for the buildings and RGE ALTI for the terrain. Elsewhere the
    buildings are OpenStreetMap's, and you supply the terrain. If the call fails, the output folder is left as it was.

    Parameters
    ----------
    place : str, optional
        A built-in place: "nice". Give either this or `box`.
    output : str or path-like, optional
        The folder to write. The default is the name of the place, or "site".
    box : sequence of float or str, optional
        The area, as (west, south, east, north) or as "W,S,E,N". It may cover 50 km² at most, with sides from 10 m to
        20 km.
    crs : str, optional
        The coordinate system of `box`. The default is longitude and latitude, in degrees.
    terrain : str or path-like, optional
        Your own raster of heights, or a folder of tiles. It is needed with OpenStreetMap, and otherwise replaces
        RGE ALTI.
    source : {"auto", "ign", "osm"}, optional
        The provider of the buildings. "auto" takes IGN if the box touches metropolitan France.
    wfs, wms, overpass : str, optional
        Other addresses for the services of BD TOPO, RGE ALTI and OpenStreetMap, in that order.
    cache : str or path-like, optional
        The folder in which replies are kept. The default is the user's cache folder, such as ~/.cache/ddflood.
    refresh : bool, optional
        Whether to download again what the cache holds.
    overwrite : bool, optional
        Whether to replace the files of an earlier fetch in `output`.
    progress : bool, optional
        Whether to print progress. If not, warnings are issued as Python warnings.

    Returns
    -------
    pathlib.Path
        The scenario file, to pass to `simulate`. The data and ATTRIBUTION.txt are beside it.

    Raises
    ------
    InputError
        If an argument cannot be used, if the box has no terrain, or if files would be replaced without `overwrite`.
    SimulationError
        If a service fails. A later call continues from the cache.

    Examples
    --------
    This needs the internet, so the tests do not run it::

        scenario = ddflood.fetch(box=(4.82, 45.75, 4.84, 45.77), output="lyon")
        result = ddflood.simulate(scenario)
    """
    if (place is None) == (box is None):
        raise InputError("give either a place, as in `ddflood fetch nice`, or --box W,S,E,N")
    if place is not None and crs:
        raise InputError(f"--crs {crs}: is the system of --box, and {place} has its own; leave it out")
    if source not in {"auto", "ign", "osm"}:
        raise InputError(f"--source {source}: must be auto, ign or osm")
    wfs, wms = endpoints.check_url("--wfs", wfs or endpoints.WFS), endpoints.check_url("--wms", wms or endpoints.WMS)
    overpass = endpoints.check_url("--overpass", overpass or endpoints.OVERPASS)
    try:
        template, area = scenarios.built_in(place or "") if box is None else (None, Area.of(box, crs))
        raster = None if terrain is None else meshing.read_raster(terrain)
    except meshing.MeshingError as error:
        raise InputError(str(error)) from error
    if source == "ign" and not ign.near_france(area):
        raise InputError("--source ign: the box is outside metropolitan France; use --source osm with --terrain FILE")
    folder, report = Path(output or place or "site"), reporter(progress)
    inputs = [path for path in (template, raster.path if raster else None) if path]
    staging.check(folder, inputs, overwrite)
    client = Client(Path(cache or user_cache_path("ddflood")), refresh, report.say)

    from_ign = source == "ign" or (source == "auto" and (bool(template) or _in_france(client, wfs, area, report)))
    if not (from_ign or raster):
        why = "OpenStreetMap has no terrain" if source == "osm" else "the box is outside metropolitan France"
        raise InputError(f"{why}, so give a raster of heights in metres with --terrain FILE. The box is W,S,E,N")
    area = area.snap_to_metres(ign.LAMBERT if from_ign else _metric_system(area, raster))
    ground = Terrain.cut(raster, area) if raster else ign.terrain(client, wms, area)
    land = _land(ground, area, str(raster.path) if raster else "RGE ALTI", report)
    buildings = ign.buildings(client, wfs, area) if from_ign else osm.buildings(client, overpass, area, report.warn)

    scenario = template.read_text(encoding="utf-8") if template else scenarios.storm(area)
    if land:
        scenario = scenarios.on_land(scenario)
    if not buildings:
        report.warn("there are no buildings in the box; check its place, or try the other --source")
        scenario = scenarios.without_buildings(scenario)
    credits = _attribution(
        ign.credit("BD TOPO", wfs) if from_ign else osm.credit(overpass),
        f"cut from {raster.path.name}, whose own terms apply" if raster else ign.credit("RGE ALTI", wms),
        client,
    )
    staging.check(folder, inputs, overwrite)  # again, because the folder may have changed during the download
    with staging.atomic_folder(folder) as stage:
        ground.write(stage / scenarios.TERRAIN)
        write_features(stage / scenarios.BUILDINGS, buildings, area.crs)
        if land:
            write_features(stage / scenarios.LAND, [Feature(land, {})], area.crs)
        (stage / staging.ATTRIBUTION).write_text(credits, encoding="utf-8")
        (stage / scenarios.SCENARIO).write_text(scenario, encoding="utf-8")
    report.say(f"Wrote {len(buildings):,} buildings and the terrain. Next: ddflood simulate {shlex.quote(str(folder))}")
    return folder / scenarios.SCENARIO


def _in_france(client: Client, wfs: str, area: Area, report: Reporter) -> bool:
    """Tell whether any of the box is in metropolitan France, and warn if only part of it is."""
    share = ign.french_share(client, wfs, area)
    if 0 < share < 0.99:
        report.warn(
            f"{1 - share:.0%} of the box is at sea or abroad, where BD TOPO has no buildings; "
            "across a border, use --source osm with --terrain"
        )
    return share > 0


def _metric_system(area: Area, raster: meshing.Raster | None) -> object:
    """Choose the scenario's system: the box's if it is in true metres, else the terrain's if that is, else UTM."""
    if (own := metric_crs(area.crs, area.bounds)) == area.crs or not (raster and raster.crs):
        return own
    try:
        return raster.crs if metric_crs(raster.crs, area.bounds_in(raster.crs)) == raster.crs else own
    except meshing.MeshingError:  # the terrain is far from the box; Terrain.cut will report that
        return own


def _land(ground: Terrain, area: Area, name: str, report: Reporter) -> shapely.Geometry | None:
    """Fill the terrain's holes. Return the part of the box that has heights, or None if all of it has."""
    if filled := ground.fill_holes():
        report.warn(f"{name} has holes; {filled:,} cells were interpolated from their rims")
    land = ground.land(area)
    if land.is_empty:
        raise InputError(f"{name} has no heights in the box; move the box onto land, or give another --terrain FILE")
    if (lost := area.polygon.area - land.area) < 0.01:
        return None
    report.warn(
        f"{name} has no heights on {lost:,.0f} m² of the box ({lost / area.polygon.area:.0%}), as at sea. "
        f"The domain is the rest, {scenarios.LAND}, and water flows freely over its edge"
    )
    return land


def _attribution(buildings: str, terrain: str, client: Client) -> str:
    """Return the text of ATTRIBUTION.txt, from the credits for the buildings and for the terrain."""
    return (
        f"{scenarios.BUILDINGS}: {buildings}\n{scenarios.TERRAIN}: {terrain}\n"
        f"Downloaded on {', '.join(map(str, sorted(client.dates)))}. Keep these credits with the data and its maps.\n"
    )
