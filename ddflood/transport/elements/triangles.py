"""Linear elements on triangles, assembled by scikit-fem, and Kelly's error indicator."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem

from preconditioners.compiled import Indices, Vector
from preconditioners.sparse import as_csr

from ...core.fields import Points
from .grid import Grid
from .space import Bilinear, Derivative, Linear

_ORDER = 4  # the polynomial degree that the quadrature integrates exactly
_FINEST = 512  # the most cells along an axis of the grid on which norms are integrated


class TriangleSpace:
    """The `Space` of continuous piecewise linear functions on a triangulation of a rectangle.

    Parameters
    ----------
    mesh : skfem.MeshTri
        The triangles, in coordinates measured from the low corner of the box. Map coordinates would lose digits.
    box : Grid
        Any grid on the rectangle. Only its ends are used.
    """

    degree = 1

    def __init__(self, mesh: skfem.MeshTri, box: Grid) -> None:
        self.mesh, self._origin, self.size = mesh, box.ends[:, 0], int(mesh.nvertices)
        self.ones = np.ones(self.size, dtype=bool)
        shortest = np.linalg.norm(np.diff(mesh.p[:, mesh.facets], axis=1), axis=0).min()
        self.grid = Grid.of(
            box.ends, np.ceil(np.ptp(box.ends, axis=1) / shortest).clip(1, _FINEST).astype(int), box.periodic
        )
        self._basis = cache(self._basis_on)

    def matrix(self, terms: Callable[[Points], Bilinear], side: int | None = None) -> sp.csr_array:
        """Assemble a bilinear form. See `Space.matrix`."""
        parts = terms(self._x(basis := self._basis(side))).items()
        form = skfem.BilinearForm(lambda u, v, _: sum((c * _of(v, dv) * _of(u, du) for (dv, du), c in parts), 0 * u))
        return as_csr(form.assemble(basis))

    def vector(self, terms: Callable[[Points], Linear], side: int | None = None) -> Vector:
        """Assemble a linear form. See `Space.vector`."""
        parts = terms(self._x(basis := self._basis(side))).items()
        return skfem.LinearForm(lambda v, _: sum((c * _of(v, dv) for dv, c in parts), 0 * v)).assemble(basis)

    def uncut(self, x: Points) -> bool:
        """Return True, since triangles are never cut. See `Space.uncut`."""
        return True

    def on_side(self, side: int) -> Indices:
        """Return the basis functions that are not zero on a side. See `Space.on_side`."""
        x = self.mesh.p[side // 2]
        return np.flatnonzero(np.abs(x - side % 2 * x.max()) < 1e-12 * x.max()).astype(np.int32)

    def interpolate(self, side: int, function: Callable[[Points], Vector]) -> Vector:
        """Interpolate a function on a side. See `Space.interpolate`."""
        x = self.mesh.p[:, self.on_side(side)] + self._origin[:, None]
        return function(list(x)) * np.ones(x.shape[1])

    def probes(self, x: Points) -> sp.csr_array:
        """Return the value of each basis function at each point. See `Space.probes`."""
        corners, weights = self._locate(x)
        starts = np.arange(0, corners.size + 1, 3)
        return sp.csr_array((weights[:, 0].ravel(), corners.ravel(), starts), shape=(len(corners), self.size))

    def function(self, u: Vector) -> Callable[[Points], Vector]:
        """Return an evaluator of the function with the weights `u`. See `Space.function`."""

        def evaluate(x: Points) -> Vector:
            corners, weights = self._locate(x)
            return np.vecdot(weights, u[corners][:, None]).T

        return evaluate

    def kelly(self, u: Vector, diffusivity: Callable[[Points], dict[tuple[int, int], Vector]]) -> Vector:
        """Compute Kelly's error indicator.

        Parameters
        ----------
        u : ndarray
            The values at the vertices.
        diffusivity : callable
            Takes points, and returns the entries of the tensor a.

        Returns
        -------
        ndarray
            η² for each triangle: the sum of h ∫ [a ∇u · n]² over its interior edges, where h is the length of the
            edge and the brackets mean the jump across it.
        """
        left, right = self._edges
        change, normal = left.interpolate(u).grad - right.interpolate(u).grad, np.asarray(left.normals)
        jump = sum(entry * normal[i] * change[j] for (i, j), entry in diffusivity(self._x(left)).items())
        each = left.dx.sum(axis=1) * (left.dx * jump**2).sum(axis=1)
        return np.bincount(np.append(left.tind, right.tind), np.tile(each, 2), self.mesh.nelements).astype(float)

    @cached_property
    def _edges(self) -> list[skfem.InteriorFacetBasis]:
        return [skfem.InteriorFacetBasis(self.mesh, skfem.ElementTriP1(), side=side) for side in (0, 1)]

    def _basis_on(self, side: int | None) -> Any:
        if side is None:
            return skfem.Basis(self.mesh, skfem.ElementTriP1(), intorder=_ORDER)
        facets = np.flatnonzero(np.isin(self.mesh.facets, self.on_side(side)).all(axis=0))
        return skfem.FacetBasis(self.mesh, skfem.ElementTriP1(), facets=facets, intorder=_ORDER)

    def _x(self, basis: Any) -> Points:
        return list(np.asarray(basis.global_coordinates()) + self._origin[:, None, None])

    @cached_property
    def _finder(self) -> tuple[Any, Vector]:
        """A function that finds the triangle of a point, and the coefficients of each triangle's linear functions.

        The search is matplotlib's, because scikit-fem's tries every triangle for every point once it misses one.
        """
        from matplotlib.tri import Triangulation

        planes = np.linalg.inv(np.dstack([np.ones((self.mesh.nelements, 3)), self.mesh.p.T[self.mesh.t.T]]))
        return Triangulation(self.mesh.p[0], self.mesh.p[1], self.mesh.t.T).get_trifinder(), planes

    def _locate(self, x: Points) -> tuple[Indices, Vector]:
        """Return the vertices of each point's triangle, and the values and gradients of their three functions there."""
        find, planes = self._finder
        sides = self.mesh.p.max(axis=1, keepdims=True)
        east, north = np.clip(np.array(x) - self._origin[:, None], 1e-14 * sides, (1 - 1e-14) * sides)
        weights = planes[cells := find(east, north)]
        weights[:, 0] += east[:, None] * weights[:, 1] + north[:, None] * weights[:, 2]
        return self.mesh.t.T[cells], weights


def _of(function: Any, derivative: Derivative) -> Any:
    """Return a derivative of a scikit-fem function. Second derivatives of linear elements are zero."""
    return np.asarray(function) if not derivative else function.grad[derivative[0]] * (len(derivative) == 1)
