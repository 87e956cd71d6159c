"""What `solver.method` and `solver.coarse` stand for."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import preconditioners as pc
from meshing import Mesh
from preconditioners import NonlinearSolver, Upwinded

from ....flood.model import DiffusiveWave
from ....flood.step import Part
from .. import schema

_KRYLOV_OVERLAP = 0.02  # wider costs more in each iteration than it saves in their number
COARSE: dict[str, pc.CoarseSpace | None] = {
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


_EXACT = 1e-6  # of GMRES, where it stands in for an LU


def method_of(options: schema.Solver, nodes: int, distributed: bool = False) -> str:
    return options.method if options.method != "auto" else "nks" if distributed or nodes > _DIRECT_UP_TO else "newton"


def overlap_of(method: str) -> float:
    return _KRYLOV_OVERLAP if method == "nks" else 0.05


def serial(method: str, coarse: str, model: DiffusiveWave, mesh: Mesh) -> NonlinearSolver:
    if method not in _SCHWARZ:
        return pc.Newton(backtrack=False)
    subdomains = model.decompose(mesh.subdomain, overlap_of(method))
    if method == "raspen":  # the method that scaling studies compare, so it takes the same path as on many ranks
        model._network = replace(model._network, part=Part(colours=model._network.colours(subdomains)))
    return schwarz(method, subdomains, COARSE[coarse])


def schwarz(method: str, subdomains: pc.Decomposition, coarse: pc.CoarseSpace | None) -> NonlinearSolver:
    if coarse and method in ("newton", "nks", "two-step"):  # there it only preconditions
        coarse = Upwinded(coarse)
    if method == "newton":
        return pc.NewtonKrylovSchwarz(subdomains, coarse, linear_rtol=_EXACT, backtrack=False)
    return _SCHWARZ[method](subdomains, coarse)
