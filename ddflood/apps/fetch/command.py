"""The fetch command. It imports the numerical code only once it runs, so that --help is quick."""

from pathlib import Path
from typing import Annotated, Any

import typer

from . import endpoints


def _option(name: str, metavar: str, text: str, default: str | None = None) -> Any:
    text = f"{text}  [default: {default}]" if default else text
    return typer.Option(*name.split(), metavar=metavar, help=text, show_default=False)


def fetch(
    place: Annotated[str | None, typer.Argument(help="A built-in place: nice.")] = None,
    box: Annotated[str | None, _option("--box", "W,S,E,N", "The area to fetch, instead of a place.")] = None,
    crs: Annotated[str | None, _option("--crs", "CRS", "The system of the box.", "longitude and latitude")] = None,
    terrain: Annotated[Path | None, _option("--terrain", "FILE", "Your own raster; needed outside France.")] = None,
    output: Annotated[Path | None, _option("-o --output", "DIR", "Where to write.", "PLACE, or site")] = None,
    source: Annotated[str, _option("--source", "auto|ign|osm", "Of the buildings.", "ign in France")] = "auto",
    wfs: Annotated[str | None, _option("--wfs", "URL", "Serves BD TOPO.", endpoints.WFS)] = None,
    wms: Annotated[str | None, _option("--wms", "URL", "Serves RGE ALTI.", endpoints.WMS)] = None,
    overpass: Annotated[str | None, _option("--overpass", "URL", "Serves OpenStreetMap.", endpoints.OVERPASS)] = None,
    cache: Annotated[Path | None, _option("--cache", "DIR", "Where replies are kept.", "the user's cache")] = None,
    refresh: Annotated[bool, typer.Option("--refresh", help="Download again what the cache holds.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the scenario and its data in DIR.")] = False,
) -> None:
    """Download buildings and terrain, and write a scenario.

    In France, from IGN: BD TOPO and RGE ALTI. Elsewhere, OpenStreetMap's buildings on your own terrain.
    """
    from . import folder

    folder.fetch(
        place,
        output,
        box=box,
        crs=crs,
        terrain=terrain,
        source=source,
        wfs=wfs,
        wms=wms,
        overpass=overpass,
        cache=cache,
        refresh=refresh,
        overwrite=overwrite,
        progress=True,
    )
