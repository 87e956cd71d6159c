"""Everything that a run needs, checked before anything is written."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from meshing import Mesh

from ..errors import InputError
from ..flood.model import DiffusiveWave
from ..flood.state import State
from ..scenario import schema
from . import setup
from .gauges import Gauges
from .keys import blame
from .site import Site
from .stretches import Stretch

_DEFAULT_FRAMES = 20
_MAX_FRAMES = 100_000


@dataclass(frozen=True)
class Study:
    name: str
    site: Site
    mesh: Mesh
    model: DiffusiveWave
    start: State
    gauges: Gauges
    frame_times: list[float]  # from the start to the end

    @classmethod
    def of(
        cls, scenario: schema.Scenario, site: Site, mesh: Mesh, stretches: list[Stretch], warn: Callable[[str], None]
    ) -> "Study":
        frame_times = _frame_times(scenario.time)
        model = setup.build_model(scenario, site, mesh, stretches)
        with blame("gauges.file"):
            gauges = Gauges.read(scenario.gauges.file if scenario.gauges else None, site, mesh, warn)
        return cls(
            scenario.name or "", site, mesh, model, setup.initial_state(scenario.initial, model), gauges, frame_times
        )

    @property
    def end(self) -> float:
        return self.frame_times[-1]


def _frame_times(time: schema.Time | None) -> list[float]:
    if time is None:
        raise InputError('time.end: is missing; add [time] with, say, end = "1 h"')
    every = time.output_every or time.end / _DEFAULT_FRAMES
    if time.end / every > _MAX_FRAMES:
        raise InputError(f"time.output_every: makes {time.end / every:.3g} frames, over the limit of {_MAX_FRAMES:,}")
    return [*(every * np.arange(np.ceil(time.end / every * (1 - 1e-8)))).tolist(), time.end]
