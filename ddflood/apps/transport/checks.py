"""Checks of a species' result. Each warns, or ends the run, if the result cannot be trusted."""

from ...core.errors import SimulationError
from ...transport import Flux, Problem
from ...transport.model import SIDES
from .case import Case
from .record import SpeciesRecord

# As fractions of the highest concentration: the undershoot that gets a warning, and the one that is an error.
_UNDERSHOOT, _UNSTABLE = 0.1, 0.75
_UPWIND = 0.05  # the fraction of a release that may leave by the windward sides with no warning
_RUNAWAY = 3.0  # a run has blown up if it holds this many times the mass that was put in


def check_mass(case: Case, name: str, record: SpeciesRecord, time: float) -> None:
    """Raise `FloatingPointError` if, at a time in s, the domain holds far more than its sources and parent gave."""
    given = record.gains["source"] + abs(record.gains["parent"])
    if time and not _has_boundary_input(case.problems[name]) and abs(record.stored) > _RUNAWAY * given + 1e-300:
        raise FloatingPointError(f"{name} has blown up by t = {time:g}, to more than was ever put in")


def check_windward(case: Case, name: str, record: SpeciesRecord) -> None:
    """Warn if much of a release diffuses out against the wind, which means that the domain is too tight there."""
    released, lost = record.gains["source"], -sum(record.gains[SIDES[side]] for side in case.town.windward)
    if released and not _has_boundary_input(case.problems[name]) and lost > _UPWIND * released:
        case.town.site.log.warn(
            f"{lost / released:.0%} of the {name} is lost by the windward side, where its concentration is held; "
            "leave more room upwind of the sources in domain.bounds"
        )


def check_undershoot(case: Case, name: str, lowest: float, highest: float) -> None:
    """Warn if the concentration falls well below the background, and raise `SimulationError` if it falls far below.

    `lowest` is the minimum away from the sources, and `highest` the maximum anywhere outdoors; both in kg/m³.
    """
    sides, floor, clock = case.problems[name].boundaries.values(), case.backgrounds[name], case.schedule.clock
    if any(isinstance(side, Flux) and side.value < 0 for side in sides) and lowest < 0:
        case.town.site.log.warn(f"a flux takes out more {name} than there is, so it falls to {lowest:.2g} kg/m³")
    if any(side.value < 0 for side in sides) or floor - lowest <= _UNDERSHOOT * (highest - floor):
        return
    swing = f"{name} oscillates, down to {lowest:.2g} kg/m³ beside a peak of {highest:.2g}"
    if floor - lowest > _UNSTABLE * (highest - floor):
        raise SimulationError(f"{swing}, so the result is no good; lower mesh.cell_size, or add diffusion")
    remedy = "raise solver.theta, or " * (clock.theta < 1 and not clock.shortest)
    case.town.site.log.warn(f"{swing}; {remedy}lower mesh.cell_size")


def _has_boundary_input(problem: Problem) -> bool:
    return any(side.value for side in problem.boundaries.values())
