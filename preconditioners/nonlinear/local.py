"""The interface between the subdomain problems and the sweep that solves them."""

from typing import Protocol

from ..communicator import Communicator
from ..compiled import Indices, Vector
from ..sparse import Pattern


class LocalProblems(Protocol):
    """The nonlinear problems of all subdomains, as `NonlinearProblem.local_problems` returns them.

    The problem of subdomain j is R_j F(R_jᵀ v_j + (I − R_jᵀ R_j) u) = 0: its own equations, for its own unknowns v_j,
    with the values around it held at u. Vectors are stacked, as `Stack` describes, and `blocks` is always an array of
    subdomain numbers.

    Attributes
    ----------
    v : ndarray
        The stacked unknowns. The solver changes them in place.
    F : ndarray
        The stacked residuals, as `evaluate` last set them.
    share : float
        The fraction of the whole problem's tolerance that the residual of each subdomain must reach.
    communicator : Communicator
        The ranks that must make each call together. It is `parallel.SERIAL` if the methods never communicate, and each
        rank then iterates at its own pace.

    References
    ----------
    Boutilier (2024), definition 3.1.
    """

    v: Vector
    F: Vector
    share: float
    communicator: Communicator

    def freeze(self, u: Vector) -> None:
        """Hold the values around every subdomain at u, and set `v` to the stacked form of u.

        Parameters
        ----------
        u : ndarray
            The current iterate of the whole problem.
        """

    def continuation(self, blocks: Indices, fractions: Vector) -> None:
        """Replace some problems by easier ones, whose solutions are first guesses for the true ones.

        Parameters
        ----------
        blocks : ndarray of int32
            The subdomains.
        fractions : ndarray
            A number for each. At 0 the frozen u should solve the problem, or nearly; at 1 it is the true problem.
        """

    def evaluate(self, blocks: Indices) -> Vector:
        """Make `v` admissible on some subdomains, and set `F` there.

        Parameters
        ----------
        blocks : ndarray of int32
            The subdomains.

        Returns
        -------
        ndarray
            The norm of the residual of each.
        """

    def jacobian(self, blocks: Indices) -> Vector:
        """Return the Jacobians of some subdomains, at the `v` that was last evaluated.

        Parameters
        ----------
        blocks : ndarray of int32
            The subdomains.

        Returns
        -------
        ndarray
            Values for all entries of ``stack.pattern``. Only those of `blocks` need to be up to date.
        """

    def coupling(self) -> Vector:
        """Return the derivatives of `F` by the values around the subdomains, in the order of ``stack.outer``.

        It is called just after `jacobian` has been called for all subdomains.
        """


class PatternGrew(Exception):
    """A Jacobian has entries outside the stack's pattern, so the stack must be rebuilt on the wider `pattern`."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
