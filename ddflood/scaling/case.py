"""Runs one case of a series, on one process or under MPI: ``python -m ddflood.scaling.case FILE``.

Stored Slurm scripts call this module by its name, so it must not move.
"""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..apps import launch
from ..core.errors import InputError, SimulationError


def main(file: Path) -> None:
    """Run a case, and write its figures beside it.

    Parameters
    ----------
    file : Path
        The JSON file of the case. The result has the suffix ``.result``, and appears only once it is complete.
    """
    comm = launch.world()
    from ..apps.flood.schema import Scenario
    from ..scenario import files
    from . import poisson, series

    case = json.loads(file.read_text(encoding="utf-8"))
    with TemporaryDirectory() as scratch:
        (scenario := Path(scratch, "scenario.toml")).write_text(case["scenario"], encoding="utf-8")
        if case["problem"] == series.POISSON:
            figures = poisson.measure(files.load(scenario, {}, Scenario), case["method"], comm)
        else:
            figures = _flood(scenario, comm)
    if launch.is_first():
        (draft := file.with_suffix(".part")).write_text(json.dumps(figures, indent=2), encoding="utf-8")
        draft.replace(series.result_of(file))


def _flood(scenario: Path, comm: Any) -> dict[str, Any]:
    """Run a flood twice, and return the figures of the second run. The first simulates just one second."""
    from ..apps.flood.run import simulate
    from ..apps.memory import peak_megabytes

    simulate(scenario, scenario.parent / "first", overrides={"time": {"end": 1.0}}, comm=comm)  # compiles the kernels
    summary = simulate(scenario, scenario.parent / "out", comm=comm).summary
    seconds, mpi = summary["seconds"], summary.get("mpi", {})
    return {
        "nodes": summary["mesh"]["nodes"],
        **{name: summary["solver"][name] for name in ("outer_iterations", "linear_iterations")},
        "mesh_s": seconds["mesh"],
        "solve_s": seconds["solve"],
        "other_s": seconds["total"] - seconds["mesh"] - seconds["solve"],
        "megabytes": mpi.get("megabytes", [peak_megabytes()]),
        "imbalance": mpi.get("imbalance", 1.0),
    }


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]))
    except (InputError, SimulationError) as error:
        sys.exit(str(error) if launch.is_first() else 0)
