"""Urban floods by the diffusive wave equation. `simulate` runs a scenario; the rest builds a model by hand."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, SimulationError

if TYPE_CHECKING:
    from .flood.boundaries import Discharge, FreeOutflow, Level
    from .flood.friction import Friction
    from .flood.model import DiffusiveWave
    from .flood.series import Series
    from .flood.state import State
    from .flood.timeloop import evolve
    from .runs import Result, mesh, simulate

__all__ = [
    "DiffusiveWave",
    "Discharge",
    "FreeOutflow",
    "Friction",
    "InputError",
    "Level",
    "Result",
    "Series",
    "SimulationError",
    "State",
    "evolve",
    "mesh",
    "simulate",
]

_HOMES = ("flood.boundaries", "flood.friction", "flood.model", "flood.timeloop", "runs")


def __getattr__(name: str) -> Any:
    """Load a name on first use, so that the command line starts without NumPy."""
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f".{home}", __name__), name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
