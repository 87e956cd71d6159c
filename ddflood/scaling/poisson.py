"""Poisson's equation on a scenario's mesh, solved by GMRES and Schwarz on one process or on many."""

from time import perf_counter
from typing import Any

import numpy as np

import preconditioners as pc
from preconditioners.compiled import Vector
from preconditioners.parallel import Communicator, Distribution, GivenRows
from preconditioners.sparse import as_csr, product

from ..apps.flood.schema import Scenario
from ..apps.flood.study.layout import Layout
from ..apps.flood.study.solvers import COARSE
from ..apps.memory import peak_megabytes
from ..core.errors import InputError
from ..core.inputs import InputLog
from ..elliptic.poisson import Poisson
from ..scenario.site import Site

_RTOL, _RESTART, _MAX_ITERATIONS = 1e-8, 200, 5000


def measure(scenario: Scenario, method: Any, comm: Any) -> dict[str, Any]:
    """Solve Poisson's equation on a scenario's mesh, and measure the cost.

    The timed solve is preconditioned on the left, and stops at ‖M (b − A x)‖₂ ≤ 1e-8 ‖M b‖₂. That norm follows the
    error. A second solve uses the rule of `preconditioners.gmres`, ‖b − A x‖₂ ≤ 1e-8 ‖b‖₂, which asks for more digits
    of the solution as the town grows. Both restart after 200 iterations.

    Parameters
    ----------
    scenario : Scenario
        It gives the mesh, the subdomains and the coarse space.
    method : {"ras", "additive"}
        The first level of the preconditioner.
    comm : mpi4py.MPI.Comm or None
        The ranks, which must all make this call; or None for one process.

    Returns
    -------
    dict
        The figures, of which the times hold for the first rank only. "linear_iterations" is the count of the timed
        solve. "true_residual_iterations" is that of the second, or None if 5,000 were not enough. "mesh_s", "solve_s"
        and "other_s" are the seconds for meshing and assembly, for GMRES, and for decomposing, distributing and
        factorising. "megabytes" lists the peak memory of each rank, and "imbalance" is the working time of the busiest
        rank over the mean.

    Raises
    ------
    InputError
        If the mesh cannot be made, or has fewer subdomains than there are ranks.
    """
    clock, coarse = [perf_counter()], COARSE[scenario.solver.coarse]
    parts: Any = None
    try:
        if not comm or not comm.rank:
            problem = Poisson(
                Layout.of(scenario, Site.of(scenario.domain, scenario.crs, scenario.limits, InputLog(warn=print))).mesh
            )
            clock.append(perf_counter())
            A, b, subdomains = problem.A, problem.b, problem.decompose()
            parts = comm and _distribute(problem, subdomains, coarse, comm.size)
    except ValueError as error:  # the other ranks are waiting for their parts, so they get the error in their place
        parts = [InputError(str(error))] * (comm.size if comm else 1)
    if isinstance(part := comm.scatter(parts) if comm else parts and parts[0], InputError):
        raise part
    if comm:
        from preconditioners.petsc import MPICommunicator

        local, A, b, coarse = part
        subdomains = local.decomposition(MPICommunicator(comm, local.owned, local.ghosts))
    communicator, distributing = subdomains.communicator, perf_counter() - clock[-1]

    for _ in range(2):  # the first pass loads or compiles the kernels, and the second is timed
        start, waited = perf_counter(), getattr(communicator, "tally", {}).get("waiting", 0)
        M = pc.Schwarz(A, subdomains, coarse, method=method)
        ready = perf_counter()
        iterations = _count_iterations(communicator, lambda x, M=M: M @ product(A, x), M @ b, None)
        done = perf_counter()
    busy = communicator.gathered(done - start + waited - getattr(communicator, "tally", {}).get("waiting", 0))
    figures: dict[str, Any] = {
        "nodes": int(communicator.sum(len(b[communicator.owned]))),
        "outer_iterations": 1,
        "linear_iterations": iterations,
        "mesh_s": clock[-1] - clock[0],
        "solve_s": done - ready,
        "other_s": distributing + ready - start,
        "megabytes": communicator.gathered(peak_megabytes()),
        "imbalance": max(busy) / float(np.mean(busy)),
    }
    # This solve comes last, so that it adds nothing to the times and the memory above.
    try:
        figures["true_residual_iterations"] = _count_iterations(communicator, A, b, M)
    except pc.ConvergenceError:
        figures["true_residual_iterations"] = None
    return figures


def _count_iterations(communicator: Communicator, A: Any, b: Vector, M: Any) -> int:
    """Count the iterations that GMRES, preconditioned by M on the right, takes to reach ‖b − A x‖ ≤ 1e-8 ‖b‖."""
    return communicator.gmres(_RESTART, flexible=False).solve(A, b, M, _RTOL, _MAX_ITERATIONS).iterations


def _distribute(problem: Poisson, subdomains: pc.Decomposition, coarse: Any, ranks: int) -> list[Any]:
    """Return, for each rank, its part of the decomposition, of A, of b and of the coarse space."""
    A, distribution = problem.A, Distribution.balance(subdomains, ranks)
    # The Trefftz basis needs the whole mesh, so it is built here. The ranks build the other spaces themselves.
    basis = coarse.basis(A, subdomains) if isinstance(coarse, pc.Trefftz) else None
    parts = []
    for local in map(distribution.share, range(ranks)):
        rows = local.unknowns
        space = coarse if basis is None else GivenRows(basis[rows[: local.owned]])
        parts.append((local, as_csr(A[rows][:, rows]), problem.b[rows], space))
    return parts
