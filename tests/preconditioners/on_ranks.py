"""PETSc's users, as a program for mpiexec. test_petsc.py runs it, and judges the figures that it writes."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.linalg import spsolve

from preconditioners import SingularError

N, options, figures = 72, PETSc.Options(), {}
line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N))
LAPLACIAN = sp.csr_array(sp.kronsum(line, line))


def distributed(A, into=None):
    if into is None:
        into = PETSc.Mat().createAIJ(A.shape, nnz=(9, 9))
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
        options[f"{name}_{key}"] = value
    solver.setFromOptions()
    return solver


def krylov(name, **keys):
    ours = {"pc_type": "python", "pc_python_type": "preconditioners.petsc.Schwarz", "ksp_rtol": 1e-9}
    return configured(PETSc.KSP().create(), name, **ours, **({"ksp_norm_type": "unpreconditioned"} | keys))


def solve(ksp, matrix, A):
    x, b = matrix.createVecs()
    b.set(1.0)
    ksp.setOperators(matrix)
    ksp.solve(b, x)
    exact = spsolve(A.tocsc(), np.ones(N * N))
    return {"iterations": ksp.its, "error": np.abs(whole(x) - exact).max() / exact.max()}


def viewed(solver):
    with tempfile.NamedTemporaryFile("r") as file:
        solver.view(viewer := PETSc.Viewer().createASCII(file.name))
        viewer.destroy()
        return file.read()


for coarse in ("trefftz", "nicolaides", "geneo", "none"):
    figures[coarse] = solve(krylov(coarse, dd_coarse=coarse), distributed(LAPLACIAN), LAPLACIAN)
figures["cg"] = solve(krylov("cg", ksp_type="cg", dd_method="additive"), distributed(LAPLACIAN), LAPLACIAN)
figures["large"] = solve(ksp := krylov("large", dd_coarse_redundant_up_to=0), distributed(LAPLACIAN), LAPLACIAN)
figures["large"]["view"] = viewed(ksp)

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
