"""Our PETSc preconditioner beside PETSc's own, on Poisson's equation among the buildings of the synthetic district.

mpiexec -n 2 python benchmarks/petsc_peers.py [--max-area M2] [--runs N]

Each is given the matrix alone and one thread a rank, and runs in PETSc's Krylov method to a true relative residual of
1e-8. A time covers the set-up and one solve. A first round loads the compiled code, and is not counted.
"""

import os

os.environ.update(dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))

import argparse
import time

import numpy as np
from common import Report, district_mesh, median_and_range
from mpi4py import MPI
from petsc4py import PETSc

import ddflood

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


def preconditioners(rows):
    """The PETSc options of each. Our subdomains have 600 rows and two layers of overlap by default."""
    asm = {"pc_type": "asm", "pc_asm_overlap": 2, "sub_pc_type": "lu"}
    return {
        "ddflood's Schwarz, GMRES": {"pc_type": "python", "pc_python_type": "preconditioners.petsc.Schwarz"},
        "ASM with blocks of 600 rows, GMRES": asm | {"pc_asm_local_blocks": max(rows // 600, 1)},
        "ASM with one block a rank, GMRES": asm,
        "GAMG, GMRES": {"pc_type": "gamg"},
        "GAMG, CG": {"pc_type": "gamg", "ksp_type": "cg"},
    } | ({"hypre's BoomerAMG, GMRES": {"pc_type": "hypre"}} if PETSc.Sys.hasExternalPackage("hypre") else {})


def solve(A, b, prefix, keys):
    """Return the seconds, the iterations and the whole solution."""
    ksp, x = PETSc.KSP().create(), A.createVecRight()
    ksp.setOptionsPrefix(prefix)
    for key, value in keys.items():
        PETSc.Options(prefix)[key] = value
    ksp.setOperators(A)
    ksp.setType("gmres")
    ksp.setGMRESRestart(200)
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
    parser.add_argument("--max-area", type=float, default=10, help="of a triangle, in m²")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    problem = None if WORLD.rank else ddflood.Poisson(district_mesh(options.max_area))
    matrix, load = WORLD.bcast(problem and (problem.A, problem.b))
    A, b = distribute(matrix, load)
    peers = preconditioners(len(b.array))
    rounds = [
        {name: solve(A, b, f"p{number}_", keys) for number, (name, keys) in enumerate(peers.items())}
        for _ in range(1 + options.runs)
    ]
    if WORLD.rank:
        return

    print(__doc__)
    report, rows = Report(), []
    for name in peers:
        seconds, iterations, solutions = zip(*(results[name] for results in rounds[1:]), strict=True)
        residual = max(np.linalg.norm(load - matrix @ x) for x in solutions) / np.linalg.norm(load)
        rows.append([name, max(iterations), median_and_range(seconds)])
        report.check(residual <= RTOL, f"{name}: a true residual, by SciPy, of at most {RTOL:g}: {residual:.1e}")
    title = f"{len(load):,} unknowns, ranks: {WORLD.size}. Median (range) of {options.runs} runs"
    report.table(title, ["", "iterations", "seconds"], rows)
    report.exit()


if __name__ == "__main__":
    main()
