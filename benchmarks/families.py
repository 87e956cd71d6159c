"""Nine families of sparse matrices that users of a preconditioner often have. All are synthetic.

Each function takes roughly the number of unknowns, and returns the matrix and its near null space, or None for that.
"""

import numpy as np
import pyamg
import scipy.sparse as sp
import skfem
from scipy.spatial import Delaunay
from skfem.helpers import dot, grad
from skfem.models import laplace
from skfem.models.elasticity import lame_parameters, linear_elasticity


def side(size, dimensions=2):
    return round(size ** (1 / dimensions))


def square(n):
    return skfem.MeshTri.init_tensor(*[np.linspace(0, 1, n)] * 2)


def interior(form, basis):
    """The matrix of a form, with a Dirichlet condition on the whole boundary."""
    return skfem.condense(form.assemble(basis), D=basis.get_dofs(), expand=False)


def distorted(size, seed=0):
    """Poisson's equation, on the Delaunay triangles of a grid whose nodes were moved at random."""
    n = side(size) + 2
    points, inner = (grid := square(n)).p.copy(), grid.interior_nodes()
    points[:, inner] += np.random.default_rng(seed).uniform(-0.4, 0.4, (2, len(inner))) / n
    mesh = skfem.MeshTri(points, np.ascontiguousarray(Delaunay(points.T).simplices.T))
    return interior(laplace, skfem.Basis(mesh, skfem.ElementTriP1())), None


def quadratic(size):
    """Poisson's equation, by quadratic triangles."""
    return interior(laplace, skfem.Basis(square(side(size / 4) + 1), skfem.ElementTriP2())), None


def cube(size):
    """Poisson's equation in three dimensions, by seven-point differences."""
    return pyamg.gallery.poisson((side(size, 3),) * 3, format="csr"), None


def checkerboard(size, contrast=1e6, squares=7):
    """Diffusion whose coefficient alternates between 1 and `contrast`, by linear triangles."""

    @skfem.BilinearForm
    def diffusion(u, v, w):
        black = np.floor(squares * w.x.mean(axis=-1, keepdims=True)).sum(axis=0) % 2 == 0
        return np.where(black, contrast, 1.0) * dot(grad(u), grad(v))

    return interior(diffusion, skfem.Basis(square(side(size) + 2), skfem.ElementTriP1())), None


def anisotropic(size, ratio=1e-3, angle=np.pi / 6, scheme="FE"):
    """Diffusion along a direction at `angle` to the grid, with `ratio` of it across, by bilinear elements."""
    stencil = pyamg.gallery.diffusion_stencil_2d(ratio, angle, scheme)
    return pyamg.gallery.stencil_grid(stencil, (side(size),) * 2, format="csr"), None


def recirculating(size, diffusivity=1e-4):
    """Advection by a vortex, with a little diffusion, by upwind differences."""
    n = side(size)
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.arange(1, n + 1) / (n + 1)] * 2, indexing="ij"))
    backward, unit = sp.eye_array(n) - sp.eye_array(n, k=-1), sp.eye_array(n)
    A = diffusivity * (n + 1) * pyamg.gallery.poisson((n, n))
    for speed, difference in (
        (4 * x * (x - 1) * (1 - 2 * y), sp.kron(backward, unit)),
        (-4 * y * (y - 1) * (1 - 2 * x), sp.kron(unit, backward)),
    ):
        A = A + sp.diags_array(speed.clip(0)) @ difference + sp.diags_array((-speed).clip(0)) @ difference.T
    return A.tocsr(), None


def plate(size):
    """Plane elasticity, by bilinear elements, with a clamped boundary."""
    return pyamg.gallery.linear_elasticity((side(size / 2),) * 2)


def solid(size):
    """Elasticity in a cube that is clamped on one face, by trilinear elements."""
    mesh = skfem.MeshHex.init_tensor(*[np.linspace(0, 1, side(size / 3, 3))] * 3)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementHex1()), intorder=2)
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
    A = linear_elasticity(*lame_parameters(1.0, 0.3)).assemble(basis)[free][:, free]
    points, axes = basis.doflocs.T[free], np.eye(3)[free % 3]
    return A.tobsr((3, 3)), np.hstack([axes, np.cross(points, axes)])


def helmholtz(size, points_per_wave=20, damping=0.5):
    """The shifted Helmholtz operator −Δ − (1 − i `damping`) k², by five-point differences."""
    A = pyamg.gallery.poisson((side(size),) * 2, format="csr")
    return (A - (1 - 1j * damping) * (2 * np.pi / points_per_wave) ** 2 * sp.eye_array(A.shape[0])).tocsr(), None


FAMILIES = {
    "Poisson, distorted triangles": distorted,
    "Poisson, quadratic elements": quadratic,
    "Poisson in 3D": cube,
    "Checkerboard, contrast 1e6": checkerboard,
    "Rotated anisotropy, 1e-3": anisotropic,
    "Recirculating flow, upwind": recirculating,
    "Elasticity in 2D": plate,
    "Elasticity in 3D": solid,
    "Shifted Helmholtz, complex": helmholtz,
}
