"""What varies over the ground by zone or by raster: friction, soil and drains."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from preconditioners.compiled import Vector

from ....core.errors import InputError
from ....core.units import MM_PER_HOUR
from ....flood.physics.friction import Friction
from ....flood.sources.drains import Drains
from ....flood.sources.infiltration import Infiltration
from ....flood.sources.source import Source
from ....io.input_files import RasterFile
from ....scenario.keys import error_context, label
from .. import schema
from .ground import Ground
from .roofs import Roofs


def friction(table: schema.Friction, ground: Ground) -> Friction:
    """Return the friction law, with a coefficient for each triangle.

    Raises
    ------
    InputError
        If a raster cannot be read, leaves a triangle without a value, or holds one that is not positive.
    """
    values = _by_zone(
        "friction", table, table.zones, ground, table.law, lambda entry: getattr(entry, table.law) or schema.MANNING
    )
    if not values.min() > 0:
        x, y = ground.centres[np.argmin(values)]
        raise InputError(f"friction.{table.law}: the raster is 0 at ({x:.1f}, {y:.1f}); it must be positive")
    return Friction.chezy(values) if table.chezy else Friction.manning(values)


def losses(soil: schema.Infiltration | None, drains: schema.Drains | None, roofs: Roofs) -> list[Source]:
    """Return the sinks of water that a scenario has: first infiltration, then drains.

    Water infiltrates only on the open ground. Drains also serve the roofs that shed onto that ground, so their capacity
    is multiplied by the whole area that drains to each node.
    """
    ground, sources = roofs.ground, list[Source]()
    if soil:
        rate = _by_zone("infiltration", soil, soil.zones, ground, "loss", lambda entry: entry.rate)
        suction = _by_zone(
            "infiltration",
            soil,
            soil.zones,
            ground,
            "suction",
            lambda entry: (entry.suction or 0) * (entry.deficit or 0),
        )
        sources.append(Infiltration(ground.at_nodes(rate) * MM_PER_HOUR, ground.at_nodes(suction * (rate > 0))))
    if drains:
        capacity = ground.at_nodes(
            _by_zone("drains", drains, drains.zones, ground, "loss", lambda entry: entry.capacity)
        )
        sources.append(Drains(capacity * roofs.catchments.sum(axis=1) / ground.areas * MM_PER_HOUR))
    return sources


def _by_zone(
    key: str, table: Any, zones: Sequence[Any], ground: Ground, quantity: str, pick: Callable[[Any], float | RasterFile]
) -> Vector:
    """Return the `quantity` on each triangle: what `pick` takes from the last zone that holds it, or from the table."""
    values, left = np.empty(len(ground.mesh.triangles)), np.ones(len(ground.mesh.triangles), dtype=bool)
    for name, entry in [
        *reversed([(label(f"{key}.zones", n, zone), zone) for n, zone in enumerate(zones)]),
        (key, table),
    ]:
        with error_context(name):
            here = left if entry is table else left & ground.triangles_in(entry.where)
            given = pick(entry)
            if not isinstance(given, RasterFile):
                values[here] = given
            elif here.any():
                values[here] = ground.site.raster(given, quantity).sample(ground.centres[here], ground.site.crs)
                if values[here].min() < 0:
                    advice = given.advice(nodata=-1, fill=True)
                    raise InputError(f"{given.file}: holds negative values. One may mark missing data; {advice}")
            left = left & ~here
    return values
