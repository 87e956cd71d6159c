"""Multiscale elements in coordinates that follow the flow, in 1D (Simon and Behrens)."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache
from typing import Any, Literal, get_args

import numpy as np
from scipy.integrate import solve_ivp

from preconditioners.compiled import Vector

from ...core import fields
from ...core.fields import Points
from ..elements.boxes import BoxSpace
from ..elements.grid import Grid
from ..elements.polynomials import gauss
from ..model.coefficients import Coefficients
from ..model.problem import DecayChain, Problem, decay_chain
from ..model.solution import Solution
from ..schemes.forms import Forms
from ..schemes.galerkin import Galerkin
from ..schemes.linear import LinearSolver
from ..schemes.scheme import State
from ..schemes.stepper import Clock, TimeStepper
from .frames import CoarseEntities, LocalProblems
from .method import reject_features, require_time
from .multiscale import CoarseSolver, TwoScale, basis_forms

Coordinates = Literal["characteristic", "mean-flow", "eulerian"]

_COLLAPSED = 0.01  # a cell has collapsed when it has shrunk to this fraction of its initial length


@dataclass(frozen=True)
class MovingGrid(TwoScale):
    """Multiscale finite elements on a periodic interval, in coarse cells that move with the flow.

    There is one basis function for each coarse node. It starts as a hat function, and then solves the equation without
    sources or reaction in each moving cell, with its values at the cell's ends held. The method takes time-dependent
    problems in 1D, without obstacles or releases, and not in the conservative form.

    Parameters
    ----------
    cells : int
        The number of coarse cells.
    fine : int, default 8
        The number of fine cells in each coarse cell.
    subcells : int, default 1
        The quadrature divides each fine cell into this many parts.
    supg : bool, default False
        Whether to stabilise by streamline upwinding.
    coordinates : {"characteristic", "mean-flow", "eulerian"}, default "characteristic"
        How the coarse nodes move: each with the flow, all with the flow's spatial mean, or not at all. The last is only
        for comparison, since the basis then forms boundary layers at the ends of each cell.

    Raises
    ------
    ValueError
        If `coordinates` is unknown, or a count is not a positive integer.

    Notes
    -----
    A diffusivity that is fixed in space sweeps through the moving cells. The step must resolve that: the flow should
    cross only a small part of the diffusivity's period in one step.

    References
    ----------
    Simon and Behrens (2020), section 2 and equations (28) to (40) of the preprint.

    Examples
    --------
    A uniform flow carries the grid along, so a wave arrives with its crest in the right place.

    >>> import numpy as np
    >>> from ddflood.transport import MovingGrid, Problem, solve
    >>> problem = Problem((0, 1), velocity=1, diffusivity=0.01, initial=lambda x: np.cos(2 * np.pi * x), periodic=True)
    >>> u = solve(problem, MovingGrid(10, fine=4), end=0.25, step=0.05)
    >>> x = np.linspace(0, 1, 101)
    >>> float(x[u(x).argmax()])
    0.25
    """

    _: KW_ONLY
    coordinates: Coordinates = "characteristic"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.coordinates not in get_args(Coordinates):
            raise ValueError(f"coordinates must be one of {', '.join(get_args(Coordinates))}, not {self.coordinates!r}")

    def stepper(self, problems: DecayChain, clock: Clock, state: State | None = None) -> TimeStepper:
        """Return the time stepper for one decay chain, in fixed steps.

        Parameters
        ----------
        problems, clock, state
            As in `Method.stepper`.

        Raises
        ------
        ValueError
            If the method does not take these problems or this clock, or if the flow shrinks a cell to 1 %.
        """
        require_time(self, clock)
        if clock.shortest or list(problems) != decay_chain(problems[-1]):
            raise ValueError("MovingGrid takes one decay chain, in given steps; MovingBasis takes any")
        for problem in problems:
            reject_features(self, problem, "obstacles", "conservative", "releases")
        if problem.domain.periodic != (True,):
            raise ValueError("MovingGrid is for a periodic problem in 1D; MovingBasis is for any")
        paths, moved = (
            _CoordinateMap(problems[0], problem.domain.grid(self.cells), self, clock.times[-1]),
            list[Problem](),
        )
        for problem in problems:
            moved.append(paths.transform_problem(problem, moved[-1] if moved else None))
        schemes = [_EvolvingBasisScheme(self, each, self.function_space(problem)) for each in moved]
        return _MappedStepper(paths, problems, moved, schemes, clock, state)


class _CoordinateMap:
    """The map x(ξ, t) from the moving coordinate ξ to the position x. It is linear in each coarse cell."""

    def __init__(self, problem: Problem, grid: Grid, method: MovingGrid, end: float) -> None:
        self._coefficients = Coefficients(problem)
        self._grid, self._kind, self._starts = grid, method.coordinates, grid.lines[0]
        self._low, self._length = self._starts[0], np.ptp(self._starts)
        self._samples = [self._low + self._length * (1 + gauss(2, grid.size * method.fine * method.subcells)[0]) / 2]

        def collapse(_: float, X: Vector) -> float:
            return np.diff(X).min() / grid.h[0] - _COLLAPSED

        collapse.terminal = True  # type: ignore[attr-defined]
        accuracy = {"rtol": 1e-9, "atol": 1e-10 * self._length, "max_step": end / 100}
        paths = solve_ivp(self._speeds, (0, end), self._starts, dense_output=True, events=collapse, **accuracy)
        if paths.status:
            X = paths.y[:, -1]
            raise ValueError(
                f"at t = {paths.t[-1]:.4g} a cell collapses near x = {self._wrap(X[np.argmin(np.diff(X))]):.4g}, "
                'where the flow converges; use the coordinates "mean-flow", or MovingBasis'
            )
        self._at = lru_cache(2)(lambda t: (X := paths.sol(t), self._speeds(t, X)))

    def _speeds(self, t: float, X: Vector) -> Vector:
        """The velocities of the coarse nodes, which are at the positions `X`."""
        x = [self._wrap(X[:-1])] if self._kind == "characteristic" else self._samples
        c = self._coefficients.velocity(x, t)[0] / self._coefficients.retardation(x, t) * np.ones(len(x[0]))
        return (
            np.append(c, c[0])
            if self._kind == "characteristic"
            else np.full(len(X), c.mean() * (self._kind != "eulerian"))
        )

    def _wrap(self, x: Vector) -> Vector:
        return self._low + (x - self._low) % self._length

    def transform_problem(self, p: Problem, parent: Problem | None) -> Problem:
        """Return the problem `p` in the coordinate ξ, with a `parent` that is already in it.

        With J = ∂x/∂ξ, the equation is J R ∂u/∂t + (c − R ẋ) ∂u/∂ξ = ∂/∂ξ (a / J ∂u/∂ξ) − J σ u + J f. The paper's weak
        form (31) lacks the weight J. Without it, the diffusive flux would jump from one coarse cell to the next.
        """
        given = Coefficients(p)

        def field(formula: Callable[..., Vector]) -> Callable[..., Vector]:
            def values(xi: Vector, t: float) -> Vector:
                X, speeds = self._at(t)
                J = (np.diff(X) / self._grid.h)[self._grid.locate([xi.ravel()])[0]].reshape(xi.shape)
                x, speed = (np.interp(xi, self._starts, each) for each in (X, speeds))
                return formula([self._wrap(x)], t, J, speed)

            return values

        def weighted(name: str) -> fields.Field:
            return 0.0 if fields.is_zero(getattr(p, name)) else field(lambda x, t, J, _: J * getattr(given, name)(x, t))

        return replace(
            p,
            velocity=field(lambda x, t, _, speed: given.velocity(x, t)[0] - given.retardation(x, t) * speed),
            diffusivity=field(lambda x, t, J, _: given.diffusivity(x, t)[0, 0] / J),
            parent=parent,
            **{name: weighted(name) for name in ("retardation", "reaction", "source")},
        )

    def map_solution(self, u: Solution, problem: Problem, parent: Solution | None) -> Solution:
        """Return `u`, which is a function of ξ, as a solution of `problem` in x."""
        X = self._at(u.time)[0]

        def function(x: Points) -> Vector:
            at = X[0] + (x[0] - X[0]) % self._length
            rows = u.discrete.values_and_gradient([np.interp(at, X, self._starts)])
            rows[1] *= self._grid.h / np.diff(X)[np.searchsorted(X[1:-1], at, "right")]
            return rows

        return replace(u, problem=problem, parent=parent, discrete=replace(u.discrete, evaluator=lambda _: function))


class _MappedStepper(TimeStepper):
    """Steps the `moved` problems, which are in the coordinate ξ, and yields solutions of the `problems` in x."""

    def __init__(
        self,
        paths: _CoordinateMap,
        problems: DecayChain,
        moved: DecayChain,
        schemes: Sequence[Galerkin],
        clock: Clock,
        state: State | None,
    ) -> None:
        super().__init__(moved, schemes, clock, state)
        self._paths, self._problems = paths, problems

    @property
    def solutions(self) -> list[Solution]:
        """The current solution for each species, as a function of x."""
        species: list[Solution] = []
        for u, problem in zip(super().solutions, self._problems, strict=False):
            species.append(self._paths.map_solution(u, problem, species[-1] if species else None))
        return species


class _EvolvingBasisScheme(Galerkin):
    """Galerkin's method in a coarse basis that is itself advanced by the θ-scheme."""

    def __init__(self, method: MovingGrid, problem: Problem, space: BoxSpace) -> None:
        forms = Forms(problem, space, method.supg)
        self._coarse = CoarseSolver(space, method.fine, forms.fixed)
        super().__init__(forms, self._coarse)
        self._entities, plain = CoarseEntities(space, method.fine, self._coarse), basis_forms(forms, method.supg)
        self._local, self._basis = LocalProblems(self._entities, forms.fixed), self._entities.hats.copy()
        self._plain = self if plain is forms else Galerkin(plain, LinearSolver(space, forms.fixed))

    def step(self, last: Solution, time: float, theta: float, parents: Sequence[Solution]) -> Solution:
        """Advance the basis to `time` by equation (34), and take Galerkin's step in its span."""
        A, B = self._plain.matrices(last.time, time, theta)
        self._local.factorise(A)
        self._local.solve(B @ self._basis, self._basis)
        self._coarse.use(self._entities.to_sparse(self._basis))
        return super().step(last, time, theta, parents)

    def state_dict(self) -> dict[str, Any]:
        """Return what `resume` needs, which includes the basis."""
        return super().state_dict() | {"basis": self._basis.copy()}

    def resume(self, weights: Vector, time: float, state: State) -> Solution:
        """Continue from the fine nodal values at `time`, and from what `state_dict` returned then."""
        self._basis = np.array(state["basis"], dtype=float)
        return super().resume(weights, time, state)
