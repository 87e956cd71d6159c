"""The two-step method (Boutilier 2024, algorithm 3.5.3; Cai and Li 2011)."""

from ..coarse.level import CoarseSpace
from ..coarse.trefftz import TREFFTZ
from ..compiled import Vector
from ..decomposition import Decomposition
from .newton import NewtonKrylovSchwarz
from .solver import Run
from .sweep import Sweep


class TwoStep(NewtonKrylovSchwarz):
    """The two-step method: nonlinear solves on the subdomains, and then a Newton step on the whole problem.

    The subdomain solves remove strong local nonlinearities, which would make Newton's method take short steps. `solve`
    gives the stopping rule.

    Parameters
    ----------
    decomposition : Decomposition
        The subdomains.
    coarse : CoarseSpace or None, optional
        The coarse space of the Newton step's preconditioner, by default ``Trefftz()``. None gives one level.
    linear_rtol, drift : float, optional
        As for `NewtonKrylovSchwarz`.
    backtrack : bool, optional
        Whether to halve a Newton step until it lowers the residual, both on the subdomains and on the whole problem.

    References
    ----------
    Boutilier (2024), algorithm 3.5.3; Cai and Li (2011).
    """

    def __init__(
        self,
        decomposition: Decomposition,
        coarse: CoarseSpace | None = TREFFTZ,
        *,
        linear_rtol: float | None = None,
        drift: float = 0.0,
        backtrack: bool = True,
    ) -> None:
        super().__init__(decomposition, coarse, linear_rtol=linear_rtol, drift=drift, backtrack=backtrack)
        self._sweep = Sweep(decomposition, backtrack)

    def step(self, run: Run, u: Vector, F: Vector) -> tuple[Vector, Vector]:
        """Solve on the subdomains, and then make a Newton step unless the tolerance is already met.

        Parameters
        ----------
        run : Run
            The current solve.
        u, F : ndarray
            The iterate, and its residual.

        Returns
        -------
        u, F : ndarray
            The next iterate, and its residual.
        """
        u, F = run.at(self._sweep.prolong(self._sweep(run, u), u))
        return (u, F) if run.problem.norm(F) <= run.tolerance else super().step(run, u, F)
