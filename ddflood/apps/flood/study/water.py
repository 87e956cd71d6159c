"""The water that a scenario puts in: rain, inflows, and a wet start."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ....core.errors import InputError
from ....core.progress import duration
from ....core.series import Series
from ....flood.diffusive_wave import DiffusiveWave
from ....flood.grid.state import State
from ....flood.sources.inflow import Inflow
from ....flood.sources.rain import Rain
from ....io.rain_grid import RainGrid, is_grid
from ....io.series import MM_PER_HOUR, read_rain, read_series
from .. import schema
from .ground import Ground
from .roofs import Roofs


def rain(table: schema.Rain, roofs: Roofs, start: float | None, end: float) -> Rain:
    """The rain on the ground and on the roofs. `start` is the run's date, in seconds since 1970."""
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
    try:
        return Rain(hyetograph, roofs.catchments @ cells)
    except ValueError as error:
        raise InputError(str(error)) from error


def inflow(entry: schema.Inflow, ground: Ground, start: float | None) -> Inflow:
    """An inflow, spread evenly over the open ground of its shapes."""
    shares = ground.spread(ground.site.shapes(entry.where), f'inflow "{entry.name}"' if entry.name else "an inflow")
    return Inflow(np.flatnonzero(shares), discharge(entry.discharge, start), shares[shares != 0])


def discharge(given: float | Path, start: float | None) -> Series:
    """A discharge into the domain, in m³/s."""
    series = read_series(given, "discharge", start)
    if series.values.min() < 0:
        raise InputError("a discharge is an inflow, and cannot be negative; take water out with a [[pump]]")
    return series


def initial_state(initial: schema.Initial, ground: Ground, model: DiffusiveWave) -> State:
    """The state at the start. Where a raster has no data, the ground is dry."""
    if initial.level is None:
        return model.start(ground.initial_amount(initial.depth or 0.0, "a depth"))
    level = ground.initial(initial.level)
    return model.start(level=np.where(np.isnan(level), model.bed, level))
