"""The scenario's tracers: what each water carries, what is spilt, and the steps that they need."""

from datetime import datetime
from difflib import get_close_matches
from unicodedata import normalize

import numpy as np

from preconditioners.compiled import Vector

from ....core.errors import InputError
from ....core.series import Series
from ....flood.model import DiffusiveWave
from ....flood.processes import Cadence
from ....flood.state import State
from ....flood.tracers import Spill, Tracer, Tracers
from ....io.dates import seconds_of
from ....io.series import read_series
from ....scenario.keys import each, error_context
from .. import schema
from .ground import Ground

_FEWEST_STEPS = 200  # under error control, which sees only the water
_DECAY, _MOST_STEPS = 0.05, 2000  # a step may be this share of a mean life, or of the whole run


def cadence(scenario: schema.Scenario, date: float | None) -> Cadence:
    if not (scenario.tracer and (time := scenario.time)):
        return Cadence()
    series = [one for row in each("tracer", scenario.tracer, lambda t: _waters(t, scenario, date)) for one in row]
    spans = each("tracer", scenario.tracer, lambda t: each("spill", t.spill, lambda spill: _span(spill, date)))
    stops = np.concatenate([*map(np.ravel, spans), *(one.turns for one in series)])
    lives = [max(_DECAY / tracer.decay, time.end / _MOST_STEPS) for tracer in scenario.tracer if tracer.decay]
    return Cadence(tuple(stops.tolist()), min([time.max_step or time.end / _FEWEST_STEPS, *lives]))


def of(
    scenario: schema.Scenario, ground: Ground, model: DiffusiveWave, start: State, date: float | None
) -> tuple[Tracers, State]:
    """And the first state, with them in it."""
    names = [entry.name for entry in scenario.tracer]

    def spill(entry: schema.Spill) -> Spill:
        shapes = ground.site.shapes(entry.where)
        shares = ground.spread(shapes, f'spill "{entry.name}"' if entry.name else "a spill")
        masses = entry.mass * model._own(shares / model.areas).clip(0) * model._network.areas
        return Spill(masses, _span(entry, date)[0], entry.duration, (entry.name or "", shapes))

    def tracer(entry: schema.Tracer) -> Tracer:
        if not (entry.concentration or entry.spill or entry.initial or entry.parent):
            raise InputError("has no source; give it a concentration, an initial one, a [[tracer.spill]] or a parent")
        sources = _waters(entry, scenario, date), each("spill", entry.spill, spill)
        parent = names.index(entry.parent) if entry.parent else None
        return Tracer(entry.name, *sources, entry.diffusivity, entry.decay, parent, entry.yields)

    def initial(entry: schema.Tracer) -> Vector:
        return model._own(ground.initial_amount(entry.initial, "initial: a concentration"))

    tracers = Tracers(model, each("tracer", scenario.tracer, tracer))
    return tracers, tracers.start(start, np.array(each("tracer", scenario.tracer, initial))) if tracers else start


def _span(spill: schema.Spill, date: float | None) -> tuple[float, float]:
    """In seconds since the run's start."""
    if isinstance(start := spill.start, datetime):
        if date is None:
            raise InputError("start: is a date, but the run has none; give time.start, or seconds from the start")
        if (start := seconds_of(start) - date) < 0:
            raise InputError(f"start: {spill.start} is {-start:g} s before the run starts; give an earlier time.start")
    return start, start + spill.duration


def _waters(tracer: schema.Tracer, scenario: schema.Scenario, date: float | None) -> list[Series]:
    """Its concentration in each boundary, each inflow, and the rain."""
    entries = [(kind, n, entry) for kind in ("boundary", "inflow") for n, entry in enumerate(getattr(scenario, kind))]
    waters = [normalize("NFC", entry.name or f"{kind}[{n}]") for kind, n, entry in entries] + ["rain"]
    given = {"all": Series.of(0.0)}
    for typed, value in tracer.concentration.items():
        name = normalize("NFC", typed)
        with error_context(f"concentration.{name}"):
            if name not in (known := [*dict.fromkeys(waters), "all"]):
                nearest = get_close_matches(name, known, n=1, cutoff=0)[0]
                raise InputError(f'names no water; the nearest is "{nearest}". This flood has {", ".join(known)}')
            if name in ("rain", "all") and name in waters[:-1]:
                raise InputError(f'"{name}" has a meaning of its own here; rename the boundary or inflow of that name')
            given[name] = read_series(value, "concentration", date)
            if given[name].values.min() < 0:
                raise InputError("cannot be negative")
    return [given.get(name, given["all"]) for name in waters]
