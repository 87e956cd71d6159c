"""Nonlinear substructuring: the problem reduced to the skeleton, on which the subdomains' fluxes must balance."""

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

_BATCH = 200_000  # about this many nodes of local problems are solved at once, to make training data
_MAX_SAMPLES = 1_000_000
_OVERSHOOT = 0.1  # warn if a coarse solution leaves the range of its boundary values and 0 by this share of it
_CLIP_WARNING = 0.05  # warn if a learned solution leaves the trained range by this share of it
_GRADING = 2  # a grid of samples is spaced by this power, so it is densest at the low end
_LEAST_SLOPE = 0.02  # times the mean slope: added to each sample's slope, which bounds its weight


@dataclass(frozen=True)
class Trace:
    """A converged solution on the skeleton. `Substructured.solve` returns it.

    Attributes
    ----------
    values : ndarray
        u at the skeleton's `points`, boundary values included.
    iterations : int
        The number of Newton iterations that it took.
    """

    values: Vector
    iterations: int


class Substructured:
    """A `RoughProblem` reduced to its skeleton, which is made of the subdomains' interfaces and the outline.

    The Dirichlet-to-Neumann map of a subdomain gives the fluxes through its boundary from the values there. The
    unknowns are the values on the skeleton, and the equations say that the fluxes of neighbouring subdomains cancel.
    The maps are either exact, which takes a local solve for each evaluation, or learned.

    Parameters
    ----------
    problem : RoughProblem
        The problem on the whole mesh.
    coarse : bool, optional
        If true, u is linear along each edge of the skeleton, and the unknowns are at the skeleton's corners. If
        false, every mesh node on the skeleton is an unknown, and the result is the finite element solution.

    Attributes
    ----------
    points : ndarray, shape (n, dimension)
        The nodes of the skeleton, those on the outline included.
    local : ndarray of int, shape (subdomains, k)
        For each subdomain, the indices of its nodes in `points`, padded with −1.

    References
    ----------
    Boutilier (2024): equation 4.25 for the fine problem, 4.31 for the coarse one, and 4.32 for the learned one.

    Examples
    --------
    In 1D the skeleton is only the ends of the subdomains, so nothing is lost.

    >>> problem = RoughProblem(RoughProblem.grid(1, 4, 10), lambda x: 1.1 + np.sin(40 * x), m=2)
    >>> skeleton = Substructured(problem)
    >>> skeleton.points.ravel().tolist()
    [0.0, 0.25, 0.5, 0.75, 1.0]
    >>> u = skeleton.reconstruct(skeleton.solve(lambda x: 1 + x))
    >>> problem.distance(u, problem.solve(lambda x: 1 + x)) < 1e-6
    True
    """

    def __init__(self, problem: RoughProblem, *, coarse: bool = True) -> None:
        self._fine = fine = problem.discretisation
        self._skeleton = skeleton_basis(fine, coarse)
        self._exact = ExactMaps(fine, *self._skeleton, np.arange(fine.subdomain.max() + 1))
        self.points, self._free = problem.points[self._skeleton[0]], ~fine.outer[self._skeleton[0]]
        self.local, self._newton = self._exact.local, Newton()
        self._law = law = fine.elements.law
        self._surrogate = lru_cache(1)(lambda maps: Surrogate(maps, self._signatures, self.local.shape[1], law))

    def dtn(self, values: ArrayLike, maps: LearnedMaps | None = None) -> tuple[Vector, Vector]:
        """Evaluate the Dirichlet-to-Neumann map of every subdomain.

        Parameters
        ----------
        values : array_like, shape (n,)
            u at `points`.
        maps : LearnedMaps, optional
            Learned maps to use instead of the exact ones. If a value is outside their range, the exact maps are used,
            with a warning.

        Returns
        -------
        fluxes : ndarray, shape (subdomains, k)
            The flux into each subdomain at each of the nodes that `local` lists.
        derivatives : ndarray, shape (subdomains, k, k)
            The derivative of each of those fluxes by the value at each of those nodes.

        Raises
        ------
        ValueError
            If there is not one finite value for each point, or if the maps were trained for another problem.
        """
        values = self._checked(values)
        _expect(maps, LearnedMaps, "maps", "`learn` or `LearnedMaps.load`")
        return (self._surrogate(maps) if maps and _in_range(maps, values) else self._exact)(values[self.local])

    def solve(
        self, boundary: Field, maps: LearnedMaps | None = None, *, guess: Trace | None = None, rtol: float = 1e-8
    ) -> Trace:
        """Solve for the values on the skeleton by Newton's method.

        Parameters
        ----------
        boundary : float or callable
            u on the outline: a number, or a function of the array x, or of x and y.
        maps : LearnedMaps, optional
            Learned maps to use instead of the exact ones. The solution is then clipped to their range.
        guess : Trace, optional
            An earlier solution from which to start. The default is zero at all unknowns.
        rtol : float, optional
            The iteration stops when the norm of the residual is this times its norm for zero unknowns.

        Returns
        -------
        Trace
            The `values` at `points`, and the number of `iterations`.

        Raises
        ------
        preconditioners.ConvergenceError
            If Newton's method fails with the exact maps.
        ValueError
            If the maps were trained for another problem.

        Warns
        -----
        UserWarning
            If the exact maps are used in place of the learned ones, because the boundary values are outside the
            trained range or Newton's method fails. Also if a learned solution is clipped by more than 5 % of the range,
            or an exact one leaves the range of the boundary values and 0 by more than 10 %.
        """
        g, free = np.zeros(len(self.points)), self._free
        _expect(maps, LearnedMaps, "maps", "`learn` or `LearnedMaps.load`")
        _expect(guess, Trace, "guess", "`solve`")
        g[~free] = sampled(boundary, self.points[~free].T, "the boundary")
        if maps and not _in_range(maps, np.append(g, 0)):  # the solution lies between its boundary values and 0
            maps = None
        if not free.any():
            return Trace(g, 0)
        problem = self._flux_balance(self._surrogate(maps) if maps else self._exact, g)
        tolerance = rtol * problem.norm(problem.residual(g[free]))
        start = self._checked(guess.values)[free] if guess else g[free]
        try:
            result = self._newton.solve(problem, start, rtol=0.0, atol=tolerance, max_iterations=300)
        except ConvergenceError as error:
            if maps:
                warnings.warn(f"the learned maps find no solution, so the exact maps are used: {error}", stacklevel=2)
            elif guess:
                raise
            else:
                # The equation degenerates at zero, so a first step from there can overshoot too far to recover.
                # Start again from the boundary value of largest magnitude.
                guess = Trace(np.full(len(g), g[np.argmax(np.abs(g))]), 0)
            return self.solve(boundary, guess=guess, rtol=rtol)
        low, high = g.min(initial=0), g.max(initial=0)
        g[free] = _clip_to_range(maps, result.u) if maps else result.u
        if not maps and max(low - g.min(), g.max() - high) > _OVERSHOOT * (high - low):
            warnings.warn(
                f"the coarse solution spans {g.min():g} to {g.max():g}, where the true one is within {low:g} to "
                f"{high:g}: its layers are too thin for these subdomains; take smaller ones, or coarse=False",
                stacklevel=2,
            )
        return Trace(g, result.outer_iterations)

    def reconstruct(self, trace: Trace) -> Vector:
        """Extend a solution on the skeleton into the subdomains, by exact local solves.

        Parameters
        ----------
        trace : Trace
            A result of `solve`.

        Returns
        -------
        ndarray
            u at all of the `RoughProblem`'s points.
        """
        _expect(trace, Trace, "trace", "`solve`")
        u = np.empty(len(self._fine.elements.points))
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
        """Train neural networks that stand in for the maps. This needs the extra ``learn``, which installs JAX.

        Subdomains that are translates of each other, with the same coefficient, share one map.

        Parameters
        ----------
        high : float
            The largest value of u for which to train, 0 or more.
        low : float, optional
            The smallest, 0 or less.
        grid : int, optional
            If given, the training data are a tensor grid with this many values for each node of a subdomain. That is
            grid^k samples for k nodes.
        samples : int, optional
            Without `grid`, the number of samples, which are drawn from Sobol's sequence.
        derivatives : float, optional
            The weight in the loss of the error of the derivatives. That of the values is 1.
        monotonicity : float, optional
            The weight in the loss of the penalty on a map that is not monotone. The default is the thesis' value: 4 in
            1D and 10 in 2D.
        neurons : int, optional
            The size of each of the two hidden layers. The default is the thesis' value: 64 in 1D and 20 in 2D.
        steps : int, optional
            The number of steps of the optimiser, Adam.
        seed : int, optional
            The seed of the samples and of the initial weights. The same seed gives the same maps.
        progress : bool, optional
            Whether to show progress on standard output.

        Returns
        -------
        LearnedMaps
            The maps, to pass to `solve` or to save.

        Raises
        ------
        ImportError
            If the extra is not installed.
        ValueError
            If the range does not include 0, or another argument is out of range.
        FloatingPointError
            If the training diverges.

        References
        ----------
        Boutilier (2024), section 4.2.5 and equations 4.33 to 4.37. docs/substructuring.md lists the departures.
        """
        from .training import fit

        if not (-np.inf < low <= 0 <= high < np.inf and low < high):
            raise ValueError(f"the range must hold 0, to which the solution tends, but is {low} to {high}")
        if not (steps >= 1 and derivatives >= 0 and (monotonicity or 0) >= 0 and (neurons is None or neurons >= 1)):
            raise ValueError("steps and neurons must be 1 or more, and derivatives and monotonicity 0 or more")
        signatures, chosen = np.unique(self._signatures, return_index=True)
        active, half, is_1d = self.local[chosen] >= 0, (high - low) / 2, self.points.shape[1] == 1
        x = _sample_points(active.shape[1], grid, samples, seed)
        with reporter(progress).bar() as advance:
            values, slopes = self._sample_exact(chosen, data := low + half * (x + 1))
            # An error e in a flux moves the solution by e / slope, and the slope is tiny where the equation
            # degenerates. So each sample is weighted by the inverse square of its slope.
            steepness = np.linalg.norm(slopes, axis=-1)
            sample_weights = (
                1 / (steepness + _LEAST_SLOPE * steepness.mean(axis=-1, keepdims=True) + ~active[..., None]) ** 2
            )
            sample_weights /= sample_weights.mean(axis=-1, keepdims=True)
            couplings = _fit_couplings(data, values, sample_weights, active, self._law)
            fluxes, gradients = two_point(couplings, data[None], self._law)
            scales = np.sqrt((sample_weights * (values - fluxes) ** 2).mean(axis=-1)) * active
            unit = np.where(scales > 0, scales, 1)[..., None, None]
            monotone_weight = ((4.0 if is_1d else 10.0) if monotonicity is None else monotonicity) / half**2
            # For p > 2, a map has a kink where all its data are equal, far narrower than the samples' spacing.
            # The slope there says nothing about the map nearby, so it is left out of the loss.
            use_slope = (np.ptp(data, axis=1) > 0) | (self._law[2] == 2)
            trained = fit(
                x[None],
                (values - fluxes) / unit[..., 0],
                (slopes - gradients) * half / unit,
                active,
                (
                    sample_weights,
                    sample_weights * use_slope * derivatives / half**2,
                    monotone_weight,
                    monotone_weight * is_1d,
                ),
                lambda x: two_point(couplings, low + half * (x + 1), self._law)[1] * (half / unit),
                zero=-low / half - 1,
                neurons=neurons or (64 if is_1d else 20),
                steps=steps,
                seed=seed,
                advance=advance,
            )
        return LearnedMaps(float(low), float(high), signatures.tolist(), couplings, trained, scales)

    def _sample_exact(self, chosen: ArrayLike, data: Vector) -> tuple[Vector, Vector]:
        """Evaluate the exact maps of the `chosen` subdomains for (samples, k) data, in the shapes of `network`."""
        maps, (count, k) = np.size(chosen), data.shape
        batch = int(np.clip(_BATCH * len(self.local) // (len(self._exact.nodes) * maps), 1, count))
        copies = ExactMaps(self._fine, *self._skeleton, np.tile(chosen, batch))
        parts = [copies(np.resize(data[at:], (batch, k)).repeat(maps, axis=0)) for at in range(0, count, batch)]
        values, slopes = (np.concatenate(each)[: count * maps] for each in zip(*parts, strict=True))
        return np.moveaxis(values.reshape(count, maps, k), 0, 2), np.moveaxis(slopes.reshape(count, maps, k, k), 0, 2)

    def _flux_balance(self, maps: Maps, given: Vector) -> NonlinearProblem:
        """Build the equations: at each unknown, the sum of the subdomains' fluxes. `given` has the boundary values."""
        size, number = int(self._free.sum()), np.where(self._free, np.cumsum(self._free) - 1, -1)
        unknown = np.append(number, -1)[self.local]  # −1 for a given value, and for the padding
        rows, columns = np.broadcast_arrays(unknown[:, :, None], unknown[:, None])
        used, g = (rows >= 0) & (columns >= 0), given.copy()

        @lru_cache(1)  # the residual and the Jacobian come from one evaluation
        def evaluate(key: bytes) -> tuple[Vector, Vector]:
            g[self._free] = np.frombuffer(key)
            return maps(g[self.local])

        return NonlinearProblem(
            lambda x: np.bincount(unknown[unknown >= 0], evaluate(x.tobytes())[0][unknown >= 0], size),
            lambda x: sp.csr_array((evaluate(x.tobytes())[1][used], (rows[used], columns[used])), (size, size)),
        )

    @cached_property
    def _signatures(self) -> list[str]:
        return self._exact.signatures()

    def _checked(self, values: ArrayLike) -> Vector:
        if np.shape(values) != (len(self.points),) or not np.isfinite(values).all():
            raise ValueError(f"the skeleton needs a finite value at each of its {len(self.points)} points")
        return np.asarray(values, dtype=float)


def _expect(value: object, kind: type, name: str, maker: str) -> None:
    """Raise TypeError unless the argument `name` is None or of the class that `maker` returns."""
    if not (value is None or isinstance(value, kind)):
        raise TypeError(f"{name} must be what {maker} returns, not a {type(value).__name__}")


def _in_range(maps: LearnedMaps, data: Vector) -> bool:
    """Tell whether the maps were trained for these data. If not, warn that the exact maps are used instead."""
    slack = 1e-9 * (maps.high - maps.low)
    if not (within := bool(((data >= maps.low - slack) & (data <= maps.high + slack)).all())):
        warnings.warn(
            f"the data span {data.min():g} to {data.max():g}, but the maps were trained from {maps.low:g} to "
            f"{maps.high:g}, so the exact maps are used",
            stacklevel=3,
        )
    return within


def _clip_to_range(maps: LearnedMaps, solution: Vector) -> Vector:
    """Clip a solution to the trained range. Warn if it was further outside than the networks' error explains."""
    clipped = solution.clip(maps.low, maps.high)
    if np.abs(solution - clipped).max() > _CLIP_WARNING * (maps.high - maps.low):
        warnings.warn(
            f"the learned solution spans {solution.min():g} to {solution.max():g}, and is cut to the maps' range, "
            f"{maps.low:g} to {maps.high:g}; train on a wider one, or use it only as a guess",
            stacklevel=3,
        )
    return clipped


def _fit_couplings(
    data: Vector, values: Vector, sample_weights: Vector, active: Mask, law: tuple[float, ...]
) -> Vector:
    """Fit the couplings of the two-point fluxes to the exact fluxes, by weighted non-negative least squares."""
    from scipy.optimize import nnls

    k, couplings = data.shape[1], np.zeros((*active.shape, data.shape[1]))
    terms = two_point(np.eye(k)[:, None].repeat(k, axis=1), data[None], law)[0]  # the flux of each coupling alone
    for j, output in zip(*np.nonzero(active), strict=True):
        weight = np.sqrt(sample_weights[j, output])
        couplings[j, output, active[j]] = nnls((terms[active[j], output] * weight).T, values[j, output] * weight)[0]
    return couplings


def _sample_points(k: int, grid: int | None, samples: int, seed: int) -> Vector:
    """Choose the training inputs, as (samples, k) points of [−1, 1]^k."""
    from scipy.stats.qmc import Sobol

    if not 2 <= (count := samples if grid is None else max(grid, 0) ** k) <= _MAX_SAMPLES:
        raise ValueError(f"{count:,} samples of {k} coarse nodes are asked for; give 2 to {_MAX_SAMPLES:,} `samples`")
    if grid:
        return 2 * (np.indices((grid,) * k).reshape(k, -1).T / (grid - 1)) ** _GRADING - 1
    points = Sobol(k + 2, seed=seed).random_base2(int(np.ceil(np.log2(samples))))[:samples]
    # A solution has similar values at neighbouring nodes, but hardly any uniform sample in many dimensions does.
    # So each sample is drawn towards a random common value, by a random amount.
    centre, reach = points[:, :1], points[:, 1:2]
    return 2 * (centre + reach * (points[:, 2:] - centre)) - 1
