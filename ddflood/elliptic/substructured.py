"""The problem on the skeleton: fine (Boutilier 2024, equation 4.25), coarse (4.31) or learned (4.32)."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from preconditioners import ConvergenceError, Newton, NonlinearProblem
from preconditioners.compiled import Mask, Vector

from ..core.fields import Field, sampled
from ..core.progress import reporter
from .dtn import ExactMaps, skeleton_basis
from .learned import LearnedMaps, Surrogate, two_point
from .rough import RoughProblem

Maps = Callable[[Vector], tuple[Vector, Vector]]

_BATCH = 200_000  # nodes of local problems that are solved at once, for training
_MOST_SAMPLES = 1_000_000
_OVERSHOOT = 0.1  # of the range of the boundary values and 0
_GRADING = 2  # the power by which a grid is spaced
_GENTLE = 0.02  # of the mean slope: a sample weighs no more than one with this


@dataclass(frozen=True)
class Trace:
    """A converged solution: its `values` at the skeleton's nodes."""

    values: Vector
    iterations: int


class Substructured:
    """The fluxes of the subdomains balance on the skeleton. Its unknowns are at `points`.

    If `coarse`, u is linear along each edge of the skeleton. If not, the solution is the plain finite element one.
    """

    def __init__(self, problem: RoughProblem, *, coarse: bool = True) -> None:
        self._problem, self._skeleton = problem, skeleton_basis(problem, coarse)
        self._exact = ExactMaps(problem, *self._skeleton, np.arange(problem._subdomain.max() + 1))
        self.points, self._free = problem.points[self._skeleton[0]], ~problem._outer[self._skeleton[0]]
        self.local, self._newton = self._exact.local, Newton()
        self._law = law = problem._elements.law
        self._surrogate = lru_cache(1)(lambda maps: Surrogate(maps, self._signatures, self.local.shape[1], law))

    def dtn(self, values: ArrayLike, maps: LearnedMaps | None = None) -> tuple[Vector, Vector]:
        """For values at `points`: each subdomain's fluxes at the points that `local` lists, and their derivatives."""
        values = self._checked(values)
        _expect(maps, LearnedMaps, "maps", "`learn` or `LearnedMaps.load`")
        return (self._surrogate(maps) if maps and maps._covers(values) else self._exact)(values[self.local])

    def solve(
        self, boundary: Field, maps: LearnedMaps | None = None, *, guess: Trace | None = None, rtol: float = 1e-8
    ) -> Trace:
        """By Newton's method, with the exact maps or learned ones. Raises ConvergenceError if that fails.

        It stops when the residual is `rtol` times that of zero, which is also the first guess by default.
        Learned maps give way to the exact ones, with a warning, outside their range or if they have no solution.
        """
        g, free = np.zeros(len(self.points)), self._free
        _expect(maps, LearnedMaps, "maps", "`learn` or `LearnedMaps.load`")
        _expect(guess, Trace, "guess", "`solve`")
        g[~free] = sampled(boundary, self.points[~free].T, "the boundary")
        if maps and not maps._covers(np.append(g, 0)):  # the solution lies between its boundary values and 0
            maps = None
        if not free.any():
            return Trace(g, 0)
        problem = self._balance(self._surrogate(maps) if maps else self._exact, g)
        tolerance = rtol * problem.norm(problem.residual(g[free]))
        start = self._checked(guess.values)[free] if guess else g[free]
        try:
            result = self._newton.solve(problem, start, rtol=0.0, atol=tolerance, max_iterations=300)
        except ConvergenceError as error:
            if maps:
                warnings.warn(f"the learned maps find no solution, so the exact maps are used: {error}", stacklevel=2)
            elif guess:
                raise
            else:  # the law degenerates at zero, from which a first step can overshoot beyond all mending
                guess = Trace(np.full(len(g), g[np.argmax(np.abs(g))]), 0)
            return self.solve(boundary, guess=guess, rtol=rtol)
        low, high = g.min(initial=0), g.max(initial=0)
        g[free] = maps._held(result.u) if maps else result.u
        if not maps and max(low - g.min(), g.max() - high) > _OVERSHOOT * (high - low):
            warnings.warn(
                f"the coarse solution spans {g.min():g} to {g.max():g}, where the true one is within {low:g} to "
                f"{high:g}: its layers are too thin for these subdomains; take smaller ones, or coarse=False",
                stacklevel=2,
            )
        return Trace(g, result.outer_iterations)

    def reconstruct(self, trace: Trace) -> Vector:
        """u at all of the problem's points, from exact solves inside the subdomains."""
        _expect(trace, Trace, "trace", "`solve`")
        u = np.empty(len(self._problem.points))
        u[self._exact.nodes] = self._exact.inside(self._checked(trace.values)[self.local])
        return u

    def learn(
        self,
        high: float,
        *,
        low: float = 0.0,
        grid: int | None = None,
        samples: int = 256,
        derivatives: float = 0.1,
        monotonicity: float | None = None,
        neurons: int | None = None,
        steps: int = 6000,
        seed: int = 0,
        progress: bool = False,
    ) -> LearnedMaps:
        """Train a map for each kind of subdomain, for data from `low` to `high`. It needs the extra `learn`.

        The data are a `grid` of so many values for each coarse node, or else `samples` points of Sobol's sequence.
        `derivatives` and `monotonicity` weigh those terms of the loss. By default the latter and the `neurons` are
        the thesis': 4 and 64 in 1D, and 10 and 20 in 2D.
        """
        from .training import fit

        if not (-np.inf < low <= 0 <= high < np.inf and low < high):
            raise ValueError(f"the range must hold 0, to which the solution tends, but is {low} to {high}")
        if not (steps >= 1 and derivatives >= 0 and (monotonicity or 0) >= 0 and (neurons is None or neurons >= 1)):
            raise ValueError("steps and neurons must be 1 or more, and derivatives and monotonicity 0 or more")
        signatures, chosen = np.unique(self._signatures, return_index=True)
        active, half, line = self.local[chosen] >= 0, (high - low) / 2, self.points.shape[1] == 1
        x = _design(active.shape[1], grid, samples, seed)
        with reporter(progress).bar() as advance:
            values, slopes = self._sampled(chosen, data := low + half * (x + 1))
            # A flux's error moves the solution by that over the slope, which is tiny where the law degenerates.
            steepness = np.linalg.norm(slopes, axis=-1)
            care = 1 / (steepness + _GENTLE * steepness.mean(axis=-1, keepdims=True) + ~active[..., None]) ** 2
            care /= care.mean(axis=-1, keepdims=True)
            couplings = _couplings(data, values, care, active, self._law)
            fluxes, gradients = two_point(couplings, data[None], self._law)
            scales = np.sqrt((care * (values - fluxes) ** 2).mean(axis=-1)) * active
            unit = np.where(scales > 0, scales, 1)[..., None, None]
            rising = ((4.0 if line else 10.0) if monotonicity is None else monotonicity) / half**2
            # For p > 2, the slope at equal data is that of a kink, far narrower than the samples' spacing.
            telling = (np.ptp(data, axis=1) > 0) | (self._law[2] == 2)
            trained = fit(
                x[None],
                (values - fluxes) / unit[..., 0],
                (slopes - gradients) * half / unit,
                active,
                (care, care * telling * derivatives / half**2, rising, rising * line),
                lambda x: two_point(couplings, low + half * (x + 1), self._law)[1] * (half / unit),
                zero=-low / half - 1,
                neurons=neurons or (64 if line else 20),
                steps=steps,
                seed=seed,
                advance=advance,
            )
        return LearnedMaps(float(low), float(high), signatures.tolist(), couplings, trained, scales)

    def _sampled(self, chosen: ArrayLike, data: Vector) -> tuple[Vector, Vector]:
        """The exact (maps, k, samples) fluxes, and their gradients."""
        maps, (count, k) = np.size(chosen), data.shape
        batch = int(np.clip(_BATCH * len(self.local) // (len(self._exact.nodes) * maps), 1, count))
        copies = ExactMaps(self._problem, *self._skeleton, np.tile(chosen, batch))
        parts = [copies(np.resize(data[at:], (batch, k)).repeat(maps, axis=0)) for at in range(0, count, batch)]
        values, slopes = (np.concatenate(each)[: count * maps] for each in zip(*parts, strict=True))
        return np.moveaxis(values.reshape(count, maps, k), 0, 2), np.moveaxis(slopes.reshape(count, maps, k, k), 0, 2)

    def _balance(self, maps: Maps, given: Vector) -> NonlinearProblem:
        size, number = int(self._free.sum()), np.where(self._free, np.cumsum(self._free) - 1, -1)
        unknown = np.append(number, -1)[self.local]  # −1 for a given value, and for the padding
        rows, columns = np.broadcast_arrays(unknown[:, :, None], unknown[:, None])
        kept, g = (rows >= 0) & (columns >= 0), given.copy()

        @lru_cache(1)  # the residual and the Jacobian come from one evaluation
        def evaluated(key: bytes) -> tuple[Vector, Vector]:
            g[self._free] = np.frombuffer(key)
            return maps(g[self.local])

        return NonlinearProblem(
            lambda x: np.bincount(unknown[unknown >= 0], evaluated(x.tobytes())[0][unknown >= 0], size),
            lambda x: sp.csr_array((evaluated(x.tobytes())[1][kept], (rows[kept], columns[kept])), (size, size)),
        )

    @cached_property
    def _signatures(self) -> list[str]:
        return self._exact.signatures()

    def _checked(self, values: ArrayLike) -> Vector:
        if np.shape(values) != (len(self.points),) or not np.isfinite(values).all():
            raise ValueError(f"the skeleton needs a finite value at each of its {len(self.points)} points")
        return np.asarray(values, dtype=float)


def _expect(value: object, kind: type, name: str, maker: str) -> None:
    if not (value is None or isinstance(value, kind)):
        raise TypeError(f"{name} must be what {maker} returns, not a {type(value).__name__}")


def _couplings(data: Vector, values: Vector, care: Vector, active: Mask, law: tuple[float, ...]) -> Vector:
    """The non-negative ones whose two-point fluxes fit the values best."""
    from scipy.optimize import nnls

    k, couplings = data.shape[1], np.zeros((*active.shape, data.shape[1]))
    terms = two_point(np.eye(k)[:, None].repeat(k, axis=1), data[None], law)[0]  # of each coupling alone
    for j, output in zip(*np.nonzero(active), strict=True):
        weight = np.sqrt(care[j, output])
        couplings[j, output, active[j]] = nnls((terms[active[j], output] * weight).T, values[j, output] * weight)[0]
    return couplings


def _design(k: int, grid: int | None, samples: int, seed: int) -> Vector:
    """Points of [−1, 1]^k."""
    from scipy.stats.qmc import Sobol

    if not 2 <= (count := samples if grid is None else max(grid, 0) ** k) <= _MOST_SAMPLES:
        raise ValueError(f"{count:,} samples of {k} coarse nodes are asked for; give 2 to {_MOST_SAMPLES:,} `samples`")
    if grid:
        return 2 * (np.indices((grid,) * k).reshape(k, -1).T / (grid - 1)) ** _GRADING - 1
    points = Sobol(k + 2, seed=seed).random_base2(int(np.ceil(np.log2(samples))))[:samples]
    # Neighbouring values of a solution are alike. In many dimensions, hardly any even sample is like that.
    centre, reach = points[:, :1], points[:, 1:2]
    return 2 * (centre + reach * (points[:, 2:] - centre)) - 1
