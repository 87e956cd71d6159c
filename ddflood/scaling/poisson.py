"""Poisson's equation on a scenario's mesh, solved by GMRES and Schwarz on one process or on many."""

from time import perf_counter
from typing import Any

import numpy as np

import preconditioners as pc
from preconditioners.parallel import Distribution, GivenRows, assign_ranks
from preconditioners.sparse import as_csr, product

from ..apps.flood.schema import Scenario
from ..apps.flood.study.layout import Layout
from ..apps.flood.study.solvers import COARSE
from ..apps.memory import peak_megabytes
from ..core.errors import InputError
from ..elliptic.poisson import Poisson
from ..scenario.site import Site

# Of the preconditioned residual, which follows the error. A true residual of 1e-8 asks for ever more digits of the
# solution as the town grows.
_RTOL = 1e-8


def measure(scenario: Scenario, method: Any, comm: Any) -> dict[str, Any]:
    """The figures are right on the first rank."""
    clock, coarse = [perf_counter()], COARSE[scenario.solver.coarse]
    parts: Any = None
    try:
        if not comm or not comm.rank:
            problem = Poisson(Layout.of(scenario, Site.of(scenario.domain, scenario.crs, scenario.limits, print)).mesh)
            clock.append(perf_counter())
            A, b, subdomains = problem.A, problem.b, problem.decompose()
            parts = comm and _dealt(problem, subdomains, coarse, comm.size)
    except ValueError as error:
        parts = [InputError(str(error))] * (comm.size if comm else 1)
    if isinstance(part := comm.scatter(parts) if comm else parts and parts[0], InputError):
        raise part
    if comm:
        from preconditioners.petsc import MPICommunicator

        share, A, b, coarse = part
        subdomains = share.decomposition(MPICommunicator(comm, share.owned, share.ghosts))
    communicator, dealing = subdomains.communicator, perf_counter() - clock[-1]

    for _ in range(2):  # the first time loads or compiles the kernels
        start, waited = perf_counter(), getattr(communicator, "tally", {}).get("waiting", 0)
        M = pc.Schwarz(A, subdomains, coarse, method=method)
        ready = perf_counter()
        iterations = (
            communicator.gmres(200, flexible=False)
            .solve(lambda x, M=M: M @ product(A, x), M @ b, None, _RTOL, 5000)
            .iterations
        )
        done = perf_counter()
    busy = communicator.gathered(done - start + waited - getattr(communicator, "tally", {}).get("waiting", 0))
    return {
        "nodes": int(communicator.sum(len(b[communicator.owned]))),
        "outer_iterations": 1,
        "linear_iterations": iterations,
        "mesh_s": clock[-1] - clock[0],
        "solve_s": done - ready,
        "other_s": dealing + ready - start,
        "megabytes": communicator.gathered(peak_megabytes()),
        "imbalance": max(busy) / float(np.mean(busy)),
    }


def _dealt(problem: Poisson, subdomains: pc.Decomposition, coarse: Any, ranks: int) -> list[Any]:
    owner, count, A = subdomains.owner, len(subdomains), problem.A
    work = np.bincount(owner, minlength=count).astype(float)
    centres = np.stack([np.bincount(owner, x, count) / work.clip(1) for x in problem.points[~problem.fixed].T], axis=1)
    deal = Distribution(subdomains, subdomains.graph, assign_ranks(centres, work, ranks))
    basis = coarse.basis(A, subdomains) if isinstance(coarse, pc.Trefftz) else None
    parts = []
    for share in map(deal.share, range(ranks)):
        rows = share.unknowns
        space = coarse if basis is None else GivenRows(basis[rows[: share.owned]])
        parts.append((share, as_csr(A[rows][:, rows]), problem.b[rows], space))
    return parts
