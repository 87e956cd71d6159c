"""Problems and their solutions, apart from any discretisation."""

from .canopy import wind_components
from .coefficients import Coefficients
from .domain import SIDES, Domain
from .solution import Balance, Errors

__all__ = ["SIDES", "Balance", "Coefficients", "Domain", "Errors", "wind_components"]
