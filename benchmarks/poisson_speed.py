"""Schwarz beside PyAMG and SuperLU, on Poisson's equation among the buildings of the synthetic district.

Every solver has one thread and its default options, but for SuperLU's symmetric mode, and must reach a true relative
residual of 1e-8. Every solver is given the matrix alone, but for the row that says otherwise. A time covers the set-up
and one solve. Each run is a process of its own, which first solves a small problem to load its code. Its memory is what
the large problem adds to the peak of that process, which is read from Linux's /proc.
"""

import argparse
import json
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from common import Report, district_mesh, median_and_range, run

RTOL = 1e-8


def schwarz(A, b, mesh=None):
    import preconditioners as pc

    result = pc.gmres(A, b, pc.Schwarz(A, mesh and pc.Decomposition.from_mesh(*mesh)), rtol=RTOL)
    return result.x, result.iterations


def multigrid(name, A, b):
    import pyamg

    residuals = []
    x = getattr(pyamg, name)(A).solve(b, tol=RTOL, accel="cg", maxiter=500, residuals=residuals)
    return x, len(residuals) - 1


def superlu(A, b):
    from scipy.sparse.linalg import splu

    return splu(A.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve(b), ""


SOLVERS = {
    "Schwarz, GMRES": lambda A, b, _: schwarz(A, b),
    "Schwarz, GMRES, given the mesh and its partition": schwarz,
    "PyAMG classical, CG": lambda A, b, _: multigrid("ruge_stuben_solver", A, b),
    "PyAMG aggregation, CG": lambda A, b, _: multigrid("smoothed_aggregation_solver", A, b),
    "SuperLU": lambda A, b, _: superlu(A, b),
}


def save(path, max_area):
    import ddflood

    mesh = district_mesh(max_area)
    A, b = (problem := ddflood.Poisson(mesh)).A, problem.b
    np.savez(path, A.data, A.indices, A.indptr, b, mesh.points, mesh.triangles, mesh.subdomain, mesh.outer)
    return len(b)


def resident_bytes(key):
    return 1024 * int(re.search(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure(name, *paths):
    """Solve each saved problem in this process, and print the figures of the last."""
    for path in paths:
        data, indices, indptr, b, *mesh = np.load(path).values()
        A = sp.csr_array((data, indices, indptr))
        before, start = resident_bytes("VmRSS"), time.perf_counter()
        x, iterations = SOLVERS[name](A, b, mesh)
        seconds = time.perf_counter() - start
    residual = np.linalg.norm(b - A @ x) / np.linalg.norm(b)
    print(json.dumps([iterations, residual, seconds, resident_bytes("VmHWM") - before]))


def main(folder, options):
    report, small, large = Report(), folder / "small.npz", folder / "large.npz"

    def solve(name, *paths):
        output = run(sys.executable, __file__, "--measure", name, *paths, threads=1).output
        return json.loads(output.splitlines()[-1])

    print(__doc__)
    save(small, 400)
    size = save(large, options.max_area)
    for name in list(SOLVERS)[:2]:  # fills the cache of compiled code
        solve(name, small)
    rounds, rows = [{name: solve(name, small, large) for name in SOLVERS} for _ in range(options.runs)], []
    for name in SOLVERS:
        iterations, residuals, seconds, added = zip(*(results[name] for results in rounds), strict=True)
        rows.append([name, iterations[0], median_and_range(seconds), f"{np.median(added) / size:,.0f}"])
        report.check(max(residuals) <= RTOL, f"{name}: a true residual of at most {RTOL:g}: {max(residuals):.1e}")
    header = ["solver", "iterations", "seconds", "bytes per unknown"]
    report.table(f"{size:,} unknowns: median (range) of {options.runs} runs", header, rows)
    report.exit()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-area", type=float, default=1.5, help="of a triangle, in m²")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--measure", nargs="+", help=argparse.SUPPRESS)
    if (arguments := parser.parse_args()).measure:
        measure(*arguments.measure)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch), arguments)
