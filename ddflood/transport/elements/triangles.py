"""Linear functions on triangles, by scikit-fem, and Kelly's measure of their error."""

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

_ORDER = 4  # of the quadrature
_FINEST = 512  # cells along an axis of the grid on which a function is measured


class TriangleSpace:
    degree = 1

    def __init__(self, mesh: skfem.MeshTri, box: Grid) -> None:
        """`mesh` is in coordinates from the box's low corner, since those of a map would cost digits."""
        self.mesh, self._origin, self.size = mesh, box.ends[:, 0], int(mesh.nvertices)
        self.ones = np.ones(self.size, dtype=bool)
        shortest = np.linalg.norm(np.diff(mesh.p[:, mesh.facets], axis=1), axis=0).min()
        self.grid = Grid.of(
            box.ends, np.ceil(np.ptp(box.ends, axis=1) / shortest).clip(1, _FINEST).astype(int), box.periodic
        )
        self._basis = cache(self._basis_on)

    def matrix(self, terms: Callable[[Points], Bilinear], side: int | None = None) -> sp.csr_array:
        parts = terms(self._x(basis := self._basis(side))).items()
        form = skfem.BilinearForm(lambda u, v, _: sum((c * _of(v, dv) * _of(u, du) for (dv, du), c in parts), 0 * u))
        return as_csr(form.assemble(basis))

    def vector(self, terms: Callable[[Points], Linear], side: int | None = None) -> Vector:
        parts = terms(self._x(basis := self._basis(side))).items()
        return skfem.LinearForm(lambda v, _: sum((c * _of(v, dv) for dv, c in parts), 0 * v)).assemble(basis)

    def clear(self, x: Points) -> bool:
        return True

    def on_side(self, side: int) -> Indices:
        x = self.mesh.p[side // 2]
        return np.flatnonzero(np.abs(x - side % 2 * x.max()) < 1e-12 * x.max()).astype(np.int32)

    def interpolated(self, side: int, function: Callable[[Points], Vector]) -> Vector:
        x = self.mesh.p[:, self.on_side(side)] + self._origin[:, None]
        return function(list(x)) * np.ones(x.shape[1])

    def probes(self, x: Points) -> sp.csr_array:
        corners, weights = self._located(x)
        starts = np.arange(0, corners.size + 1, 3)
        return sp.csr_array((weights[:, 0].ravel(), corners.ravel(), starts), shape=(len(corners), self.size))

    def function(self, u: Vector) -> Callable[[Points], Vector]:
        def evaluate(x: Points) -> Vector:
            corners, weights = self._located(x)
            return np.vecdot(weights, u[corners][:, None]).T

        return evaluate

    def kelly(self, u: Vector, diffusivity: Callable[[Points], dict[tuple[int, int], Vector]]) -> Vector:
        """η² of each triangle: h ∫ [a ∇u · n]² over its inner edges (Kelly and others 1983)."""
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
        """matplotlib's search, since scikit-fem's tries every triangle for each point if one is missed."""
        from matplotlib.tri import Triangulation

        planes = np.linalg.inv(np.dstack([np.ones((self.mesh.nelements, 3)), self.mesh.p.T[self.mesh.t.T]]))
        return Triangulation(self.mesh.p[0], self.mesh.p[1], self.mesh.t.T).get_trifinder(), planes

    def _located(self, x: Points) -> tuple[Indices, Vector]:
        """The corners around each point, and their (points, 3, corners) functions and gradients."""
        find, planes = self._finder
        sides = self.mesh.p.max(axis=1, keepdims=True)
        east, north = np.clip(np.array(x) - self._origin[:, None], 1e-14 * sides, (1 - 1e-14) * sides)
        weights = planes[cells := find(east, north)]
        weights[:, 0] += east[:, None] * weights[:, 1] + north[:, None] * weights[:, 2]
        return self.mesh.t.T[cells], weights


def _of(function: Any, derivative: Derivative) -> Any:
    return np.asarray(function) if not derivative else function.grad[derivative[0]] * (len(derivative) == 1)
