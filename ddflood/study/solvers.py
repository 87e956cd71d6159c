"""What `solver.method` and `solver.coarse` stand for."""

from collections.abc import Callable
from functools import partial
from typing import Any

import preconditioners as pc
from meshing import Mesh
from preconditioners.coarse.level import Upwinded
from preconditioners.nonlinear.solver import NonlinearSolver

from ..flood.model import DiffusiveWave
from ..scenario import schema

_KRYLOV_OVERLAP = 0.02  # wider costs more in each iteration than it saves in their number
_COARSE: dict[str, pc.CoarseSpace | None] = {
    "trefftz": pc.Trefftz(),
    "nicolaides": pc.Nicolaides(),
    "geneo": pc.GenEO(count=4),
    "none": None,
}


_INEXACT: dict[str, Any] = {"linear_rtol": 0.07, "drift": 0.5, "backtrack": False}
_SCHWARZ: dict[str, Callable[[pc.Decomposition, pc.CoarseSpace | None], NonlinearSolver]] = {
    "nks": partial(pc.NewtonKrylovSchwarz, **_INEXACT),
    "two-step": partial(pc.TwoStep, **_INEXACT),
    "raspen1": lambda subdomains, _: pc.RASPEN(subdomains, None, linear_rtol=1e-3, backtrack=False),
    "raspen": partial(pc.RASPEN, linear_rtol=1e-3, backtrack=False),
    "anderson": partial(pc.Anderson, backtrack=False),
}
_DIRECT_UP_TO = 10_000_000  # nodes. Among buildings an LU fills in little; the limit is the 2³¹ entries of its factors


def choose(options: schema.Solver, model: DiffusiveWave, mesh: Mesh) -> tuple[str, NonlinearSolver]:
    """The solver, and the name of its method."""
    method: str = options.method
    if method == "auto":
        method = "newton" if len(mesh.points) <= _DIRECT_UP_TO else "nks"
    if method not in _SCHWARZ:
        return method, pc.Newton(backtrack=False)
    overlap = _KRYLOV_OVERLAP if method == "nks" else 0.05
    if (coarse := _COARSE[options.coarse]) and method in ("nks", "two-step"):  # there it only preconditions
        coarse = Upwinded(coarse)
    return method, _SCHWARZ[method](model.decompose(mesh.subdomain, overlap), coarse)
