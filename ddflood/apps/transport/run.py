"""A whole run, in one pass: scenario, town, problems, solutions, writers."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from typing import Any

from preconditioners import ConvergenceError, SingularError

from ...core import interrupts
from ...core.errors import InputError, SimulationError
from ...core.progress import duration
from ...scenario import files, limits
from ...scenario.keys import error_context
from ..jobs import Job, Options, Place, Result
from . import recorder
from .case import Case
from .schema import Scenario
from .town import Town


def simulate(
    scenario: Place = None,
    output: Place = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Run a transport scenario: a TOML file, "streets", or by default "plume". The rest is as in `ddflood.simulate`."""
    job = Job(files.locate(scenario, "transport"), Scenario, output, Options(overrides, overwrite, progress))
    options, report, time = job.scenario, job.report, job.scenario.time
    job.claim(recorder.files([species.name for species in options.species]))
    report.say(job.name)
    with report.announce_compilation():
        with error_context(job.path), _explained(options.solver.method):
            if time:
                limits.check_time(options)
            case = Case.of(options, town := Town.of(options, report.warn))
            report.say(
                f"{len(town.buildings.footprints):,} buildings, on {' × '.join(map(str, case.lattice.shape))} cells"
            )
            job.seconds["mesh"] = job.elapsed
            frames = iter(case.method.stepper(list(case.problems.values()), case.schedule.clock))
            first = next(frames)

        with job.writing() as stage, recorder.Recorder(stage, job.name, case) as results:
            with report.bar() as advance, _explained(None):
                for species in chain([first], frames):
                    results.add(species)
                    u = species[0]
                    interrupts.check()
                    if results.steps >= options.limits.steps and time and u.time < time.end:
                        remedy = "give a time.max_step, or raise limits.steps"
                        raise SimulationError(f"{results.steps:,} steps reach only {duration(u.time)}; {remedy}")
                    if time:
                        advance(u.time / time.end, f"{duration(u.time)}, {u.balance.stored:.3g} kg in the domain")
            job.seconds["solve"], summaries = job.elapsed - job.seconds["mesh"], results.finish()

            for name, each in summaries.items():
                stored, highest = each["mass"]["stored"], each["max_concentration"]
                report.say(f"{name}: {stored:.3g} kg in the domain, at most {highest:.3g} kg/m³")
                if not any(each["mass"].values()):
                    report.warn(f"no {name} entered; give it a [[source]], a [[boundary]] or a parent")
            iterations = sum(each.iterations for each in species)
            return job.publish(
                town.site.crs,
                mesh={
                    "cells": list(case.lattice.shape),
                    "unknowns": u.unknowns,
                    "buildings": len(town.buildings.footprints),
                },
                species=summaries,
                solver={"method": options.solver.method, "steps": results.steps, "linear_iterations": iterations},
            )


@contextmanager
def _explained(method: str | None) -> Iterator[None]:
    """Before the first solution, when a `method` is given, what it refuses is bad input."""
    try:
        yield
    except InputError:
        raise
    except (ConvergenceError, SingularError, FloatingPointError) as error:
        raise SimulationError(
            f"{error}. Try a smaller mesh.cell_size, more diffusion, or another solver.method"
        ) from error
    except ValueError as error:
        raise InputError(f'solver.method = "{method}": {error}') if method else SimulationError(str(error)) from error
