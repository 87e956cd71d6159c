"""Galerkin's method in space with the θ-scheme in time, which all the continuous methods share."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from preconditioners.compiled import Vector
from preconditioners.vectors import dot

from ..elements.function import DiscreteFunction
from ..model.solution import Balance, Solution
from .forms import Forms
from .scheme import State, check_shape

_POWER_ITERATIONS = 50


class Solver(Protocol):
    """Solves the linear systems of a `Galerkin` scheme, in the whole space or in a subspace of it.

    Attributes
    ----------
    unknowns : int
        The dimension of the space in which it solves.
    iterations : int
        The number of Krylov iterations so far.
    """

    unknowns: int
    iterations: int

    def __call__(self, A: sp.csr_array, b: Vector, guess: Vector) -> Vector:
        """Solve A u = b for the weights that are not fixed.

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

    def restrict(self, residual: Vector) -> Vector:
        """Test a residual with the solver's own basis functions, so that boundary fluxes can be read from it.

        Parameters
        ----------
        residual : ndarray
            A u − b, with an entry for each function of the whole space. The result has the same length.
        """


class _StepMatrices(NamedTuple):
    step: tuple[float, float, float]  # the start, end and θ of the step for which they were made
    parts: tuple[sp.csr_array, ...]  # M and L at both ends of that step
    A: sp.csr_array
    B: sp.csr_array

    def serve(self, parts: tuple[sp.csr_array, ...], dt: float, theta: float) -> bool:
        """Return whether they are also the matrices of another step, whose length may differ by rounding."""
        start, end, own_theta = self.step
        same = all(new is old for new, old in zip(parts, self.parts, strict=True))
        return same and theta == own_theta and abs(dt - (end - start)) < 1e-9 * dt


