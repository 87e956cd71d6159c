"""Solving for all the weights of a space, by a sparse LU or by GMRES with a Schwarz preconditioner."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

import preconditioners as pc
from preconditioners import BatchLU
from preconditioners.coarse import HarmonicExtension
from preconditioners.compiled import Indices, Mask, Vector
from preconditioners.parallel import GivenRows
from preconditioners.sparse import as_csr, product
from preconditioners.vectors import norm

from ..elements.boxes import BoxSpace
from ..elements.space import Space

Inverse = Callable[[Vector], Vector]

_DIRECT_UP_TO = {1: np.inf, 2: 1_000_000, 3: 8_000}  # the most unknowns that go to an LU, by dimension
_BLOCK, _LINEAR_BLOCK = 512, 125  # lattice points in a subdomain: in general, and for Q1 in 3D
_RTOL, _ROUNDING = 1e-10, 1e-14


class LinearSolver:
    """The `Solver` that works in the whole space.

    The weights in the interiors of cells are eliminated first, by static condensation. The rest are solved by a sparse
    LU, or by two-level Schwarz if a `BoxSpace` has over 8,000 of them in 3D or a million in 2D. In both cases GMRES
    then iterates until the residual is 1e-10 of the right-hand side, or 1e-14 of the solution. The system is scaled
    symmetrically first, so that the tiny rows of cut cells count in that residual.

    Parameters
    ----------
    space : Space
        The functions.
    fixed : ndarray of bool
        Which weights are given, and not solved for.

    Attributes
    ----------
    unknowns : int
        The size of the space.
    iterations : int
        The number of GMRES iterations with Schwarz so far, counting the first correction of each solve as one.
    """

    def __init__(self, space: Space, fixed: Mask) -> None:
        self._space, self._free = space, np.flatnonzero(~fixed).astype(np.int32)
        self.unknowns, self.iterations = space.size, 0
        self._A: sp.csr_array | None = None
        self._lu: BatchLU | None = None
        self._schwarz: pc.Schwarz | None = None

    def __call__(self, A: sp.csr_array, b: Vector, guess: Vector) -> Vector:
        """Solve A u = b, keeping the fixed weights of `guess`.

        Parameters
        ----------
        A : scipy.sparse.csr_array
            The matrix. It is factorised again only if it is not the same object as in the last call.
        b : ndarray
            The right-hand side.
        guess : ndarray
            A first guess, which also holds the values of the fixed weights.

        Returns
        -------
        ndarray
            All the weights of u.
        """
        u, free = guess.copy(), self._free
        if not len(free):
            return u
        if A is not self._A:
            self._factorise(A)
        u[free] = 0
        b, x = (b - A @ u)[free] * self._scale, guess[free] / self._scale
        x += self._inverse(b - self._scaled(x))
        tolerance = max(_RTOL * norm(b), _ROUNDING * norm(x))
        result = pc.gmres(self._scaled, b, self._inverse, x0=x, rtol=0.0, atol=tolerance)
        self.iterations += (result.iterations + 1) * (self._schwarz is not None)
        u[free] = result.x * self._scale
        return u

    def restrict(self, residual: Vector) -> Vector:
        """Return the residual as it is, since this solver tests with the whole space.

        Parameters
        ----------
        residual : ndarray
            A u − b, with an entry for each function of the whole space. The result has the same length.
        """
        return residual

    def _factorise(self, A: sp.csr_array) -> None:
        self._A, space = None, self._space
        inner = as_csr(A[self._free][:, self._free]) if len(self._free) < space.size else as_csr(A)
        if not (lengths := np.diff(inner.indptr)).all() or not inner.data.any():
            raise ValueError("the problem has no diffusivity, velocity or reaction in some cells, so no solution there")
        self._scale = np.maximum.reduceat(np.abs(inner.data), inner.indptr[:-1]).clip(1e-300) ** -0.5
        skeleton = np.ones(len(lengths), dtype=bool)
        if isinstance(space, BoxSpace):
            skeleton = (space.places[self._free] % space.degree == 0).any(axis=1)
        plain = skeleton.all() or not skeleton.any()
        inverse, scale = self._inverse_of(inner, self._free) if plain else self._condense(inner, skeleton), self._scale
        self._inverse, self._scaled = lambda r: inverse(r / scale) / scale, lambda x: scale * product(inner, scale * x)
        self._A = A

    def _condense(self, A: sp.csr_array, skeleton: Mask) -> Inverse:
        """Return a solver that eliminates the interiors of cells, and solves the Schur complement on the `skeleton`."""
        on, inside = np.flatnonzero(skeleton), HarmonicExtension(A, skeleton, np.zeros(len(skeleton), np.int32))
        rows, extension = A[on], inside(as_csr(sp.eye_array(len(skeleton), format="csr")[:, on]))
        inverse = self._inverse_of(as_csr(rows @ extension), self._free[on])

        def solve(r: Vector) -> Vector:
            x = inside.bubbles(r)
            return x + extension @ inverse(r[on] - rows @ x)

        return solve

    def _inverse_of(self, A: sp.csr_array, which: Indices) -> Inverse:
        """Return an exact or approximate inverse of A, whose rows belong to the basis functions `which`."""
        space = self._space
        if isinstance(space, BoxSpace) and len(which) > _DIRECT_UP_TO[space.grid.dimension]:
            if self._schwarz is None or space.degree == 1:  # Q1's coarse basis depends on the matrix
                self._schwarz = _block_schwarz(A, space, which)
            else:
                self._schwarz.update(A)
            return self._schwarz.matvec
        self._lu = BatchLU.of(A, "the transport matrix", self._lu)
        return self._lu.solve_disjoint


def _block_schwarz(A: sp.csr_array, space: BoxSpace, which: Indices) -> pc.Schwarz:
    """Make a two-level Schwarz preconditioner whose subdomains are blocks of cells, as near to cubes as possible.

    No cell is split between subdomains, so a local LU deals with the bad conditioning of each cut cell. At higher
    degrees the coarse space is that of the vertex functions. For Q1 it is `Trefftz`, which copes with buildings of
    high diffusivity where `Multiscale` does not.
    """
    grid, places = space.grid, _LINEAR_BLOCK if (space.degree, space.grid.dimension) == (1, 3) else _BLOCK
    widths = (places * np.prod(grid.h)) ** (1 / grid.dimension) / grid.h / space.degree
    counts = np.maximum(grid.shape // np.maximum(widths.round(), 1), 1).astype(int)
    cells = np.minimum(space.places[which] // space.degree, np.array(grid.shape) - 1)
    subdomains = pc.Decomposition.from_matrix(
        A, np.ravel_multi_index(tuple((cells * counts // grid.shape).T), counts), layers=1
    )
    vertices = GivenRows(sp.eye_array(len(which), format="csr")[:, space.ones[which]])
    return pc.Schwarz(A, subdomains, pc.Trefftz() if space.degree == 1 else vertices, method="ras")
