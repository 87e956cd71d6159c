"""The coefficients of a problem, evaluated at the points that a method asks for."""

from preconditioners.compiled import Vector

from ...core import fields
from ...core.fields import Points
from .domain import SIDES
from .problem import Problem
from .release import mean_rate, points_and_shares


class Coefficients:
    """Evaluates the coefficients of a `Problem`, in whichever form the user gave them, and checks their values.

    The methods take `x`, which has an array of coordinates in m for each axis, and the time `t` in s. They return
    arrays of the same shape as the coordinates, except that a constant stays an array with no axes. They raise a
    `ValueError` that names the coefficient and the place if a value is not finite or has the wrong sign.

    Parameters
    ----------
    problem : Problem
        The problem whose coefficients are wanted.

    Attributes
    ----------
    release_points : list of (ndarray, ndarray)
        For each `Release`, its (d, n) points and the fraction of its rate that each point releases.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.release_points = [points_and_shares(release, problem.dimension) for release in problem.releases]

    def velocity(self, x: Points, t: float) -> list[Vector]:
        """Return the components of c, in m/s."""
        return fields.vector(self._problem.velocity, x, t, "the velocity")

    def diffusivity(self, x: Points, t: float) -> dict[tuple[int, int], Vector]:
        """Return the entries of the tensor a by (row, column), in m²/s. Those left out are zero."""
        a = fields.tensor(self._problem.diffusivity, x, t, "the diffusivity")
        for (i, j), entry in a.items():
            bad = entry < 0 if i == j else (entry + a[j, i]) ** 2 > 4 * a[i, i] * a[j, j] * (1 + 1e-12)
            fields.refuse(bad, x, "the diffusivity is negative in some direction")
        return a

    def retardation(self, x: Points, t: float) -> Vector:
        """Return the retardation factor R."""
        R = fields.scalar(self._problem.retardation, x, t, "the retardation")
        fields.refuse(R <= 0, x, "the retardation is not positive")
        return R

    def reaction(self, x: Points, t: float) -> Vector:
        """Return the decay rate σ, in 1/s."""
        return fields.scalar(self._problem.reaction, x, t, "the reaction")

    def production(self, x: Points, t: float) -> Vector:
        """Return the rate in 1/s that, times the parent's concentration, is the source made by the parent's decay."""
        parent = self._problem.parent
        return self._problem.yields * fields.scalar(parent.reaction if parent else 0.0, x, t, "the reaction")

    def source(self, x: Points, t: float) -> Vector:
        """Return the source f, in kg/(m³ s). It does not include the releases."""
        return fields.scalar(self._problem.source, x, t, "the source")

    def initial(self, x: Points) -> Vector:
        """Return the concentration at t = 0, in kg/m³."""
        return fields.scalar(self._problem.initial, x, 0.0, "the initial value")

    def boundary(self, side: int, x: Points, t: float) -> Vector:
        """Return the data of the `Value` or `Flux` on a `side`, which is an index in `SIDES`."""
        return fields.scalar(self._problem.domain.sides[side].value, x, t, f"the {SIDES[side]} boundary")

    def release_rates(self, start: float, end: float) -> list[float]:
        """Return the mean rate of each `Release` between the times `start` and `end`, in kg/s."""
        return [mean_rate(release, start, end) for release in self._problem.releases]
