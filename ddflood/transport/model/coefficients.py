"""The coefficients of a problem, evaluated at the points that a method asks for."""

from preconditioners.compiled import Vector

from ...core import fields
from ...core.fields import Points
from .domain import SIDES
from .problem import Problem
from .release import mean_rate, points_and_shares


class Coefficients:
    """Evaluates the coefficients of a `Problem`, in whichever form the user gave them, and checks their values.

    The methods return arrays of the same shape as the coordinates, except that a constant stays an array with no
    axes. If a value is not finite or has the wrong sign, a `ValueError` names the coefficient and the place.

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
        """Return the components of the velocity c, in m/s.

        Parameters
        ----------
        x : sequence of ndarray
            The coordinates along each axis, in m.
        t : float
            The time, in s.
        """
        return fields.vector(self._problem.velocity, x, t, "the velocity")

    def diffusivity(self, x: Points, t: float) -> dict[tuple[int, int], Vector]:
        """Return the entries of the tensor a by (row, column), in m²/s. Those left out are zero.

        Parameters
        ----------
        x : sequence of ndarray
            The coordinates along each axis, in m.
        t : float
            The time, in s.
        """
        a = fields.tensor(self._problem.diffusivity, x, t, "the diffusivity")
        for (i, j), entry in a.items():
            bad = entry < 0 if i == j else (entry + a[j, i]) ** 2 > 4 * a[i, i] * a[j, j] * (1 + 1e-12)
            fields.refuse(bad, x, "the diffusivity is negative in some direction")
        return a

    def retardation(self, x: Points, t: float) -> Vector:
        """Return the retardation factor R.

        Parameters
        ----------
        x : sequence of ndarray
            The coordinates along each axis, in m.
        t : float
            The time, in s.
        """
        R = fields.scalar(self._problem.retardation, x, t, "the retardation")
        fields.refuse(R <= 0, x, "the retardation is not positive")
        return R

    def reaction(self, x: Points, t: float) -> Vector:
        """Return the decay rate σ, in 1/s.

        Parameters
        ----------
        x : sequence of ndarray
            The coordinates along each axis, in m.
        t : float
            The time, in s.
        """
        return fields.scalar(self._problem.reaction, x, t, "the reaction")

    def production(self, x: Points, t: float) -> Vector:
        """Return the rate in 1/s that, times the parent's concentration, is the source made by the parent's decay.

        Parameters
        ----------
        x : sequence of ndarray
            The coordinates along each axis, in m.
        t : float
            The time, in s.
        """
        parent = self._problem.parent
        return self._problem.yields * fields.scalar(parent.reaction if parent else 0.0, x, t, "the reaction")

    def source(self, x: Points, t: float) -> Vector:
        """Return the source f, in kg/(m³ s). It does not include the releases.

        Parameters
        ----------
        x : sequence of ndarray
            The coordinates along each axis, in m.
        t : float
            The time, in s.
        """
        return fields.scalar(self._problem.source, x, t, "the source")

    def initial(self, x: Points) -> Vector:
        """Return the concentration at t = 0, in kg/m³.

        Parameters
        ----------
        x : sequence of ndarray
            The coordinates along each axis, in m.
        """
        return fields.scalar(self._problem.initial, x, 0.0, "the initial value")

    def boundary(self, side: int, x: Points, t: float) -> Vector:
        """Return the data of a side's `Value` in kg/m³, or of its `Flux` in kg/(m² s).

        Parameters
        ----------
        side : int
            The side of the box, as an index in `SIDES`.
        x : sequence of ndarray
            The coordinates along each axis, in m.
        t : float
            The time, in s.
        """
        return fields.scalar(self._problem.domain.sides[side].value, x, t, f"the {SIDES[side]} boundary")

    def release_rates(self, start: float, end: float) -> list[float]:
        """Return the mean rate of each `Release` over a step, in kg/s.

        Parameters
        ----------
        start, end : float
            The times at which the step starts and ends, in s.
        """
        return [mean_rate(release, start, end) for release in self._problem.releases]
