"""What `solver.method` and `solver.coarse` stand for."""

import preconditioners as pc
from meshing import Mesh
from preconditioners.nonlinear.solver import NonlinearSolver

from ..flood.model import DiffusiveWave
from ..scenario import schema

_OVERLAP = 0.02  # wider costs more in each iteration than it saves in their number
_COARSE: dict[str, pc.CoarseSpace | None] = {
    "trefftz": pc.Trefftz(),
    "nicolaides": pc.Nicolaides(),
    "geneo": pc.GenEO(count=4),
    "none": None,
}


def choose(options: schema.Solver, model: DiffusiveWave, mesh: Mesh) -> tuple[str, NonlinearSolver]:
    """The solver, and the name of its method."""
    if options.method == "newton":
        return "newton", pc.Newton(backtrack=False)
    subdomains, coarse = model.decompose(mesh.subdomain, _OVERLAP), _COARSE[options.coarse]
    return "nks", pc.NewtonKrylovSchwarz(subdomains, coarse, linear_rtol=0.07, drift=0.5, backtrack=False)
