"""What counts as a building, and as a wall, in raw OpenStreetMap data."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

# Each pair is a layer of GDAL's OpenStreetMap driver, and an SQL condition on its tags.
BUILDINGS = "multipolygons", "building IS NOT NULL AND building <> 'no'"
# Fences, hedges and kerbs let water through, and a retaining wall is a step of the terrain.
_SOLID = "barrier IN ('wall', 'city_wall', 'flood_wall', 'jersey_barrier')"
WALLS, WALLED_AREAS = ("lines", _SOLID), ("multipolygons", _SOLID)
GATES = "points", "barrier IN ('gate', 'entrance', 'lift_gate', 'swing_gate', 'sliding_gate', 'kissing_gate')"
GATE_WIDTH = 2e-5  # degrees: about 2 m

# A building has no walls on the ground if it has one of these tags. Each value is a pattern.
_ABOVE_ZERO = r"[0.]*[1-9].*"
_OFF_THE_GROUND = {
    "building": "roof|carport|bridge|cellar",
    "location": "underground|roof|rooftop",
    "building:min_level": _ABOVE_ZERO,
    "min_height": _ABOVE_ZERO,
}
TAGS = *_OFF_THE_GROUND, "building:levels", "building:levels:underground", "other_tags"  # all that the rule reads


def is_on_the_ground(tags: Mapping[str, Any]) -> bool:
    """Tell whether a building of OpenStreetMap has walls on the ground, and so stands in the way of water.

    A negative ``layer`` is not enough to say that it has none, since that tag only orders features that overlap.

    Parameters
    ----------
    tags : mapping of str to object
        The building's tags. Some may be packed into "other_tags", as GDAL's driver does.

    Returns
    -------
    bool
        False for a roof, a bridge, and a building that is underground or starts above the ground.

    References
    ----------
    OpenStreetMap Wiki, Tag:building=roof, Key:building:min_level and Key:building:levels:underground.

    Examples
    --------
    >>> is_on_the_ground({"building": "house"}), is_on_the_ground({"building": "yes", "location": "underground"})
    (True, False)
    """
    tags = {**tags, **dict(re.findall(r'"([^"]+)"=>"([^"]*)"', str(tags.get("other_tags"))))}

    def has(key: str, pattern: str) -> bool:
        return bool(re.fullmatch(pattern, str(tags.get(key))))

    buried = has("building:levels", r"0(\.0)?") and has("building:levels:underground", _ABOVE_ZERO)
    return not (buried or any(has(*tag) for tag in _OFF_THE_GROUND.items()))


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
