"""Reading the GIS files of a scenario's domain, with a warning for each thing that has to be assumed."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import shapely

import meshing
from meshing.crs import parse_crs, reproject_bounds
from meshing.gis import LayerKind, is_osm

from ..core.errors import InputError
from ..core.inputs import InputLog
from ..core.units import factor
from ..io.input_files import GisFile, Layer, RasterFile
from . import common
from .keys import error_context
from .unused_shapes import warn_of_unused_shapes

Warn = Callable[[str], None]
GisData = meshing.Features | meshing.Raster


def read_layer(layer: Layer, log: InputLog, kind: LayerKind | None = None) -> meshing.Features:
    """Read a vector layer. If the scenario gives it a `crs`, that replaces the file's own."""
    features = meshing.read_features(
        layer.file,
        layer=layer.layer,
        where=layer.where,
        kind=kind,
        warn=log.warn,
        all_buildings=bool(layer.all_buildings),
    )
    if layer.all_buildings is not None and (kind != "buildings" or "building" not in features.attributes):
        raise InputError(
            f"{layer.file}: all_buildings is only for domain.buildings with OpenStreetMap's tags; remove it"
        )
    if features.left_out:
        log.warn(
            f"{layer.file.name}: {features.left_out:,} of its buildings are left out, as they are underground, roofs "
            f"or bridges; {layer.advice(all_buildings=True)}"
        )
    if kind == "outline":
        warn_of_unused_shapes(features.geometries, 2, layer.key, log.warn)
    count, system = len(features.geometries), features.crs.name if features.crs else "no stated system"
    system = layer.crs or system
    log.read(layer, f"{count:,} feature{'s' * (count != 1)} in {system}", features=count, crs=system)
    return replace(features, crs=parse_crs(layer.crs)) if layer.crs else features


def read_layers(domain: common.Domain, log: InputLog) -> dict[str, meshing.Features]:
    """Read those of the layers "buildings", "outline" and "walls" that the domain has, each in its own system.

    If the buildings come from an OpenStreetMap file and `walls` is not set, that file's walls are read too.
    """
    layers: dict[str, meshing.Features] = {}
    kinds: tuple[LayerKind, ...] = "buildings", "outline", "walls"
    for kind in kinds:
        if layer := getattr(domain, kind):
            with error_context(f"domain.{kind}"):
                layers[kind] = features = read_layer(layer, log, kind)
                usable = shapely.get_dimensions(features.geometries) >= (1 if kind == "walls" else 2)
                if (len(usable) or kind == "outline") and not usable.any():
                    raise InputError(f"{layer.file}: has no {'lines' if kind == 'walls' else 'polygons'}")
                if not len(usable):
                    log.warn(f"{layer.file.name}: has no {kind}" + (f" with {layer.where}" if layer.where else ""))
    if domain.walls is None and domain.buildings and is_osm(file := domain.buildings.file):
        with error_context("domain.buildings"):
            if len((walls := meshing.read_features(file, kind="walls")).geometries):
                log.warn(
                    f"{file.name}: its {len(walls.geometries):,} walls hold back water, unless domain.walls = false"
                )
                layers["walls"] = walls
    return layers


def read_terrain(terrain: RasterFile, log: InputLog) -> meshing.Raster:
    """Open the terrain raster, with its `scale` set so that sampled heights are in metres."""
    raster = meshing.read_raster(terrain.file)
    crs, unit = parse_crs(terrain.crs) or raster.crs, terrain.unit or raster.unit
    hint = terrain.advice(unit="m")
    if not unit and crs and "foot" in crs.axis_info[0].unit_name:
        unit = crs.axis_info[0].unit_name
        log.warn(f"{terrain.file.name}: its heights are taken to be in feet, as its x and y are; {hint}")
    feet = re.search(r"f(oo|ee)?t", unit or "", re.I) and (1200 / 3937 if re.search("us", unit or "", re.I) else 0.3048)
    if not (scale := feet or factor((unit or "m").split()[0], "length")):
        raise InputError(f'{terrain.file}: its heights are in "{unit}", which is no length; {hint}')
    return replace(raster, crs=crs, scale=scale)


def check_placed(given: GisFile, source: GisData, crs: object, outline: shapely.Geometry, warn: Warn) -> None:
    """Check that a file's data overlap the domain, and warn if its coordinate system has to be assumed.

    Parameters
    ----------
    given : GisFile
        The file, for messages.
    source : meshing.Features or meshing.Raster
        Its data, not yet reprojected.
    crs : pyproj.CRS or None
        The scenario's system.
    outline : shapely.Geometry
        The domain's outline, in that system.
    warn : callable
        Called with each warning.

    Raises
    ------
    InputError
        If the data lie away from the domain, or if they name no system and seem to be in degrees.
    """
    if not np.isfinite(source.bounds).all():
        return
    file = given.file
    file_bounds, domain_bounds = (np.round(bounds, 5).tolist() for bounds in (source.bounds, outline.bounds))
    system = parse_crs(crs)
    placed = np.reshape(reproject_bounds(source.bounds, source.crs, system), (2, 2))
    low, high = np.reshape(outline.bounds, (2, 2)) + np.array([[-0.01], [0.01]]) * np.sqrt(outline.area)
    spans = (
        f"it spans {file_bounds} in {source.crs.name}" if source.crs else f"it names no CRS, and spans {file_bounds}"
    )
    domain = f"the domain {domain_bounds}" + (f" in {system.name}" if system else "")
    if not ((placed[1] >= low) & (placed[0] <= high)).all():
        raise InputError(
            f"{file}: {spans}, away from {domain}. Check the domain's place, which is in metres, and the file's "
            f"coordinate system; {given.advice(crs='EPSG:…')}"
        )
    if system and not source.crs:
        warn(f"{file.name}: {spans}; it is taken to be in the system of {domain}")
    if not source.crs and np.ptp(placed, axis=0).max() < 0.5 and (np.abs(placed) <= (180, 90)).all() and placed.all():
        raise InputError(f"{file}: {spans}, which looks like degrees; {given.advice(crs='EPSG:4326')}")
