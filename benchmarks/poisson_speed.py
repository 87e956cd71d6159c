"""Schwarz beside PyAMG and SuperLU on Poisson's equation in Nice, to a true relative residual of 1e-8.

Each solver has a process of its own. Its time is the better of two runs, after a small one that loads its code,
and its memory is what it adds to the process's peak.
"""

import json
import re
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from common import Report, nice_domain, run

MAX_AREAS = 10.0, 0.875


def schwarz(A, b, mesh):
    import preconditioners as pc

    M = pc.Schwarz(A, pc.Decomposition.from_mesh(*mesh), pc.Trefftz())
    yield pc.gmres(A, b, M).x
    M.update(A)
    yield pc.gmres(A, b, M).x


def multigrid(name):
    def solve(A, b, mesh):
        import pyamg

        yield getattr(pyamg, name)(A).solve(b, tol=1e-8, accel="cg", maxiter=500)

    return solve


def superlu(A, b, mesh):
    from scipy.sparse.linalg import splu

    yield splu(A.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve(b)


SOLVERS = {
    "Schwarz": schwarz,
    "PyAMG, classical": multigrid("ruge_stuben_solver"),
    "PyAMG, aggregation": multigrid("smoothed_aggregation_solver"),
    "SuperLU": superlu,
}


def save(path, domain, max_area):
    import ddflood
    import meshing

    mesh = meshing.triangulate(domain, max_area=max_area)
    A, b = (problem := ddflood.Poisson(mesh)).A, problem.b
    np.savez(path, A.data, A.indices, A.indptr, b, mesh.points, mesh.triangles, mesh.subdomain, mesh.outer)
    return len(b)


def resident(key):
    """In bytes, from Linux."""
    return 1024 * int(re.search(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure(name, *paths):
    """In the solver's own process. The last path is the one that counts."""
    for path in paths:
        data, indices, indptr, b, *mesh = np.load(path).values()
        A, tries = sp.csr_array((data, indices, indptr)), []
        before = resident("VmRSS")
        for _ in range(2):
            clock = [time.perf_counter()]
            for x in SOLVERS[name](A, b, mesh):
                clock.append(time.perf_counter())
                assert np.linalg.norm(b - A @ x) <= 2e-8 * np.linalg.norm(b)
            tries.append(np.diff(clock))
    added = resident("VmHWM") - before
    print(json.dumps([added, *np.min(tries, axis=0)]))


def large_coarse_space(report, domain):
    import ddflood
    import meshing
    import preconditioners as pc

    problem = ddflood.Poisson(meshing.triangulate(domain, (200, 350), MAX_AREAS[1]))
    M = pc.Schwarz(problem.A, problem.decompose())
    level, r = M._coarse, M.basis.T @ problem.b
    calls = (
        (lambda: level._lu.solve_disjoint(r)),
        (lambda: M @ problem.b),
        (lambda: level.factorise(M._A.data)),
        (lambda: M.update(problem.A)),
    )
    solve, apply, factorise, update = (min(timeit.repeat(call, number=1, repeat=3)) for call in calls)
    rows = [
        ["solve", f"{1e3 * solve:.0f}", f"{1e3 * apply:.0f}"],
        ["update", f"{1e3 * factorise:.0f}", f"{1e3 * update:.0f}"],
    ]
    title = (
        f"{len(r):,} coarse unknowns of {len(problem.b):,}; {pc.gmres(problem.A, problem.b, M).iterations} iterations"
    )
    report.table(title, ["", "coarse level, ms", "whole preconditioner, ms"], rows)


def main(folder):
    import meshing

    domain, report, costs = nice_domain(), Report(), []
    save(folder / "small.npz", meshing.perforate(domain.outline), 400)
    for max_area in MAX_AREAS:
        size, results = save(folder / "case.npz", domain, max_area), {}
        for name in ["Schwarz", *SOLVERS]:  # the first fills the cache of compiled code
            output = run(sys.executable, __file__, name, folder / "small.npz", folder / "case.npz").output
            results[name] = json.loads(output.splitlines()[-1])
        memory, whole, again = results["Schwarz"]
        peer = min(seconds for name, (_, seconds, *_) in results.items() if "PyAMG" in name)
        rows = [
            [name, f"{seconds:.2f}", f"{peer / seconds:.1f}", f"{added / size:,.0f}"]
            for name, (added, seconds, *_) in results.items()
        ]
        rows.insert(1, ["Schwarz, update and solve", f"{again:.2f}", f"{peer / again:.1f}", ""])
        report.table(f"{size:,} unknowns", ["solver", "seconds", "ratio to the better PyAMG", "bytes an unknown"], rows)
        costs.append(np.array([whole, memory]) / size)
    report.check(peer >= 2 * whole, "decomposition, set-up and solve are at least 2 times as fast as PyAMG")
    report.check(peer >= 4 * again, "update and solve are at least 4 times as fast")
    for what, growth in zip(("time", "memory"), costs[1] / costs[0], strict=True):
        report.check(growth <= 1.5, f"{what} for each unknown grows by at most 1.5: {growth:.2f}")
    large_coarse_space(report, domain)
    report.exit()


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(*sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
