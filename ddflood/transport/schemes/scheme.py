"""What a time stepper needs of a discretised species."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from preconditioners.compiled import Vector

from ..model.solution import Solution

State = Mapping[str, Any]
"""Named numbers and NumPy arrays, which `numpy.savez` can store without pickling."""


class Scheme(Protocol):
    """One species, discretised in space, with a rule for one step in time. `Method.scheme` makes it."""

    def steady(self, parents: Sequence[Solution]) -> Solution:
        """Solve the steady problem.

        Parameters
        ----------
        parents : sequence of Solution
            The steady solution of the parent species, or nothing if there is no parent.
        """

    def start(self) -> Solution:
        """Return the solution at t = 0."""

    def step(self, last: Solution, time: float, theta: float, parents: Sequence[Solution]) -> Solution:
        """Take one step. If error control rejects it, this is called again with the same `last`.

        Parameters
        ----------
        last : Solution
            The solution at the start of the step.
        time : float
            The time at the end of the step, in s.
        theta : float
            The implicit weight of the θ-scheme. An explicit scheme ignores it.
        parents : sequence of Solution
            The parent species at the start and at the end of the step, or nothing if there is no parent.
        """

    def l1_norm(self, weights: Vector) -> float:
        """Estimate ∫ |u|, the norm in which error control measures changes.

        Parameters
        ----------
        weights : ndarray
            The degrees of freedom of u.
        """

    def state_dict(self) -> dict[str, Any]:
        """Return the named numbers and arrays, apart from the solution, on which the next steps depend."""

    def resume(self, weights: Vector, time: float, state: State) -> Solution:
        """Continue an earlier run. This is called in place of `start`.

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


def check_shape(weights: Vector, shape: tuple[int, ...]) -> None:
    """Raise a `ValueError` if the `weights` of a stored state do not have the `shape` that a scheme needs."""
    if np.shape(weights) != shape:
        raise ValueError(
            f"the state has weights of shape {np.shape(weights)}, but this method needs {shape}; "
            "resume with the method and the cells of the first run"
        )
