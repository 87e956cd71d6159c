"""The times of a transport scenario's steps and frames."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.times import times_to
from ...transport import Clock
from . import schema

_DEFAULT_FRAMES = 10
_THETA = 0.52  # the default under error control: close to Crank-Nicolson's 0.5, but it damps the stiff modes


class Schedule(NamedTuple):
    """The clock of the time stepper, and the times of the frames in s. Those are 0 and some of the clock's."""

    clock: Clock
    frames: list[float]

    @classmethod
    def of(
        cls, scenario: schema.Scenario, spacing: float, breakpoints: list[float], warn: Callable[[str], None]
    ) -> "Schedule":
        """Choose equal steps if the scenario has a `time.max_step`, and error control otherwise.

        Parameters
        ----------
        scenario : Scenario
            With no `[time]` table, the schedule is that of a steady run.
        spacing : float
            The horizontal distance between unknowns, in m.
        breakpoints : list of float
            The times at which the rate of a source changes slope, in s.
        warn : callable
            Gets a message if equal steps would smear a short release.
        """
        if not (time := scenario.time):
            return cls(Clock([]), [0.0])
        every = min(time.output_every or time.end / _DEFAULT_FRAMES, time.end)
        speed, diffusivity, theta = scenario.wind.speed, scenario.diffusion.coefficient or 0.0, scenario.solver.theta
        if not time.max_step:
            # Steps shorter than the time to cross a cell gain nothing, because the grid's own error is then larger.
            rate = speed / spacing + diffusivity / spacing**2 + 4 * max(species.decay for species in scenario.species)
            shortest = 1 / max(rate, 100 / time.end)
            return cls(Clock(times := times_to(time.end, every), theta or _THETA, shortest, breakpoints), [0.0, *times])

        count, theta = int(np.ceil(every / time.max_step * (1 - 1e-9))), theta or 1.0
        times = times_to(time.end, step := every / count)
        # The θ-scheme adds a diffusivity of (θ − ½) U² Δt along the wind.
        smear = (theta - 0.5) * speed**2 * step * (scenario.solver.method not in ("dg", "moving-basis"))
        if smear > diffusivity + speed * spacing / 2 and breakpoints:
            warn(
                f"steps of {step:.3g} s spread a puff along the wind as a diffusivity of {smear:.3g} m²/s would, so "
                "its peak is too low; shorten time.max_step, or leave it out"
            )
        return cls(Clock(times, theta), sorted({0.0, *times[count - 1 :: count], time.end}))
