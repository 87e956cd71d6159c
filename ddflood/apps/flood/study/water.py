"""The water that a scenario puts in: rain, inflows, and a wet start."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ....core.errors import InputError
from ....core.progress import duration
from ....core.series import Series
from ....flood.model import DiffusiveWave
from ....flood.processes import Inflow
from ....flood.rain import Rain
from ....flood.state import State
from ....io.rain_grid import RainGrid, is_grid
from ....io.series import MM_PER_HOUR, read_rain, read_series
from .. import schema
from .ground import Ground
from .roofs import Roofs


def rain(table: schema.Rain, roofs: Roofs, start: float | None, end: float) -> Rain:
    given, ground = table.intensity, roofs.ground
    if isinstance(given, Path) and is_grid(given):
        hyetograph, cell = RainGrid(given, table.variable).at(roofs.centres, ground.site.crs, start, ground.warn)
    else:
        hyetograph, cell = read_rain(given, start, ground.warn), np.zeros(roofs.catchments.shape[1], dtype=int)
    if isinstance(given, Path) and hyetograph.times[-1] < end and (last := hyetograph.rates[-1].max()):
        ground.warn(
            f"{given.name}: its last rain, {last / MM_PER_HOUR:g} mm/h, goes on from {duration(hyetograph.times[-1])} "
            "to the end; add a row of 0 to stop it"
        )
    cells = sp.csr_array((np.ones(len(cell)), cell, np.arange(len(cell) + 1)))
    return Rain(hyetograph, roofs.catchments @ cells)


def inflow(entry: schema.Inflow, ground: Ground, start: float | None) -> Inflow:
    shares = ground.spread(ground.site.shapes(entry.where), f'inflow "{entry.name}"' if entry.name else "an inflow")
    return Inflow(discharge(entry.discharge, start), sp.csr_array(shares[None]))


def discharge(given: float | Path, start: float | None) -> Series:
    series = read_series(given, "discharge", start)
    if series.values.min() < 0:
        raise InputError("a discharge is an inflow, and cannot be negative; take water out with a [[pump]]")
    return series


def initial_state(initial: schema.Initial, ground: Ground, model: DiffusiveWave) -> State:
    """Where a raster has no data, the ground is dry."""
    if initial.level is None:
        return model.start(ground.initial_amount(initial.depth or 0.0, "a depth"))
    level = ground.initial(initial.level)
    return model.start(level=np.where(np.isnan(level), model.bed, level))
