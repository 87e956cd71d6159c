"""Our PETSc preconditioner beside PETSc's own, on Poisson's equation among the buildings of Nice.

mpiexec -n 2 python benchmarks/petsc_peers.py [--max-area M2] [--runs N]

Each is given the matrix alone and one thread a rank, and runs in PETSc's conjugate gradients to a true relative
residual of 1e-8. A time covers the set-up and one solve. A first round loads the compiled code, and is not counted.
"""

import os

os.environ.update(dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))

import argparse
import time

import numpy as np
from common import Report, median_and_range, nice_poisson
from mpi4py import MPI
from petsc4py import PETSc

RTOL, WORLD = 1e-8, MPI.COMM_WORLD


def distribute(matrix, load):
    """A SciPy matrix and vector, which every rank holds, as PETSc's."""
    A = PETSc.Mat().createAIJ(matrix.shape, nnz=(20, 20))
    own = matrix[rows := slice(*A.getOwnershipRange())]
    A.setValuesCSR(own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data)
    A.assemble()
    b = A.createVecLeft()
    b.array[:] = load[rows]
    return A, b


def preconditioners():
    """The PETSc options of each."""
    ours = {"ddflood's Schwarz": {"pc_type": "python", "pc_python_type": "preconditioners.petsc.Schwarz"}}
    aggressive = {
        "pc_type": "hypre",
        "pc_hypre_boomeramg_coarsen_type": "HMIS",
        "pc_hypre_boomeramg_interp_type": "ext+i",
    }
    hypre = {"BoomerAMG": {"pc_type": "hypre"}, "BoomerAMG, HMIS and ext+i": aggressive}
    gamg = {
        "GAMG": {"pc_type": "gamg"},
        "GAMG, no aggressive coarsening": {"pc_type": "gamg", "pc_gamg_aggressive_coarsening": 0},
    }
    return ours | gamg | (hypre if PETSc.Sys.hasExternalPackage("hypre") else {})


def solve(A, b, prefix, keys):
    """Return the seconds, the iterations and the whole solution."""
    ksp, x = PETSc.KSP().create(), A.createVecRight()
    ksp.setOptionsPrefix(prefix)
    for key, value in keys.items():
        PETSc.Options(prefix)[key] = value
    ksp.setOperators(A)
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setTolerances(rtol=RTOL)
    ksp.setFromOptions()
    WORLD.Barrier()
    start = time.perf_counter()
    ksp.solve(b, x)
    seconds = WORLD.allreduce(time.perf_counter() - start, MPI.MAX)
    return seconds, ksp.its, np.concatenate(WORLD.allgather(x.array))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-area", type=float, default=1.005, help="of a triangle, in m²")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    problem = None if WORLD.rank else nice_poisson(options.max_area)[1]
    matrix, load = WORLD.bcast(problem and (problem.A, problem.b))
    A, b = distribute(matrix, load)
    peers = preconditioners()
    rounds = [
        {name: solve(A, b, f"p{number}_", keys) for number, (name, keys) in enumerate(peers.items())}
        for _ in range(1 + options.runs)
    ]
    if WORLD.rank:
        return

    print(__doc__)
    report, rows, ratios = Report(), [], {}
    for name in peers:
        seconds, iterations, solutions = zip(*(results[name] for results in rounds[1:]), strict=True)
        residual = max(np.linalg.norm(load - matrix @ x) for x in solutions) / np.linalg.norm(load)
        ratios[name] = [results[name][0] / results["ddflood's Schwarz"][0] for results in rounds[1:]]
        rows.append([name, max(iterations), median_and_range(seconds), median_and_range(ratios[name])])
        report.check(residual <= RTOL, f"{name}: a true residual, by SciPy, of at most {RTOL:g}: {residual:.1e}")
    title = f"{len(load):,} unknowns, ranks: {WORLD.size}. Median (range) of {options.runs} runs"
    report.table(title, ["", "iterations", "seconds", "time over ours"], rows)
    gain = min(np.median(ratios[name]) for name in peers if "GAMG" in name)
    report.check(gain >= 1, f"at least level with the better GAMG: {gain:.2f} times as fast")
    report.exit()


if __name__ == "__main__":
    main()
