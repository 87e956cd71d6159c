"""What counts as a building, and as a wall, in raw OpenStreetMap data."""

from pathlib import Path

# Each pair is a layer of GDAL's OpenStreetMap driver, and an SQL condition on its tags.
BUILDINGS = "multipolygons", "building IS NOT NULL AND building <> 'no'"
# Fences, hedges and kerbs let water through, and a retaining wall is a step of the terrain.
_SOLID = "barrier IN ('wall', 'city_wall', 'flood_wall', 'jersey_barrier')"
WALLS, WALLED_AREAS = ("lines", _SOLID), ("multipolygons", _SOLID)
GATES = "points", "barrier IN ('gate', 'entrance', 'lift_gate', 'swing_gate', 'sliding_gate', 'kissing_gate')"
GATE_WIDTH = 2e-5  # degrees: about 2 m


def is_osm(path: Path) -> bool:
    """Tell whether a file holds raw OpenStreetMap data.

    Parameters
    ----------
    path : pathlib.Path
        The file.

    Returns
    -------
    bool
        True if its suffix is .osm or .pbf, or if it is an .xml file with an ``<osm`` tag near its start.
    """
    if path.suffix.lower() == ".xml" and path.is_file():
        with path.open("rb") as file:
            return b"<osm" in file.read(1000)
    return path.suffix.lower() in {".osm", ".pbf"}
