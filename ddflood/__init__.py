"""Urban floods by the diffusive wave equation. `simulate` runs a scenario; the rest builds a model by hand."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .core.errors import InputError, SimulationError

if TYPE_CHECKING:
    from . import transport
    from .apps.fetch.folder import fetch
    from .apps.flood.run import mesh, simulate
    from .apps.jobs import Result
    from .apps.report.page import report
    from .core.series import Series
    from .elliptic.learned import LearnedMaps
    from .elliptic.poisson import Poisson
    from .elliptic.porous import PorousMedium
    from .elliptic.rough import RoughProblem
    from .elliptic.substructured import Substructured
    from .flood.boundaries import Discharge, FreeOutflow, Level
    from .flood.friction import Friction
    from .flood.galerkin import TrefftzGalerkin
    from .flood.model import DiffusiveWave
    from .flood.state import State
    from .flood.timeloop import evolve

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
    "apps.fetch.folder": ["fetch"],
    "elliptic.poisson": ["Poisson"],
    "flood.boundaries": ["Discharge", "FreeOutflow", "Level"],
    "elliptic.porous": ["PorousMedium"],
    "flood.galerkin": ["TrefftzGalerkin"],
    "flood.friction": ["Friction"],
    "flood.model": ["DiffusiveWave"],
    "core.series": ["Series"],
    "flood.state": ["State"],
    "flood.timeloop": ["evolve"],
    "apps.jobs": ["Result"],
    "apps.report.page": ["report"],
    "apps.flood.run": ["mesh", "simulate"],
    "elliptic.learned": ["LearnedMaps"],
    "elliptic.substructured": ["Substructured"],
    "elliptic.rough": ["RoughProblem"],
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
