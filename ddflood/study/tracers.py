"""The scenario's tracers: what each water carries, and what is spilt."""

from difflib import get_close_matches

import numpy as np

from preconditioners.compiled import Vector

from ..errors import InputError
from ..flood.model import DiffusiveWave
from ..flood.series import Series
from ..flood.state import State
from ..flood.tracers import Spill, Tracer, Tracers
from ..scenario import schema
from ..scenario.series import read_series
from .ground import Ground
from .keys import blame, each


def of(
    scenario: schema.Scenario, ground: Ground, model: DiffusiveWave, start: State, date: float | None
) -> tuple[Tracers, State]:
    """And the first state, with them in it."""
    names = [entry.name for entry in scenario.tracer]
    entries = [(kind, n, entry) for kind in ("boundary", "inflow") for n, entry in enumerate(getattr(scenario, kind))]
    waters = [entry.name or f"{kind}[{n}]" for kind, n, entry in entries] + ["rain"]

    def spill(entry: schema.Spill) -> Spill:
        shares = ground.spread(ground.site.shapes(entry.where), f'spill "{entry.name}"' if entry.name else "a spill")
        return Spill(
            entry.mass * model._own(shares / model.areas).clip(0) * model._network.areas, entry.start, entry.duration
        )

    def tracer(entry: schema.Tracer) -> Tracer:
        if not (entry.concentration or entry.spill or entry.initial or entry.parent):
            raise InputError("has no source; give it a concentration, an initial one, a [[tracer.spill]] or a parent")
        parent, spills = names.index(entry.parent) if entry.parent else None, each("spill", entry.spill, spill)
        return Tracer(
            entry.name,
            _concentrations(entry, waters, date),
            spills,
            entry.diffusivity,
            entry.decay,
            parent,
            entry.yields,
        )

    def initial(entry: schema.Tracer) -> Vector:
        values = np.nan_to_num(ground.site.values(entry.initial, ground.mesh.points, strict=False))
        if values.min() < 0:
            raise InputError("initial: a concentration cannot be negative")
        return model._own(values)

    tracers = Tracers(model, each("tracer", scenario.tracer, tracer))
    return tracers, tracers.start(start, np.array(each("tracer", scenario.tracer, initial))) if tracers else start


def _concentrations(entry: schema.Tracer, waters: list[str], date: float | None) -> list[Series]:
    given = {"all": Series.of(0.0)}
    for name, value in entry.concentration.items():
        with blame(f"concentration.{name}"):
            if name not in (known := [*dict.fromkeys(waters), "all"]):
                nearest = get_close_matches(name, known, n=1, cutoff=0)[0]
                raise InputError(f'names no water; the nearest is "{nearest}". This flood has {", ".join(known)}')
            given[name] = read_series(value, "concentration", date)
            if given[name].values.min() < 0:
                raise InputError("cannot be negative")
    return [given.get(name, given["all"]) for name in waters]
