"""The text of the scenario file that is written beside the data."""

import re
import tomllib
from pathlib import Path

import tomli_w

from meshing.crs import parse_crs

from ...core.errors import InputError
from ...scenario import files
from .area import Area

SCENARIO, BUILDINGS, TERRAIN, LAND = files.IN_FOLDER, "buildings.geojson", "terrain.tif", "land.geojson"

_STORM = """\
# A design storm to start from. ATTRIBUTION.txt credits the data.
name = "Design storm"
{crs}
[domain]
bounds = {bounds}
terrain = "{terrain}"
buildings = "{buildings}"

[friction]
manning = 0.03  # streets with kerbs, cars and gardens; bare asphalt is nearer 0.015

[time]
end = "1 h"

[rain]
intensity = 50  # mm/h. An example: put in the local value for your return period

# Water leaves wherever it reaches the edge, and none comes in: the box should hold the slopes that drain to the site.
[[boundary]]
where = "all"
outflow = "free"
"""


def built_in(name: str) -> tuple[Path, Area]:
    """Return the scenario file of a built-in place, and the box to fetch for it."""
    places = files.places()
    if name not in places:
        raise InputError(f"{name}: is not a built-in place. Name {' or '.join(places)}, or give --box W,S,E,N")
    tables = tomllib.loads(places[name].read_text(encoding="utf-8"))
    return places[name], Area(tuple(tables["domain"]["bounds"]), parse_crs(tables["crs"]))


def storm(area: Area) -> str:
    """Return a scenario with an example storm on the area, and free outflow all round."""
    crs = tomli_w.dumps({"crs": area.crs.to_string()})
    return _STORM.format(crs=crs, bounds=list(area.bounds), terrain=TERRAIN, buildings=BUILDINGS)


def on_land(scenario: str) -> str:
    """Replace the bounds in a scenario's text by the file that has the outline of the land."""
    return re.sub(r"(?m)^bounds = (.*)$", rf'outline = "{LAND}"  # the part of \1 that has heights', scenario, count=1)


def without_buildings(scenario: str) -> str:
    """Remove the line that names the buildings from a scenario's text."""
    return re.sub(r"(?m)^buildings = .*\n", "", scenario, count=1)
