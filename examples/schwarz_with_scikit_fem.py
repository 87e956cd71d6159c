"""A scikit-fem problem on its own mesh, partitioned by METIS; and a picture of the coarse space."""

import skfem
from skfem.models.poisson import laplace, unit_load

import preconditioners as pc

mesh = skfem.MeshTri.init_circle(6)
basis = skfem.Basis(mesh, skfem.ElementTriP2())
fixed = basis.get_dofs().flatten()
A, b = skfem.condense(laplace.assemble(basis), unit_load.assemble(basis), D=fixed, expand=False)

subdomains = pc.Decomposition.from_mesh(basis.doflocs.T, basis.element_dofs.T, subdomain=32, fixed=fixed)
M = pc.Schwarz(A, subdomains, coarse=pc.Trefftz())
result = pc.gmres(A, b, M)
print(f"{result.iterations} iterations; the largest value is {result.x.max():.4f}, and exactly 1/4")
assert abs(result.x.max() - 1 / 4) < 1e-3

M.plot().savefig("trefftz.png")
