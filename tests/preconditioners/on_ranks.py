"""PETSc's users, as a program for mpiexec. test_petsc.py runs it, and judges the figures that it writes."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyamg
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.linalg import spsolve

from preconditioners import SingularError

N, options, figures = 72, PETSc.Options(), {}
line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N))
LAPLACIAN = sp.csr_array(sp.kronsum(line, line))


def distributed(A, into=None, block_size=1):
    if into is None:
        into = PETSc.Mat().createAIJ(A.shape, bsize=block_size, nnz=(18, 18))
        into.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    own = A[slice(*into.getOwnershipRange())]
    into.setValuesCSR(own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data)
    into.assemble()
    return into


def whole(x):
    return np.concatenate(MPI.COMM_WORLD.allgather(x.array_r.copy()))


def configured(solver, name, **keys):
    solver.setOptionsPrefix(f"{name}_")
    for key, value in ({"dd_subdomain_size": 100} | keys).items():
        if value is not None:
            options[f"{name}_{key}"] = value
    solver.setFromOptions()
    return solver


def krylov(name, **keys):
    ours = {"pc_type": "python", "pc_python_type": "preconditioners.petsc.Schwarz", "ksp_rtol": 1e-9}
    return configured(PETSc.KSP().create(), name, **ours, **({"ksp_norm_type": "unpreconditioned"} | keys))


def solve(ksp, matrix, A, transposed=False):
    x, b = matrix.createVecs()
    b.set(1.0)
    ksp.setOperators(matrix)
    (ksp.solveTranspose if transposed else ksp.solve)(b, x)
    exact = spsolve((A.T if transposed else A).tocsc(), np.ones(A.shape[0]))
    return {"iterations": ksp.its, "error": np.abs(whole(x) - exact).max() / exact.max()}


def viewed(solver):
    with tempfile.NamedTemporaryFile("r") as file:
        solver.view(viewer := PETSc.Viewer().createASCII(file.name))
        viewer.destroy()
        return file.read()


for coarse in ("trefftz", "nicolaides", "geneo", "none"):
    figures[coarse] = solve(krylov(coarse, dd_coarse=coarse, dd_method="ras"), distributed(LAPLACIAN), LAPLACIAN)
figures["cg"] = solve(krylov("cg", ksp_type="cg", dd_method="additive"), distributed(LAPLACIAN), LAPLACIAN)
figures["large"] = solve(ksp := krylov("large", dd_coarse_redundant_up_to=0), distributed(LAPLACIAN), LAPLACIAN)
figures["large"]["view"] = viewed(ksp)

# With no options of ours, beside GAMG.
alone, upwind = {"dd_subdomain_size": None}, sp.eye_array(N) - sp.eye_array(N, k=-1)
ELASTIC, motions = pyamg.gallery.linear_elasticity((40, 40), format="csr")
elastic, vectors = distributed(ELASTIC, block_size=2), []
for motion in np.linalg.qr(motions)[0].T:
    vectors.append(elastic.createVecLeft())
    vectors[-1].array[:] = motion[slice(*elastic.getOwnershipRange())]
blocked = elastic.convert("baij", PETSc.Mat())
for matrix in elastic, blocked:
    matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors))
for name, matrix, A in ("poisson", distributed(LAPLACIAN), LAPLACIAN), ("elastic", elastic, ELASTIC):
    peer = configured(PETSc.KSP().create(), "gamg", **alone, pc_type="gamg", ksp_type="cg", ksp_rtol=1e-9)
    figures[name] = solve(krylov(name, ksp_type="cg", **alone), matrix, A) | {"gamg": solve(peer, matrix, A)}
figures["blocked"] = solve(krylov("blocked", ksp_type="cg", **alone), blocked, ELASTIC)

ADVECTED = sp.csr_array(LAPLACIAN + 0.5 * sp.kronsum(upwind, upwind.T))
for name, keys in ("alone", alone), ("nested", alone | {"dd_coarse_redundant_up_to": 50}), ("given", {}):
    figures[f"transposed {name}"] = [
        solve(krylov(f"bicg{name}", ksp_type="bicg", **keys), distributed(ADVECTED), ADVECTED),
        solve(krylov(f"t{name}", ksp_norm_type=None, **keys), distributed(ADVECTED), ADVECTED, transposed=True),
    ]

# New values, and then an entry with no mirror image, which joins the first rank to the last.
ksp, matrix, shifted = krylov("reuse"), distributed(LAPLACIAN), LAPLACIAN + sp.diags_array(np.linspace(0, 1, N * N))
wider = sp.csr_array(shifted + sp.coo_array(([-0.5], ([3], [N * N - 3])), shape=shifted.shape))
figures["reuse"] = [solve(ksp, distributed(A, matrix), A) | {"view": viewed(ksp)} for A in (LAPLACIAN, shifted, wider)]

singular = LAPLACIAN.copy()
singular.data[singular.indptr[-9] : singular.indptr[-8]] = 0
try:
    solve(krylov("singular"), distributed(singular), LAPLACIAN)
except (PETSc.Error, SingularError) as error:
    figures["singular"] = MPI.COMM_WORLD.allgather(str(error.__cause__ or error))

# −Δu + u³ = f, where f is made from a chosen u.
exact = 3 * np.outer(*[np.sin(np.linspace(0, np.pi, N + 2)[1:-1])] * 2).ravel()
matrix = distributed(LAPLACIAN)
u, f = matrix.createVecs()
f.array[:] = (LAPLACIAN @ exact + 0.01 * exact**3)[slice(*f.getOwnershipRange())]


def function(snes, x, F):
    matrix.mult(x, F)
    F.array[:] += 0.01 * x.array_r**3


def jacobian(snes, x, J, P):
    matrix.copy(P, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    (diagonal := x.duplicate()).array[:] = 0.03 * x.array_r**2
    P.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)


for name, most in (("RASPEN", 50), ("TwoStep", 50), ("Anderson", 50), ("Anderson", 1)):
    snes = PETSc.SNES().create()
    snes.setFunction(function, f.duplicate())
    snes.setJacobian(jacobian, matrix.copy())
    keys = {"snes_type": "python", "snes_python_type": f"preconditioners.petsc.{name}", "snes_max_it": most}
    u.set(0.0)
    configured(snes, f"{name}{most}".lower(), **keys, dd_subdomain_size=400).solve(f, u)
    error = np.abs(whole(u) - exact).max()
    figures[f"{name} {most}"] = {"iterations": snes.its, "reason": snes.reason, "error": error, "view": viewed(snes)}

if not MPI.COMM_WORLD.rank:
    # To a file, because MPI and its libraries may write to the standard output too.
    Path(sys.argv[1]).write_text(json.dumps(figures), encoding="utf-8")
