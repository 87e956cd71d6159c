"""Refusing a run that is too large, before anything is allocated for it."""

from typing import Any

from ..core.errors import InputError

_BYTES_PER_NODE = 2300


def check(limits: Any, name: str, count: float, cause: str, remedy: str) -> None:
    """Raise InputError if an estimated size is over its limit.

    Parameters
    ----------
    limits : Limits
        The scenario's limits.
    name : {"nodes", "raster_cells", "frames", "steps"}
        The limit that applies.
    count : float
        The estimate.
    cause, remedy : str
        For the message: the key that leads to this size, and what the user can do about it.
    """
    if count > (limit := getattr(limits, name)):
        memory = f" and need {count * _BYTES_PER_NODE / 1e9:,.0f} GB" if name == "nodes" else ""
        raise InputError(
            f"{cause}: would make some {count:.2g} {name.replace('_', ' ')}{memory}, over the limit of {limit:,.0f}; "
            f"{remedy}, or raise limits.{name}"
        )


def check_time(scenario: Any) -> None:
    """Raise InputError if a scenario has no ``[time]``, or if it would make too many frames or steps."""
    if (time := scenario.time) is None:
        raise InputError('time.end: is missing; add [time] with, say, end = "1 h"')
    check(scenario.limits, "frames", time.end / (time.output_every or time.end), "time.output_every", "lengthen it")
    for key in ("step", "max_step", "longest_step"):
        check(scenario.limits, "steps", time.end / (getattr(time, key, None) or time.end), f"time.{key}", "lengthen it")
