"""Finding the layer that the user means, in a file, a folder or a zip archive that may hold several."""

import re
import zipfile
from pathlib import Path, PurePosixPath
from typing import Literal, NamedTuple

from ..errors import MeshingError

LayerKind = Literal["buildings", "walls", "outline"]
"""What a layer is wanted for. `read_features` uses it to choose among the layers of a file."""

_SUFFIXES = {".shp", ".gpkg", ".geojson", ".fgb"}
_GEOMETRY = {"buildings": "Polygon|Surface", "walls": "Line|Curve|Polygon", "outline": "Polygon|Surface"}
_NAMES = {
    "buildings": r"buildings?|b[aâ]ti(ment)?s?|footprints?|houses|geb(ä|ae|a)ude|edifici(os)?|pand(en)?",
    "walls": r"walls?|barriers?|murs?|levees?|dykes?",
    "outline": r"outline|domain|boundary|catchment|emprise|aoi",
}


class FoundLayer(NamedTuple):
    """A layer: the address and layer name that GDAL opens, the name to show the user, and the type of geometry."""

    address: str
    layer: str | None
    name: str
    geometry: str


def find_layer(path: Path, layer: str | None, kind: LayerKind | None) -> tuple[FoundLayer, str | None]:
    """Choose a layer, and return it with a note for the user if the choice was a guess.

    It is the layer that is named, or else the only one. Failing that, it is the only one whose geometry suits the
    `kind` and whose name suggests it; or the only one whose geometry suits it, if no name does.
    """
    sources = [source for address in _addresses(path) for source in _layers(address)]
    if not sources:
        raise MeshingError(f"{path}: holds no layer with geometry")
    if len(sources) == 1 and (layer is None or sources[0].layer is None):
        return sources[0], None
    likely = []
    if layer:
        likely = [s for s in sources if s.name == layer] or [
            s for s in sources if s.name.casefold() == layer.casefold()
        ]
    elif kind:
        fit = [source for source in sources if re.search(f"{_GEOMETRY[kind]}|Unknown|Collection", source.geometry)]
        whole, part = ([s for s in fit if test(_NAMES[kind], s.name, re.I)] for test in (re.fullmatch, re.search))
        likely = whole or part or fit
    names = ", ".join(source.name for source in sources)
    if len(likely) != 1:
        raise MeshingError(f'{path}: name one of its layers, as in {{file = "{path.name}", layer = "…"}}: {names}')
    return likely[0], None if layer else f'{path.name}: took "{likely[0].name}" for the {kind}, of the layers {names}'


def _addresses(path: Path) -> list[str]:
    """List what GDAL should open: the path itself, or each vector file inside a zip archive."""
    if path.suffix.lower() != ".zip":
        return [str(path)]
    try:
        with zipfile.ZipFile(path) as archive:
            members = [PurePosixPath(name) for name in archive.namelist()]
    except (OSError, zipfile.BadZipFile) as error:
        raise MeshingError(f"{path}: cannot be read as a zip archive: {error}") from error
    found = [name for name in members if name.suffix.lower() in _SUFFIXES and not name.name.startswith("._")]
    return [f"/vsizip/{path.resolve().as_posix()}/{name}" for name in found] or [str(path)]


def _layers(address: str) -> list[FoundLayer]:
    import pyogrio

    if address.lower().endswith((".geojson", ".json")):  # one layer; listing it would parse the file twice
        return [FoundLayer(address, None, Path(address).stem, "Unknown")]
    return [FoundLayer(address, name, name, geometry) for name, geometry in pyogrio.list_layers(address) if geometry]
