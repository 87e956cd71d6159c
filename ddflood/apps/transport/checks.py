"""Whether a species' result can be trusted."""

from ...core.errors import SimulationError
from ...transport import Flux, Problem
from ...transport.model import SIDES
from .case import Case
from .record import SpeciesRecord

_UNDERSHOOT, _UNSTABLE = 0.1, 0.75  # of the highest value, at which oscillations get a warning, and are an error
_UPWIND, _RUNAWAY = 0.05, 3.0  # of what is released


def check_mass(case: Case, name: str, record: SpeciesRecord, time: float) -> None:
    given = record.gains["source"] + abs(record.gains["parent"])
    if time and not _lets_in(case.problems[name]) and abs(record.stored) > _RUNAWAY * given + 1e-300:
        raise FloatingPointError(f"{name} has blown up by t = {time:g}, to more than was ever put in")


def check_windward(case: Case, name: str, record: SpeciesRecord) -> None:
    released, lost = record.gains["source"], -sum(record.gains[SIDES[side]] for side in case.town.windward)
    if released and not _lets_in(case.problems[name]) and lost > _UPWIND * released:
        case.town.site.warn(
            f"{lost / released:.0%} of the {name} is lost by the windward side, where its concentration is held; "
            "leave more room upwind of the sources in domain.bounds"
        )


def check_undershoot(case: Case, name: str, lowest: float, highest: float) -> None:
    """`lowest` is that away from the sources."""
    sides, floor, clock = case.problems[name].boundaries.values(), case.backgrounds[name], case.schedule.clock
    if any(isinstance(side, Flux) and side.value < 0 for side in sides) and lowest < 0:
        case.town.site.warn(f"a flux takes out more {name} than there is, so it falls to {lowest:.2g} kg/m³")
    if any(side.value < 0 for side in sides) or floor - lowest <= _UNDERSHOOT * (highest - floor):
        return
    swing = f"{name} oscillates, down to {lowest:.2g} kg/m³ beside a peak of {highest:.2g}"
    if floor - lowest > _UNSTABLE * (highest - floor):
        raise SimulationError(f"{swing}, so the result is no good; lower mesh.cell_size, or add diffusion")
    remedy = "raise solver.theta, or " * (clock.theta < 1 and not clock.shortest)
    case.town.site.warn(f"{swing}; {remedy}lower mesh.cell_size")


def _lets_in(problem: Problem) -> bool:
    return any(side.value for side in problem.boundaries.values())
