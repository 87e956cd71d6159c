"""nice/storm.toml as a whole process: against real time, and against the same storm on a coarser mesh."""

import json
import statistics
import tempfile
from pathlib import Path

from common import Report, ddflood, reference

DURATION = 7200  # s


def simulate(folder, *options):
    process = ddflood("simulate", reference("nice/storm.toml"), "-o", folder, "--overwrite", *options)
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    nodes, solver = summary["mesh"]["nodes"], summary["solver"]
    cost = 1e6 * summary["seconds"]["solve"] / nodes / solver["outer_iterations"]
    counts = [f"{count:,}" for count in (nodes, solver["steps"], solver["outer_iterations"])]
    return process, summary, cost, [*counts, f"{process.seconds:.0f}", f"{process.megabytes:,.0f}", f"{cost:.2f}"]


def main(folder):
    report, coarser = Report(), ("--set", "mesh.max_area=40")
    simulate(folder, *coarser, "--set", "time.end=10")  # compiles
    runs = [simulate(folder, *options) for options in (coarser, (), coarser)]
    header = ["nodes", "steps", "iterations", "seconds", "MB", "µs a node and iteration"]
    report.table("The storm, between two runs with mesh.max_area = 40", header, [run[3] for run in runs])

    process, summary, cost, _ = runs[1]
    growth, volume = cost / statistics.mean(run[2] for run in runs[::2]), summary["volume"]
    report.check(process.seconds < DURATION / 10, f"at least 10 times real time: {DURATION / process.seconds:.0f}")
    report.check(process.megabytes < 4096, "under 4 GB")
    report.check(growth <= 1.5, f"at most 1.5 times the cost for a node and iteration: {growth:.2f}")
    report.check(abs(volume["rain"] / 362_250 - 1) < 1e-9, "the rain is 75 mm on 4.83 km²")
    report.check(abs(volume["error"]) < 1e-9 * volume["rain"], f"the balance closes: {volume['error']:.1e} m³")
    report.exit()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
