"""A state as named numbers and arrays, which is how a checkpoint holds it. docs/results.md lists the names."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .grid.state import State, StepHistory, TracerState
from .model import FloodModel

# These names are part of a stored format. Each is mapped to a field, so that renaming the field cannot change it.
_FIELDS = {
    "time": "time",
    "mean_depth": "mean_depth",
    "level": "level",
    "discharge": "discharge",
    "count.steps": "steps",
    "count.failed_steps": "failed_steps",
    "count.outer_iterations": "outer_iterations",
    "count.linear_iterations": "linear_iterations",
    "count.local_iterations": "local_iterations",
    "count.coarse_iterations": "coarse_iterations",
    "limited": "limited",
    "max_residual": "max_residual",
}
_HISTORY = "fixed_step", "shortest_step", "next_step", "longest_step", "time", "mean_depth", "level", "order"
_TRACERS = "concentration", "lying", "totals", "since"

# Format 1 has other names, and no discharges. Its volumes are all positive.
_NAMES_OF_FORMAT_1 = {
    "time": "time",
    "_depth": "mean_depth",
    "_surface": "level",
    "_infiltrated": "withdrawn.infiltration",
    "pace.max_step": "history.fixed_step",
    "pace.shortest": "history.shortest_step",
    "pace.dt": "history.next_step",
    "pace.longest": "history.longest_step",
    "pace.time": "history.time",
    "pace.depth": "history.mean_depth",
    "pace.surface": "history.level",
    **{f"solutes.{name}": f"tracers.{name}" for name in ("concentration", "lying", "totals")},
    **{key.removeprefix("count."): key for key in _FIELDS if key.startswith("count.")},
}
_SIGNS_OF_FORMAT_1 = {"inflow": 1, "rain": 1, "outflow": -1, "infiltration": -1, "drains": -1}


def state_dict(model: FloodModel, state: State) -> dict[str, Any]:
    """All that a run needs to go on from a state that `evolve` has yielded."""
    assert state.history
    values: dict[str, Any] = {"nodes": model.dual.nodes, "edges": model.dual.edges}
    values |= {key: getattr(state, name) for key, name in _FIELDS.items()}
    values |= {} if state.momentum is None else {"momentum": state.momentum}
    groups = {
        "gain": state.gains,
        "withdrawn": state.withdrawn,
        "history": dict(zip(_HISTORY, state.history, strict=True)),
        "tracers": dict(zip(_TRACERS, state.tracers, strict=True)) if state.tracers else {},
    }
    return values | {f"{group}.{name}": value for group, members in groups.items() for name, value in members.items()}


def stored_state(model: FloodModel, values: Mapping[str, Any], version: int) -> State:
    """The state that a checkpoint of this format `version` holds."""
    if version == 1:
        values = _from_format_1(values)
    elif not (np.array_equal(values["nodes"], model.dual.nodes) and np.array_equal(values["edges"], model.dual.edges)):
        raise ValueError("the checkpoint's nodes and edges are not those of this model")

    def group(name: str) -> dict[str, Any]:
        return {key.partition(".")[2]: value for key, value in values.items() if key.startswith(f"{name}.")}

    history, tracers = group("history"), group("tracers")
    state = State(
        depth=model.transfer.prolong(values["mean_depth"]),
        **{name: values[key] for key, name in _FIELDS.items() if key in values},
        momentum=values.get("momentum"),
        withdrawn=group("withdrawn"),
        history=StepHistory(*(history[name] for name in _HISTORY)),
        tracers=TracerState(*(tracers[name] for name in _TRACERS)) if tracers else None,
    )
    return state.with_gains(group("gain"))


def _from_format_1(old: Mapping[str, Any]) -> dict[str, Any]:
    values = {new: old[key] for key, new in _NAMES_OF_FORMAT_1.items() if key in old and np.size(old[key])}
    values["history.order"] = 1
    values |= {f"gain.{name}": sign * old[name] for name, sign in _SIGNS_OF_FORMAT_1.items()}
    return values | ({"tracers.since": 0.0} if "tracers.totals" in values else {})