class Galerkin:
    """The `Scheme` of a continuous method. The methods differ only in the space of their forms and in their solver.

    Parameters
    ----------
    forms : Forms
        The semi-discrete equation ``M du/dt + L u = F``.
    solver : Solver
        What solves the system of each step.

    References
    ----------
    Patel (2024), Multiscale Finite Element method application to Canopies in Earth System, section 5.14.3.
    """

    def __init__(self, forms: Forms, solver: Solver) -> None:
        self.forms, self.solver = forms, solver
        self._cached: _StepMatrices | None = None

    def steady(self, parents: Sequence[Solution]) -> Solution:
        """Solve the steady problem.

        Parameters
        ----------
        parents : sequence of Solution
            The steady solution of the parent species, or nothing if there is no parent.
        """
        return self._solve(self.forms.operator(0.0), np.zeros(self.forms.space.size), None, 0.0, 1.0, parents)

    def start(self) -> Solution:
        """Return the solution at t = 0, which is the L² projection of the initial value."""
        problem, coefficients, space = self.forms.problem, self.forms.coefficients, self.forms.space
        if not callable(problem.initial):
            return self._solution(coefficients.initial(problem.domain.ends[:, :1]) * space.ones, 0.0)
        M, b = space.matrix(lambda _: {((), ()): 1.0}), space.vector(lambda x: {(): coefficients.initial(x)})
        return self._solution(self.solver(M, b, self.forms.with_boundary_values(np.zeros(space.size), 0.0)), 0.0)

    def step(self, last: Solution, time: float, theta: float, parents: Sequence[Solution]) -> Solution:
        """Take one step of the θ-scheme.

        Parameters
        ----------
        last : Solution
            The solution at the start of the step.
        time : float
            The time at the end of the step, in s.
        theta : float
            The implicit weight of the θ-scheme.
        parents : sequence of Solution
            The parent species at the start and at the end of the step, or nothing if there is no parent.
        """
        A, B = self.matrices(last.time, time, theta)
        if theta < 0.5 and not last.time:
            self._check_stable(A, B, time)
        return self._solve(A, B @ last.discrete.weights, last, time, theta, parents)

    def l1_norm(self, weights: Vector) -> float:
        """Estimate ∫ R |u| from the weights.

        Parameters
        ----------
        weights : ndarray
            The degrees of freedom of u.
        """
        return dot(np.abs(self.forms.capacity(0.0)), np.abs(weights))

    def matrices(self, start: float, end: float, theta: float) -> tuple[sp.csr_array, sp.csr_array]:
        """Return the matrices of the step ``A uⁿ⁺¹ = B uⁿ + F``.

        Parameters
        ----------
        start, end : float
            The times at which the step starts and ends, in s.
        theta : float
            The implicit weight.

        Returns
        -------
        A, B : scipy.sparse.csr_array
            M / Δt + θ L and M / Δt − (1 − θ) L. While Δt and the coefficients stay the same, so do these objects, and
            the solver keeps its factors.
        """
        forms, before = self.forms, start if theta < 1 else end
        parts = M0, L0, M1, L1 = forms.mass(before), forms.operator(before), forms.mass(end), forms.operator(end)
        if not (self._cached and self._cached.serve(parts, end - start, theta)):
            M = (M1 if M0 is M1 else theta * M1 + (1 - theta) * M0) / (end - start)
            B = M - (1 - theta) * L0 if theta < 1 else M
            self._cached = _StepMatrices((start, end, theta), parts, M + theta * L1, B)
        return self._cached.A, self._cached.B

    def state_dict(self) -> dict[str, Any]:
        """Return the count of iterations, and the step for which the current matrices were made."""
        return {
            "iterations": self.solver.iterations,
            "matrix_step": np.array(self._cached.step if self._cached else ()),
        }

    def resume(self, weights: Vector, time: float, state: State) -> Solution:
        """Continue an earlier run.

        Parameters
        ----------
        weights : ndarray
            The degrees of freedom of the last solution of that run.
        time : float
            Its time, in s.
        state : mapping
            What `state_dict` returned then.

        Returns
        -------
        Solution
            That solution again. Its balance need have no rates.
        """
        check_shape(weights, (self.forms.space.size,))
        self.solver.iterations = int(state["iterations"])
        if len(state["matrix_step"]):  # the next steps may reuse that step's matrices, and so its rounding of Δt
            self.matrices(*map(float, state["matrix_step"]))
        return self._solution(weights, time)

    def _check_stable(self, A: sp.csr_array, B: sp.csr_array, dt: float) -> None:
        """Raise if the step amplifies some mode while flipping its sign, which no true solution does.

        The dominant mode of A⁻¹ B is found by the power method, from a random start.
        """
        v = np.random.default_rng(0).normal(size=A.shape[0])
        for _ in range(_POWER_ITERATIONS):
            before = v / np.abs(v).max(initial=1e-300)
            v = self.solver(A, B @ before, np.zeros(len(v)))
        if (v * before).sum() < -1.001 * (before * before).sum():
            raise ValueError(f"a step of {dt:g} is unstable for a theta under 0.5; take shorter ones")

    def _solve(
        self, A: sp.csr_array, b: Vector, last: Solution | None, time: float, theta: float, parents: Sequence[Solution]
    ) -> Solution:
        """Add the loads to `b`, and solve. `last` is None for a steady problem."""
        forms, start, old = self.forms, last.time if last else time, last.discrete.weights if last else np.zeros(len(b))
        loads = forms.loads(start, time, theta)
        if parents:
            ends = zip(parents[::-1], (theta, 1 - theta), strict=False)
            loads["parent"] = sum(
                (share * (forms.production(u.time) @ u.discrete.weights) for u, share in ends if share), 0 * b
            )
        b = b + sum(loads.values())
        if last is None:
            forms.check_steady(b)
        u = self.solver(A, b, self.forms.with_boundary_values(old, time))
        given = {name: float(load[forms.space.ones].sum()) for name, load in loads.items()}
        given |= forms.diffusive_inflows(self.solver.restrict(A @ u - b)) if forms.fixed.any() else {}
        return self._solution(u, time, given, [(theta, u, time), (1 - theta, old, start)])

    def _solution(self, u: Vector, time: float, given: Any = (), ends: Any = ()) -> Solution:
        """Wrap the weights `u` as a solution, whose balance is computed only if it is asked for.

        `given` has the rates that are known already. `ends` has (θ-weight, weights, time) for each end of the step.
        """
        forms, space, solver = self.forms, self.forms.space, self.solver

        def balance() -> Balance:
            rates = Counter(given)
            for share, weights, t in ends:
                rates.update({name: share * gain for name, gain in forms.gains(weights, t).items()} if share else {})
            return Balance(forms.stored(u, time), dict(rates))

        function = DiscreteFunction(u, space.grid, space.degree, space.function)
        return Solution(forms.problem, time, solver.unknowns, solver.iterations, function, balance)
