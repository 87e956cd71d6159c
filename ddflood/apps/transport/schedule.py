"""A scenario's steps and frames."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.times import times_to
from ...transport import Clock
from . import schema

_FRAMES = 10  # by default
_THETA = 0.52  # under error control: all but Crank-Nicolson, whose stiff modes would never die


class Schedule(NamedTuple):
    clock: Clock
    frames: list[float]  # each is one of the clock's own times, or 0

    @classmethod
    def of(
        cls, scenario: schema.Scenario, spacing: float, turns: list[float], warn: Callable[[str], None]
    ) -> "Schedule":
        if not (time := scenario.time):
            return cls(Clock([]), [0.0])
        every = min(time.output_every or time.end / _FRAMES, time.end)
        speed, diffusivity, theta = scenario.wind.speed, scenario.diffusion.coefficient or 0.0, scenario.solver.theta
        if not time.max_step:
            # Below the time in which a cell is crossed, the grid's own error rules.
            rate = speed / spacing + diffusivity / spacing**2 + 4 * max(species.decay for species in scenario.species)
            shortest = 1 / max(rate, 100 / time.end)
            return cls(Clock(times := times_to(time.end, every), theta or _THETA, shortest, turns), [0.0, *times])

        count, theta = int(np.ceil(every / time.max_step * (1 - 1e-9))), theta or 1.0
        times = times_to(time.end, step := every / count)
        smear = (theta - 0.5) * speed**2 * step * (scenario.solver.method not in ("dg", "moving-basis"))
        if smear > diffusivity + speed * spacing / 2 and turns:
            warn(
                f"steps of {step:.3g} s spread a puff along the wind as a diffusivity of {smear:.3g} m²/s would, so "
                "its peak is too low; shorten time.max_step, or leave it out"
            )
        return cls(Clock(times, theta), sorted({0.0, *times[count - 1 :: count], time.end}))
