"""Our PC beside PETSc's own, on Poisson's equation among the buildings of Nice. All get the matrix alone.

NUMBA_NUM_THREADS=1 mpiexec -n 2 python benchmarks/petsc_peers.py
"""

import time

from common import Report, nice_domain
from mpi4py import MPI
from petsc4py import PETSc

import ddflood
import meshing

world = MPI.COMM_WORLD
problem = None if world.rank else ddflood.Poisson(meshing.triangulate(nice_domain(), (8, 16), 10.0))
whole, load = world.bcast(problem and (problem.A, problem.b))
A = PETSc.Mat().createAIJ(whole.shape, nnz=(20, 20))
own = whole[rows := slice(*A.getOwnershipRange())]
A.setValuesCSR(own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data)
A.assemble()
x, b = A.createVecs()
b.array[:] = load[rows]

PEERS = {
    "ddflood, Trefftz": {"pc_type": "python", "pc_python_type": "preconditioners.petsc.Schwarz"},
    "ASM, as many blocks": {
        "pc_type": "asm",
        "pc_asm_local_blocks": len(b.array) // 600,
        "pc_asm_overlap": 2,
        "sub_pc_type": "lu",
    },
    "ASM, a block a rank": {"pc_type": "asm", "pc_asm_overlap": 2, "sub_pc_type": "lu"},
    "GAMG": {"pc_type": "gamg"},
    "GAMG, with CG": {"pc_type": "gamg", "ksp_type": "cg"},
}


def timed(prefix, keys):
    ksp = PETSc.KSP().create()
    ksp.setOptionsPrefix(prefix)
    for key, value in (
        {"ksp_rtol": 1e-8, "ksp_norm_type": "unpreconditioned", "ksp_gmres_restart": 200} | keys
    ).items():
        PETSc.Options(prefix)[key] = value
    ksp.setOperators(A)
    ksp.setType("gmres")
    ksp.setGMRESRestart(200)
    ksp.setFromOptions()
    world.Barrier()
    start = time.perf_counter()
    ksp.setUp()
    ksp.setUpOnBlocks()
    ready = time.perf_counter()
    ksp.solve(b, x)
    done = time.perf_counter()
    return done - start, ready - start, done - ready, ksp.its, (b - A @ x).norm() / b.norm()


table = []
for number, (name, keys) in enumerate(PEERS.items()):
    total, set_up, solve, iterations, residual = sorted(timed(f"p{number}_", keys) for _ in range(3))[1]
    table.append([name, iterations, f"{set_up:.2f}", f"{solve:.2f}", f"{total:.2f}", f"{residual:.0e}"])
if not world.rank:
    header = ["", "iterations", "set-up, s", "solve, s", "all, s", "residual"]
    Report().table(f"{A.size[0]:,} unknowns on {world.size} ranks", header, table)
