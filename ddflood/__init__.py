"""Urban floods by the diffusive wave equation. `simulate` runs a scenario; the rest builds a model by hand."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, SimulationError

if TYPE_CHECKING:
    from . import transport
    from .download.folder import fetch
    from .elliptic.poisson import Poisson
    from .elliptic.porous import PorousMedium
    from .flood.boundaries import Discharge, FreeOutflow, Level
    from .flood.friction import Friction
    from .flood.galerkin import TrefftzGalerkin
    from .flood.model import DiffusiveWave
    from .flood.series import Series
    from .flood.state import State
    from .flood.timeloop import evolve
    from .jobs import Result
    from .reporting.page import report
    from .runs import mesh, simulate
    from .substructuring.learned import LearnedMaps
    from .substructuring.problem import Substructured
    from .substructuring.rough import RoughProblem

__all__ = [
    "DiffusiveWave",
    "Discharge",
    "FreeOutflow",
    "Friction",
    "InputError",
    "LearnedMaps",
    "Level",
    "Poisson",
    "PorousMedium",
    "Result",
    "RoughProblem",
    "Series",
    "SimulationError",
    "State",
    "Substructured",
    "TrefftzGalerkin",
    "evolve",
    "fetch",
    "mesh",
    "report",
    "simulate",
    "transport",
]

_HOMES = {
    "download.folder": ["fetch"],
    "elliptic.poisson": ["Poisson"],
    "flood.boundaries": ["Discharge", "FreeOutflow", "Level"],
    "elliptic.porous": ["PorousMedium"],
    "flood.galerkin": ["TrefftzGalerkin"],
    "flood.friction": ["Friction"],
    "flood.model": ["DiffusiveWave"],
    "flood.series": ["Series"],
    "flood.state": ["State"],
    "flood.timeloop": ["evolve"],
    "jobs": ["Result"],
    "reporting.page": ["report"],
    "runs": ["mesh", "simulate"],
    "substructuring.learned": ["LearnedMaps"],
    "substructuring.problem": ["Substructured"],
    "substructuring.rough": ["RoughProblem"],
}


def __getattr__(name: str) -> Any:
    """Load a name on first use, so that the command line starts without NumPy."""
    if name == "transport":
        return import_module(".transport", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
